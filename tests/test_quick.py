"""The list of quick tests keeps up with the package and with the tests."""

from pathlib import Path

from quick import QUICK

TESTS = Path(__file__).parent


def test_every_folder_of_the_package_has_quick_tests():
    folders = {path.parent.name for path in (TESTS.parent / "hpcch").glob("*/*.*") if path.suffix != ".pyc"}
    assert folders <= {entry.partition("/")[0] for entry in QUICK}


def test_every_entry_names_a_test():
    sources = {
        path.relative_to(TESTS).as_posix(): path.read_text("utf-8") for path in TESTS.rglob("test_*.py")
    }
    for entry in QUICK:
        file, _, name = entry.partition("[")[0].partition("::")
        assert any(path.startswith(file) and f"def {name}" in text for path, text in sources.items()), entry
