"""The manual builds into a site that needs no network, and its notebook runs."""

import math
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path

import pytest
from running import finish

ROOT = Path(__file__).parents[2]
NEW_PAGE = """# Unlisted

Inline $x^2$, with `--flag`, $HOME and $PATH.

```math
\\frac{a}{b} < c
```
"""


@pytest.mark.slow
def test_the_site(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "README.md", tmp_path)
    (tmp_path / "docs" / "unlisted.md").write_text(NEW_PAGE)
    site = tmp_path / "site"
    finish([sys.executable, "-m", "sphinx", "-q", "-c", tmp_path / "docs" / "site", tmp_path, site])
    pages = {path.stem: path.read_text("utf-8") for path in site.rglob("*.html")}

    words = (site / "searchindex.js").read_text("utf-8")
    for name in (path.relative_to(tmp_path).with_suffix("") for path in tmp_path.glob("docs/**/*.md")):
        assert f'href="{name}.html"' in pages["index"] and f'"{name}"' in words
    groups = re.findall(r'class="caption-text">(.*?)<', pages["index"])
    assert groups == ["Start here", "How-to guides", "Reference", "Background", "Other pages"]
    assert all(part in pages["unlisted"] for part in ("<msup>", "<mfrac>", "$HOME and $PATH"))
    for module in ("hpcch", "hpcch.measure", "hpcch.pictures"):
        for name in import_module(module).__all__:
            assert f'id="{module}.{name}"' in pages["api"]
    assert 'id="hpcch.Simulation.advance"' in pages["api"]
    for text in pages.values():
        assert not re.search(r'<(script|link|img)\b[^>]*(src|href)="(https?:)?//', text)


@pytest.mark.slow
def test_the_notebook(tmp_path):
    import nbformat
    from nbclient import execute

    notebook = nbformat.read(ROOT / "docs" / "examples" / "island.ipynb", 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    outputs = [output for cell in execute(notebook, tmp_path).cells for output in cell.get("outputs", ())]
    printed = "".join(output.get("text", "") for output in outputs)
    assert "Warning" not in printed
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3
    height, angle = map(float, re.search(r"height (\S+) nm.*\nangle (\S+)°", printed).groups())
    assert height == pytest.approx(1.5 * math.sqrt(720 / (2 * math.pi / 3 + math.sqrt(3) / 4)), rel=0.01)
    assert angle == pytest.approx(120, abs=1)
