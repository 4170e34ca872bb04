"""The time loop. Stopping, saving and progress are observers of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray


class Solver(Protocol):
    """What the loop and its observers need of a solver."""

    @property
    def planes(self) -> range: ...
    @property
    def time(self) -> float: ...
    @property
    def steps(self) -> int: ...
    @property
    def rejected(self) -> int: ...
    @property
    def step_size(self) -> float: ...
    def advance(self, until: float) -> None: ...
    def read(self, name: str, planes: range) -> NDArray[np.float64]: ...
    def diagnostics(self) -> dict[str, float]: ...
    def arrays(self) -> dict[str, NDArray[Any]]: ...
    def scalars(self) -> dict[str, Any]: ...
    def restore(self, scalars: dict[str, Any]) -> None: ...
    def alerts(self) -> list[str]: ...
    def warnings(self) -> list[str]: ...
    def close(self) -> None: ...


class Stop(Enum):
    """Why a loop ended."""

    END = "the end time"
    CALLBACK = "a callback"
    WALL_TIME = "the wall-time limit"
    INTERRUPT = "Ctrl-C"
    SIGNAL = "a signal"


@dataclass(slots=True)
class Tick:
    """What is due at the present state. Observers add to it for those after them, alike on all ranks."""

    snapshot: bool = False
    checkpoint: bool = False
    diagnostics: dict[str, float] | None = None
    stop: Stop | None = None


Observer = Callable[[Tick], None]


def run_loop(solver: Solver, times: Sequence[float], observers: Sequence[Observer]) -> Stop:
    """Visit each of the snapshot times, the first of which may be the present."""
    for target in times:
        arrived = False
        while not arrived:
            if solver.time < target:
                solver.advance(target)
            arrived = solver.time >= target
            tick = Tick(snapshot=arrived, stop=Stop.END if arrived and target == times[-1] else None)
            for observer in observers:
                observer(tick)
            if tick.stop:
                return tick.stop
    return Stop.END
