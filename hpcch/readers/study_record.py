"""The names in the folder of `hpcch converge`, and study.json: the record of which runs belong to it."""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from hpcch.errors import InputError
from hpcch.writing import replacing

STUDY = "study.json"
ESTIMATES = "estimates.csv"
REPORT = "report.html"
# In the folder of each run of an earlier release, which tracked no events: Euler's number every few steps.
TOPOLOGY = "topology.csv"


class StudyRecord(BaseModel):
    program: Literal["hpcch"] = "hpcch"
    format: Literal[1] = 1
    # The case as it was given.
    case: str
    # The folders of the three grids, from the coarsest, and of the coarsest with shorter steps.
    runs: list[str]
    # How far each run's shapes were moved along each axis, to keep their distance from the walls.
    shifts: list[list[float]]

    def save(self, folder: Path) -> None:
        with replacing(folder / STUDY) as draft:
            draft.write_text(self.model_dump_json(indent=1) + "\n", encoding="utf-8")

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """None if the folder holds no study."""
        try:
            return cls.model_validate_json((folder / STUDY).read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValidationError):
            raise InputError(
                f"{folder / STUDY} is damaged, or is not from this release of hpcch. Move it away, and "
                "`hpcch converge` writes a new one"
            ) from None
