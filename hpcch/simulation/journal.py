"""What a run tells its user: on the screen and in the folder's log, from rank 0 alone."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TextIO

from hpcch.case.schema import Case, scheme_of, solver_of
from hpcch.case.solvers import BAND
from hpcch.findings import Finding


def format_seconds(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    if seconds < 6000:
        return f"{seconds / 60:.1f} min"
    return f"{seconds / 3600:.1f} h"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Journal:
    """A closed pipe or a full disk loses a line, never the run."""

    def __init__(self, rank: int, quiet: bool = False, notes: bool = True) -> None:
        self.active = rank == 0
        self.shown = self.active and not quiet
        self._notes = notes
        self._log: Path | None = None
        self._waiting: list[str] = []
        self._warned: set[Finding] = set()
        self._timer: threading.Timer | None = None

    def open_log(self, path: Path) -> None:
        self._log = path
        self._flush()

    def say(self, text: str) -> None:
        self.log(text)
        if self.shown:
            _show(text, sys.stdout)

    def warn(self, *findings: Finding) -> None:
        """Show each finding that has not been shown yet."""
        for finding in findings:
            if self.active and finding not in self._warned:
                self._warned.add(finding)
                line = str(finding) if finding.severity == "note" else f"Warning: {finding}"
                self.log(line)
                if self._notes or finding.severity != "note":
                    _show(line, sys.stderr)

    @contextmanager
    def say_if_slow(self, text: str, seconds: float) -> Iterator[None]:
        """Say something after a while, unless the block has ended or has called `end_wait`."""
        self._timer = threading.Timer(seconds, self.say, [text])
        self._timer.start()
        try:
            yield
        finally:
            self.end_wait()

    def end_wait(self) -> None:
        if self._timer:
            self._timer.cancel()

    def log(self, text: str) -> None:
        if self.active:
            self._waiting.append(f"{datetime.now():%Y-%m-%d %H:%M:%S}  {text}\n")
            self._flush()

    def _flush(self) -> None:
        if self._log is not None and self._waiting:
            with suppress(OSError), self._log.open("a", encoding="utf-8", errors="backslashreplace") as file:
                file.writelines(self._waiting)
            self._waiting.clear()


def _show(text: str, stream: TextIO) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    with suppress(OSError):
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def describe(case: Case) -> str:
    model = "dewetting" if case.dewetting else f"{len(case.names)} phases"
    model += f", {case.crystal.symmetry}" if case.crystal else ""
    scheme = "" if scheme_of(case).controls_steps else f", {scheme_of(case).title}"
    scheme += f", {BAND} solver" * (solver_of(case) == BAND)
    return (
        f"{' x '.join(map(str, case.grid.points))} points, {model}, equation {case.model.equation}{scheme}, "
        f"epsilon = {case.epsilon:.4g}, to t = {case.time.end:.6g}"
    )
