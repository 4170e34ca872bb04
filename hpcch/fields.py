"""The one description of a field. Arrays, halos, checkpoints, snapshots and the memory forecast follow it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import DTypeLike

from hpcch.errors import InputError


class Role(Enum):
    #: Part of the state. It is in each snapshot, and its halos are filled before each step.
    MOVING = auto()
    #: Part of the state that never changes, so all snapshots share one copy.
    FROZEN = auto()
    #: What a scheme keeps of earlier steps. Its halos are filled before each step.
    HISTORY = auto()
    #: What a substrate finds from the state now and then. Its halos are filled after that.
    SURVEYED = auto()
    #: A coefficient that the start gives.
    GIVEN = auto()
    #: State that an extra keeps in a form of its own. It fills the halos, and packs it for a checkpoint.
    KEPT = auto()


@dataclass(frozen=True)
class Field:
    """A stack of like arrays, one for each name. A checkpoint holds them all."""

    names: Sequence[str]
    role: Role
    dtype: DTypeLike
    #: The planes of its halo at each end of a slab.
    ghosts: int = 0
    #: Its nodes along the vertical axis, if it does not have them all.
    layers: int | None = None
    #: Whether older checkpoints may lack it. It then starts from zero.
    optional: bool = False
    #: Whether the solver packs it for a checkpoint. Most of it is then zero, and that part takes no memory.
    packed: bool = False

    @property
    def keys(self) -> list[str]:
        """Its names in a checkpoint."""
        return [f"field.{name}" if self.role in (Role.MOVING, Role.FROZEN) else name for name in self.names]

    def shape(self, block: Sequence[int]) -> tuple[int, ...]:
        """On a block of (x, y, z) nodes."""
        return len(self.names), block[0] + 2 * self.ghosts, block[1], self.layers or block[2]

    def bytes_on(self, block: Sequence[int]) -> int:
        return math.prod(self.shape(block)) * np.dtype(self.dtype).itemsize


def in_snapshots(
    names: Sequence[str], frozen: Sequence[str], real: str, extras: Mapping[str, str]
) -> dict[str, Field]:
    """By name: a case's phases, then extra fields, given with their types. Whole numbers stay so."""
    whole = {name: kind for name, kind in extras.items() if np.dtype(kind).kind != "f"}
    types = dict.fromkeys([*names, *extras], real) | whole
    return {n: Field([n], Role.FROZEN if n in frozen else Role.MOVING, t) for n, t in types.items()}


def require_field(name: str, names: Sequence[str]) -> None:
    if not isinstance(name, str) or name not in names:
        raise InputError(f"there is no field {name!r:.50}; use one of {list(names)}")
