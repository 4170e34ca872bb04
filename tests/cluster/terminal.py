"""Typing into a shell on a real terminal."""

import os
import re
import select
import signal
import time
from contextlib import contextmanager

from running import started

# Only catches a hang.
PATIENCE = 300


@contextmanager
def interactive_shell(command, env=os.environ, **options):
    """A function that enters a line, checks its exit code and returns what it printed."""
    keyboard, terminal = os.openpty()

    def until_prompt():
        text, end = "", time.monotonic() + PATIENCE
        while not (prompt := re.search(r"<exit (\d+)>", text)):
            assert process.poll() is None and time.monotonic() < end, text
            if select.select([keyboard], [], [], 0.1)[0]:
                text += os.read(keyboard, 4096).decode(errors="replace")
        return int(prompt[1]), text

    def enter(line, code=0):
        os.write(keyboard, f"{line}\n".encode())
        result, text = until_prompt()
        assert result == code, text
        return text

    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    # A shell that runs a script drops PS1, but not PROMPT_COMMAND.
    environment = {**env, "PROMPT_COMMAND": 'echo "<exit $?>"', "HISTFILE": os.devnull, "TERM": "dumb"}
    try:
        with started(["setsid", "--ctty", *command], env=environment, **streams, **options) as process:
            try:
                until_prompt()
                yield enter
            finally:
                # Unlike a kill, a hang-up makes srun and salloc give the allocation back.
                process.send_signal(signal.SIGHUP)
                process.wait(PATIENCE)
    finally:
        os.close(keyboard)
        os.close(terminal)
