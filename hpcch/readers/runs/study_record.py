"""The names in the folder of `hpcch converge`, and study.json: the record of which runs belong to it."""

from collections.abc import Mapping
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
    format: Literal[1, 2] = 2
    # The case as it was given.
    case: str
    # The folders of the three grids, from the coarsest, and of the coarsest with shorter steps.
    runs: list[str]
    # How far each run's shapes were moved along each axis, to keep their distance from the walls.
    shifts: list[list[float]]
    # As in each run's record, the SHA-256 of each input by its key. Format 1 has none.
    inputs: dict[str, str] = {}

    def describes(self, other: "StudyRecord") -> bool:
        """Whether the other's results are this one's too."""
        return (self.case, self.runs, self.shifts) == (other.case, other.runs, other.shifts)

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


def changed_inputs(*inputs: Mapping[str, str]) -> list[str]:
    """The keys of the files and snapshots for which these records hold more than one digest."""
    tables = ("dewetting.", "phases.", "grains")
    keys = dict.fromkeys(key for each in inputs for key in each if key.startswith(tables))
    return [key for key in keys if len({each[key] for each in inputs if key in each}) > 1]
