"""What the time loop tells its observers. Stopping, saving and progress are such observers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum

from hpcch.measure.tracked import Flip


class Stop(Enum):
    """Why a loop ended."""

    END = "the end time"
    CALLBACK = "a callback"
    WALL_TIME = "the wall-time limit"
    INTERRUPT = "Ctrl-C"
    SIGNAL = "a signal"
    #: It only pauses a run, for a trial.
    REST = "a shape at rest"


@dataclass(slots=True)
class Tick:
    """What is due at the present state. Observers add to it for those after them, alike on all ranks."""

    snapshot: bool = False
    checkpoint: bool = False
    diagnostics: dict[str, float] | None = None
    stop: Stop | None = None
    flips: Sequence[Flip] = ()


Observer = Callable[[Tick], None]
