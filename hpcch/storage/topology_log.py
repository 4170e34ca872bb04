"""topology.csv: Euler's number of each phase, far more often than the snapshots, to time events."""

from pathlib import Path

from hpcch.measure.state import surrounding_phase
from hpcch.measure.topology import euler_number, with_walls
from hpcch.parallel.world import World
from hpcch.readers.study_record import TOPOLOGY
from hpcch.simulation.callbacks import Sample
from hpcch.storage.diagnostics import append_row, drop_rows_after


class TopologyLog:
    """A callback. Collective."""

    def __init__(self, folder: Path, world: World) -> None:
        self._path, self._world, self._rewound = folder / TOPOLOGY, world, False

    def __call__(self, sample: Sample) -> None:
        idle = {*sample.case.frozen, surrounding_phase(sample.case)}
        row = {"time": sample.time, "step": sample.step}
        row |= {f"euler_{name}": self._number(sample, name) for name in sample.case.names if name not in idle}
        self._world.on_root(lambda: self._append(row, sample.step))

    def _number(self, sample: Sample, name: str) -> int:
        region, periodic = sample.field(name) > 0.5, sample.case.grid.periodic
        across = periodic[1:]
        own = euler_number(region, across) - euler_number(region[1:] & region[:-1], across)
        numbers, firsts, lasts = zip(*self._world.gather_all((own, region[0], region[-1])), strict=True)
        seams = sum(
            euler_number(last & first, across) for last, first in zip(lasts, firsts[1:], strict=False)
        )
        return with_walls(sum(numbers) - seams, firsts[0], lasts[-1], periodic)

    def _append(self, row: dict[str, float], step: int) -> None:
        if not self._rewound:
            # A killed job got further than its checkpoint.
            drop_rows_after(self._path, step - 1)
            self._rewound = True
        append_row(self._path, row)
