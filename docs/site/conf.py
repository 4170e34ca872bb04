"""Sphinx's settings for `make site`.

The sources are README.md and the pages under docs/, as they stand. What only a site needs, the list of pages
and the reference, is added to their text as they are read.
"""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config, GoogleDocstring
from sphinx.writers.html5 import HTML5Translator

import hpcch

project = "hpcch"
release = hpcch.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/how-to/*.md"]
exclude_patterns = [".*", "build", "runs"]
extensions = ["myst_parser", "sphinx.ext.autodoc"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
# As on GitHub, the dollars of "$A and $B" are text.
myst_dmath_allow_space = False
# These would turn the -- of a flag into a dash.
smartquotes = False
highlight_language = "text"

default_role = "code"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"hpcch {release}"
html_css_files = ["site.css"]
html_static_path = ["static"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False

PUBLIC_MODULES = ("hpcch", "hpcch.measure", "hpcch.pictures")
# Sphinx would not see the names that hpcch imports on first use.
vars(hpcch).update({name: getattr(hpcch, name) for name in vars(hpcch)["__all__"]})


def add_generated_parts(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        # Each of the README's tables of pages is a group, named by its first heading.
        tables = re.findall(r"(?m)^\| ([^|]+) \|.*\n((?:\|.*\n)+)", source[0])
        groups = {title: re.findall(r"\]\((docs/[\w/-]+)\.md\)", rows) for title, rows in tables}
        groups["Other pages"] = sorted(app.env.found_docs.difference([root_doc], *groups.values()))
        for title, pages in groups.items():
            if pages:
                source[0] += (
                    f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n" + "\n".join(pages) + "\n```\n"
                )
    if page == "docs/api":
        for module in PUBLIC_MODULES:
            source[0] += f"\n## `{module}`\n\n```{{eval-rst}}\n.. automodule:: {module}\n   :members:\n"
            source[0] += "   :exclude-members: model_config, model_post_init\n```\n"


def list_attributes(
    app: Sphinx, kind: str, name: str, item: object, options: object, lines: list[str]
) -> None:
    """Only for classes: in a property, Napoleon would take the words before a colon for its type."""
    if kind == "class":
        lines[:] = GoogleDocstring(lines, Config(napoleon_use_ivar=True), what=kind).lines()


def write_equation(writer: HTML5Translator, node: nodes.Element) -> None:
    """As MathML, which a browser draws with no script and no download."""
    # The converter knows this environment by another name, and sets a prime too high and too small.
    latex = node.astext().replace("{aligned}", "{align*}").replace("'", "′")
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="equation">{convert(latex, display="block")}</div>')
    else:
        writer.body.append(convert(latex))
    raise nodes.SkipNode


def add_index(app: Sphinx, error: Exception | None) -> None:
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_equation, None), (write_equation, None))
    app.connect("source-read", add_generated_parts)
    app.connect("autodoc-process-docstring", list_attributes)
    app.connect("build-finished", add_index)
