"""A reason to doubt a case or a run, or a note of what was done to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

Kind = Literal[
    "angle",
    "clearance",
    "energy",
    "file",
    "geometry",
    "progress",
    "resolution",
    "resources",
    "resume",
    "settings",
    "thinning",
    "volume",
    "other",
]
_NOTE = "Note: "


@dataclass(frozen=True)
class Finding:
    """`message` says what was found, and `cure` what to do about it. A note may have no cure.

    `str()` gives both, as in `Run.warnings`.
    """

    kind: Kind
    message: str
    cure: str = ""
    severity: Literal["note", "warning", "error"] = "warning"

    def __str__(self) -> str:
        text = f"{self.message}. {self.cure}" if self.cure else self.message
        return _NOTE + text if self.severity == "note" else text

    @classmethod
    def from_stored(cls, stored: str | dict[str, Any]) -> Self:
        """Before format 4, only the text was kept."""
        if not isinstance(stored, str):
            return cls(**stored)
        return cls("other", stored.removeprefix(_NOTE), "", "note" if stored.startswith(_NOTE) else "warning")


def summary_rows(findings: Sequence[Finding]) -> dict[str, str]:
    """For a notebook's table. Notes are left out."""
    warnings = [str(finding) for finding in findings if finding.severity != "note"]
    return {f"Warning {number}": text for number, text in enumerate(warnings, 1)}
