"""A reason to doubt a case or a run, or a note of what was done to it."""

from dataclasses import dataclass
from typing import Literal, Self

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
    def from_text(cls, text: str) -> Self:
        """Of a run stored before format 4, which kept only the text."""
        return cls("other", text.removeprefix(_NOTE), "", "note" if text.startswith(_NOTE) else "warning")
