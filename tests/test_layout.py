"""The package keeps to the layout that docs/architecture.md shows."""

import ast
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
TREES = {
    path.relative_to(ROOT / "hpcch"): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "hpcch").rglob("*.py")
}


def imports(tree):
    """Also those inside functions."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_a_folder_imports_only_those_above_it():
    order = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs" / "architecture.md").read_text("utf-8"), re.M)
    assert set(order) == {path.parts[0] for path in TREES if len(path.parts) > 1}
    # The loose files come before all folders.
    levels = {folder: level for level, folder in enumerate(order, 1)}
    for path, tree in TREES.items():
        if str(path) not in ("__init__.py", "__main__.py"):
            for name in (name for name in imports(tree) if name.startswith("hpcch.")):
                assert levels.get(name.split(".")[1], 0) <= levels.get(path.parts[0], 0), (path, name)


def test_mpi_and_the_compilers_insides_each_have_one_folder():
    homes = {
        "mpi4py": "parallel",
        "llvmlite": "kernels",
        "numba.core": "kernels",
        "numba.extending": "kernels",
    }
    for path, tree in TREES.items():
        for name in imports(tree):
            assert all(
                path.parts[0] == home for library, home in homes.items() if name.startswith(library)
            ), path


def test_the_transform_touches_no_private_attribute_but_its_own():
    for node in ast.walk(TREES[Path("parallel/transform.py")]):
        if isinstance(node, ast.Attribute) and node.attr.startswith("_"):
            assert ast.unparse(node.value) == "self"


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []
