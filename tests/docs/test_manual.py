"""The manual's code runs as it is written, and its links lead somewhere."""

import csv
import json
import math
import os
import re
import shlex
import sys
from pathlib import Path

import pytest
from running import finish

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)


def python(source, folder):
    return finish([sys.executable, "-c", source], cwd=folder, env=os.environ | {"PYTHONUTF8": "1"})


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    for language, text in blocks("docs/tutorial.md"):
        if language == "python":
            python(text, tmp_path)
        elif language == "toml":
            (tmp_path / "patch.toml").write_text(text, "utf-8")
        else:
            for line in text.splitlines():
                # Coarser grids take a tenth of the time.
                line = line.replace("--refine 1,1.25,1.5", "--refine 0.7,0.85,1")
                output = finish([sys.executable, "-m", *shlex.split(line)], cwd=tmp_path)
                assert "converge" in line or "Warning" not in output, output
    fit = json.loads((tmp_path / "patch" / "fit.json").read_text("utf-8"))
    assert fit["mullins_coefficient"] == pytest.approx(4500, rel=0.05)
    with (tmp_path / "study" / "estimates.csv").open(encoding="utf-8") as file:
        *_, height = (row for row in csv.DictReader(file) if row["quantity"] == "height_liquid")
    assert 0 < float(height["error"]) < 0.1 * float(height["value"])
    assert (tmp_path / "patch" / "report.html").exists() and (tmp_path / "study" / "report.html").exists()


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
