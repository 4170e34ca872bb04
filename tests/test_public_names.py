"""Scripts that users copy rely only on public names, and every public name is documented."""

import ast
import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted(path for folder in ("analysis", "docs") for path in (ROOT / folder).rglob("*.py"))
MODULES = {name: import_module(name) for name in ("hpcch", "hpcch.measure", "hpcch.pictures")}
EXPORTS = {
    f"{home}.{name}": getattr(module, name) for home, module in MODULES.items() for name in module.__all__
}


def is_public(dotted):
    """A public module or one of its exports, or something inside an export."""
    inside = any(f"{dotted}.".startswith(f"{name}.") for name in [*EXPORTS, "hpcch.__version__"])
    return inside or dotted in MODULES or dotted.split(".")[0] != "hpcch"


def internal_names(source):
    nodes = list(ast.walk(ast.parse(source)))
    used, meanings = set(), {}
    for node in nodes:
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            dotted = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
            used.add(dotted)
            meanings[alias.asname or alias.name] = dotted
    private = set()
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = re.split(r"[^\w.]", ast.unparse(node))[0].partition(".")
            used.add(f"{meanings.get(first, first)}.{rest}")
            # An object's type is unknown here, so a script may touch only its own private attributes.
            is_own = ast.unparse(node.value) in ("self", "cls")
            if node.attr.startswith("_") and not node.attr.endswith("__") and not is_own:
                private.add(ast.unparse(node))
    return sorted(private | {name for name in used if not is_public(name)})


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_scripts_use_only_public_names(script):
    assert internal_names(script.read_text("utf-8")) == []


@pytest.mark.parametrize(
    "source",
    [
        "import hpcch.case.load",
        "from hpcch import writing",
        "from hpcch.pictures import style",
        "from hpcch.measure.state import State",
        "def late():\n    from hpcch.app.examples import example_text",
        "import hpcch as h\nh.case.load.dump_case",
        "import hpcch.measure\nhpcch.measure.files",
        "from hpcch import measure as m\nm.state.least_stride",
        "import hpcch\nhpcch.open_run('out').case._summary()",
        "self.state._fields",
    ],
)
def test_an_internal_name_is_noticed(source):
    assert internal_names(source)


def members(cls):
    """The public methods and properties that hpcch gives a class, by inheritance too."""
    kinds = (property, cached_property, classmethod, staticmethod)
    return {
        name: member
        for base in reversed(cls.__mro__)
        if base.__module__.startswith("hpcch")
        for name, member in vars(base).items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, kinds))
    }


@pytest.mark.parametrize("name", EXPORTS)
def test_public_names_have_docstrings(name):
    export = EXPORTS[name]
    texts = {name: export.__doc__}
    if inspect.isclass(export):
        # A dataclass or a named tuple with no docstring is given its signature as one.
        if (export.__doc__ or "").startswith(f"{export.__name__}("):
            texts[name] = None
        texts |= {f"{name}.{key}": member.__doc__ for key, member in members(export).items()}
    assert [key for key, text in texts.items() if not (text or "").strip()] == []
