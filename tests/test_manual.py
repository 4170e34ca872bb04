"""The manual's code runs as it is written, and its links lead somewhere."""

import math
import os
import re
import shlex
import sys
from pathlib import Path

import pytest
from running import finish

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)


def python(source, folder):
    return finish([sys.executable, "-c", source], cwd=folder, env=os.environ | {"PYTHONUTF8": "1"})


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    said = ""
    for language, text in blocks("docs/tutorial.md"):
        if language == "python":
            printed = python(text, tmp_path)
        elif language == "toml":
            (tmp_path / "wire.toml").write_text(text, "utf-8")
        else:
            for line in text.splitlines():
                said += finish([sys.executable, "-m", *shlex.split(line)], cwd=tmp_path)
    # The warning that the tutorial announces, and no other.
    (warning,) = set(re.findall("Warning.*", said))
    assert "a film or neck of 'liquid' has thinned" in warning
    drops, angle = re.fullmatch(r"(\d+) drops at (\d+) degrees\n", printed).groups()
    assert int(drops) > 1 and abs(int(angle) - 120) <= 5
    assert (tmp_path / "wire" / "report.html").exists()


def test_the_crystals_script(tmp_path):
    (source,) = (text for language, text in blocks("docs/crystals.md") if language == "python")
    # Wulff's shape of the area A has the energy 2 √(A W), where W = ∫ (γ² − γ′²)/2 dθ = 1.195 π.
    exact = 2 * math.pi * 18 * math.sqrt(1.195)
    assert float(python(source, tmp_path).splitlines()[-1]) == pytest.approx(exact, rel=0.01)


def test_the_readmes_script(tmp_path):
    (source,) = (text for language, text in blocks("README.md") if language == "python")
    assert python(source, tmp_path).splitlines()[-1].startswith("(128, 64)")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_scripts_of_the_scripting_page(tmp_path):
    stepped, stored = (python(text, tmp_path) for _, text in blocks("docs/scripting.md"))
    time, volume = map(float, stepped.split())
    assert time == 2000 and 0.4 < volume / (3.14 * 30 * 12) < 0.7
    assert stored.splitlines()[-1].startswith("(128, 64)")
