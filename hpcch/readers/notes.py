"""What was done to a file while it was read and placed, and what is doubtful about it."""

from dataclasses import replace
from typing import Any

from hpcch.findings import Fact, Finding


class Notes(list[Finding]):
    """The findings about one file. Their messages leave out its name, until `about` adds it."""

    def add(self, code: str, **data: Any) -> Fact:
        return Fact(code, self, **data)

    def about(self, file: str) -> list[Finding]:
        return [replace(n, message=f"{file}: {n.message}", data=n.data | {"file": file}) for n in self]
