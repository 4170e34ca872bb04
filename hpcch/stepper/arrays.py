"""The arrays of a solver on one rank, as their descriptions ask for them."""

from collections.abc import Mapping

from hpcch.fields import Field, Role
from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.parallel.slab import Slab


class Arrays:
    """`arrays[label]` is the stack of a field, with its halos."""

    def __init__(self, slab: Slab, fields: Mapping[str, Field]) -> None:
        self._slab, self.fields = slab, fields
        full = not any(field.packed for field in fields.values())
        self._stacks = {
            label: aligned_zeros(f.shape(slab.shape), f.dtype, full) for label, f in fields.items()
        }
        self._with_halos = [(f.role, self[label]) for label, f in fields.items() if f.ghosts and f.names]

    def __getitem__(self, label: str) -> Array:
        return self._stacks[label]

    def stacks(self, *roles: Role) -> list[Array]:
        return [self[label] for label, field in self.fields.items() if field.role in roles]

    def exchange(self, *roles: Role) -> None:
        """Collective. Fill their halos."""
        self._slab.exchange(*[stack for role, stack in self._with_halos if role in roles])

    def by_name(self, *roles: Role) -> dict[str, Array]:
        """Writable views of this rank's own planes, indexed as the user's grid is."""
        return {
            name: self._slab.as_grid(array)
            for label, field in self.fields.items()
            if field.role in roles
            for name, array in zip(field.names, self._slab.inner(self[label]), strict=True)
        }

    def by_key(self) -> dict[str, Array]:
        """The same of every array that a checkpoint holds whole, by its name there."""
        return {
            key: self._slab.as_grid(array)
            for label, field in self.fields.items()
            if not field.packed
            for key, array in zip(field.keys, self._slab.inner(self[label]), strict=True)
        }
