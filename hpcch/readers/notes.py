"""What was done to a file while it was read and placed, and what is doubtful about it."""

from hpcch.findings import Finding, Kind


class Notes(list[Finding]):
    """The findings about one file. Their messages leave out its name."""

    def note(self, message: str, cure: str = "", kind: Kind = "file") -> None:
        self.append(Finding(kind, message, cure, "note"))

    def warn(self, message: str, cure: str, kind: Kind = "file") -> None:
        self.append(Finding(kind, message, cure))
