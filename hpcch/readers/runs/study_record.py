"""The names in the folder of `hpcch converge`, and study.json: the record of which runs belong to it."""

from collections.abc import Mapping
from typing import Literal

from hpcch.readers.runs.folder_record import FolderRecord

STUDY = "study.json"
ESTIMATES = "estimates.csv"
REPORT = "report.html"
# In the folder of each run of an earlier release, which tracked no events: Euler's number every few steps.
TOPOLOGY = "topology.csv"


class StudyRecord(FolderRecord):
    file_name = STUDY
    command = "converge"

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


def changed_inputs(*inputs: Mapping[str, str]) -> list[str]:
    """The keys of the files and snapshots for which these records hold more than one digest."""
    tables = ("dewetting.", "phases.", "grains")
    keys = dict.fromkeys(key for each in inputs for key in each if key.startswith(tables))
    return [key for key in keys if len({each[key] for each in inputs if key in each}) > 1]
