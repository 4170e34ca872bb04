"""The package keeps to the layout that docs/architecture.md shows."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from hpcch.case.schemes import SCHEMES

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


def test_no_modules_import_each_other_in_a_circle():
    """Imports for type checkers count too. The package's own lazy names are left out."""
    names = {".".join(("hpcch", *path.with_suffix("").parts)): tree for path, tree in TREES.items()}
    needs = {
        name: {each if each in names else each.rpartition(".")[0] for each in imports(tree)} & set(names)
        for name, tree in names.items()
    }
    assert len(list(TopologicalSorter(needs).static_order())) == len(names)


def name_comparisons(tree):
    """Comparisons, matches and look-ups that involve the name of a substrate or a scheme."""
    names = {"sharp", "diffuse", *SCHEMES}

    def is_name(node):
        # The keys time.scheme and dewetting.substrate, a scheme's own name, or one of their values.
        key = isinstance(node, ast.Attribute) and re.search(
            r"(time|settings)\.scheme$|(dewetting|table|film)\.substrate$|scheme(_of\(.*\))?\.name$",
            ast.unparse(node),
        )
        return key or (isinstance(node, ast.Constant) and node.value in names)

    for node in ast.walk(tree):
        parts = [node] if isinstance(node, ast.Compare | ast.MatchValue) else []
        parts += [node.slice] if isinstance(node, ast.Subscript) else []
        parts += filter(None, node.keys) if isinstance(node, ast.Dict) else []
        if any(is_name(inner) for part in parts for inner in ast.walk(part)):
            yield node


def test_only_the_case_and_the_choice_of_substrate_compare_names():
    homes = {"case/physics.py", "case/settings.py", "case/schema.py", "case/substrate.py", "case/solvers.py"}
    homes |= {"substrates/choice.py", "stepper/solver.py"}  # The latter registers schemes by name.
    assert {path.as_posix() for path, tree in TREES.items() if any(name_comparisons(tree))} <= homes


@pytest.mark.parametrize(
    "source",
    [
        'x == "paper"',
        'x in ("sharp", 1)',
        "case.time.scheme != y",
        "costs[case.time.scheme]",
        '{"diffuse": 1}',
    ],
)
def test_a_comparison_of_names_is_found(source):
    assert any(name_comparisons(ast.parse(source)))


def test_no_code_asks_for_the_class_of_a_substrate_or_a_scheme():
    kinds = (
        r"\b(Sharp|FlatSharp|WeightedSharp|\w*Ground|(Adaptive|Paper|Band|Spectral)Solver|ADAPTIVE|PAPER)\b"
    )
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            asks = isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
            if asks or isinstance(node, ast.Compare):
                assert not re.search(kinds, ast.unparse(node)), (path, node.lineno)
