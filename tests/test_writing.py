"""A file is replaced whole or not at all, and a failure gives the advice that fits the file."""

import errno
import os

import pytest

from hpcch import HpcchError, InputError
from hpcch.ownership import MARK
from hpcch.writing import WriteError, replacing, write_text

OLD = f"old. {MARK}"


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "figure.png"
    path.write_text(OLD)
    return path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_the_draft_keeps_the_suffix_and_is_flushed_before_it_takes_the_name(old, monkeypatch):
    at_flushes = []
    monkeypatch.setattr(os, "fsync", lambda _: at_flushes.append(old.read_text()))
    with replacing(old) as draft:
        assert draft.suffix == ".png"
        draft.write_text("new")
    assert at_flushes[0] == OLD
    assert contents(old.parent) == {"figure.png": "new"}


def test_a_draft_may_be_written_by_a_function_that_drafts_too(old):
    with replacing(old) as outer, replacing(outer) as inner:
        inner.write_text("new")
    assert contents(old.parent) == {"figure.png": "new"}


def write_result(path, text):
    with replacing(path) as draft:
        draft.write_text(text)


@pytest.mark.parametrize(
    ("write", "error", "kind", "ending"),
    [
        (write_result, OSError(errno.ENOSPC, "No space"), HpcchError, "No space. Free some space"),
        (write_result, OSError(errno.EACCES, "Denied"), InputError, "Denied. Choose another place (--out)"),
        (write_text, OSError(errno.ENOSPC, "Full"), WriteError, "Free some space, then go on with --resume"),
        (write_text, OSError(errno.EACCES, "Denied"), WriteError, "Mend that, then go on with --resume"),
        (write_result, KeyboardInterrupt(), KeyboardInterrupt, ""),
    ],
)
def test_a_failure_leaves_the_old_file_and_names_the_cure(old, monkeypatch, write, error, kind, ending):
    def fail(_):
        raise error

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(kind) as caught:
        write(old, "half")
    assert caught.type is kind and str(caught.value).endswith(ending)
    assert contents(old.parent) == {"figure.png": OLD}
