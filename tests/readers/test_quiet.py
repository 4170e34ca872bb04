"""What a library prints while it reads a file does not reach the terminal."""

import subprocess
import sys

import hpcch.readers.quiet

SCRIPT = """
import ctypes, logging, os, runpy, sys, warnings
silenced = runpy.run_path(sys.argv[1])["silenced"]
libc = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)

def chatter(word):
    print(word)
    libc.puts(word.encode())
    os.write(2, word.encode())
    warnings.warn_explicit(word, UserWarning, "library", 1)
    logging.getLogger("library").error(word)

chatter("before")
try:
    with silenced():
        with silenced():
            chatter("inner")
        chatter("outer")
        raise ValueError
except ValueError:
    chatter("after")
"""


def test_only_what_is_printed_inside_is_dropped():
    command = [sys.executable, "-c", SCRIPT, hpcch.readers.quiet.__file__]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    counts = [(done.stdout + done.stderr).count(word) for word in ("before", "inner", "outer", "after")]
    assert counts == [5, 0, 0, 5]
