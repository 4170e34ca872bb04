"""What the records of a study and of a sweep share: a JSON file in the folder that holds their runs."""

from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import BaseModel, ValidationError

from hpcch.errors import InputError
from hpcch.writing import replacing


class FolderRecord(BaseModel):
    file_name: ClassVar[str]
    #: The command that writes it.
    command: ClassVar[str]

    program: Literal["hpcch"] = "hpcch"

    def save(self, folder: Path) -> None:
        with replacing(folder / self.file_name) as draft:
            draft.write_text(self.model_dump_json(indent=1) + "\n", encoding="utf-8")

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """None if the folder holds no such record."""
        path = folder / cls.file_name
        try:
            return cls.model_validate_json(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValidationError):
            raise InputError(
                f"{path} is damaged, or is not from this release of hpcch or an earlier one. Upgrade hpcch, "
                f"or move the file away, and `hpcch {cls.command}` writes a new one"
            ) from None
