"""The fields at one time, with what a measurement must know of their grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcch.case.grains import GRAINS
from hpcch.case.schema import Case
from hpcch.case.surroundings import surrounding_phase as surrounding_phase
from hpcch.errors import InputError
from hpcch.lattice import Lattice
from hpcch.measure.grain_labels import are_columns, began_as_columns
from hpcch.measure.lattice import Floats, Integers, ScaledLattice
from hpcch.measure.substrate import recognised
from hpcch.parallel.resources import memory_limit
from hpcch.readers.runs.run import Run
from hpcch.substrates.choice import substrate_of
from hpcch.substrates.profiles import floor_room
from hpcch.substrates.substrate import Substrate

_BYTES_PER_NODE = 28
_BYTES_PER_NODE_AND_FIELD = 6
_BYTES_FOR_GRAINS = 16
# The nodes of solid that interpolation needs beneath a floor.
_BURIED_NODES = 3


class State:
    """Phase fields to measure, indexed (x, y[, z]), with node i at i * spacing.

    `periodic` has one flag per axis (default: all); the other axes have mirror walls. `solids` names the
    frozen phases (default: the one called "solid", if any). If the fields leave part of the box empty, that
    part is the phase "vapor".

    The "liquid" and "solid" of a sharp substrate are recognised. To be sure, give `substrate`: "diffuse",
    "sharp", or the height of a flat sharp solid, which fields that skip nodes do not show.

    `grains` holds a grain's label, from 1 to 2³¹ − 1, at each node inside the first phase that moves.

    Attributes:
        dimension: 2 or 3.
        epsilon: The width ε of the interfaces.
        names: Every phase, with "vapor" if it was added.
        solids: The frozen phases.
        mobile: The others. A measurement takes the first of them unless it is given a phase.
    """

    def __init__(
        self,
        fields: Mapping[str, ArrayLike],
        spacing: float | Sequence[float],
        epsilon: float,
        periodic: bool | Sequence[bool] = True,
        solids: Sequence[str] | None = None,
        *,
        substrate: str | float | None = None,
        grains: ArrayLike | None = None,
    ) -> None:
        arrays = {name: np.ascontiguousarray(field, np.float32) for name, field in fields.items()}
        shapes = {array.shape for array in arrays.values()}
        if len(shapes) != 1 or len(shape := shapes.pop()) not in (2, 3) or min(shape) < 2:
            raise InputError("fields must hold one or more 2D or 3D arrays of the same shape")
        for key, value in (("spacing", spacing), ("periodic", periodic)):
            if np.shape(value) not in ((), (len(shape),)):
                raise InputError(f"{key} needs one value, or one for each of the {len(shape)} axes")
        if not all(0 < length < np.inf for length in (epsilon, *np.ravel(spacing))):
            raise InputError("spacing and epsilon must be above zero")
        rest = np.ones(shape, np.float32)
        for name, array in arrays.items():
            if not np.isfinite(array).all():
                raise InputError(f"the field {name!r} holds NaN or infinity, so it cannot be measured")
            rest -= array
        if "vapor" not in arrays and (rest.max() > 0.5 or set(arrays) == {"liquid", "solid"}):
            arrays["vapor"] = rest

        self.dimension = len(shape)
        self.epsilon = float(epsilon)
        self.names = list(arrays)
        self.solids = [name for name in arrays if name == "solid"] if solids is None else list(solids)
        for name in self.solids:
            self._phase(name)
        self.mobile = [name for name in arrays if name not in self.solids]
        step = np.broadcast_to(spacing, len(shape)) / epsilon
        wraps = tuple(map(bool, np.broadcast_to(periodic, len(shape))))
        lattice = Lattice(shape, tuple(step), wraps).with_three_axes(step.dtype.type(1))
        self._lattice = ScaledLattice(lattice.points, lattice.spacing, lattice.periodic)
        self._fields = {name: array.reshape(self._lattice.points) for name, array in arrays.items()}
        self._solid: Floats | None = None
        for name in self.solids:
            self._solid = self._fields[name] if self._solid is None else self._solid + self._fields[name]
        # Results that several measurements share.
        self._cache: dict[Any, Any] = {}
        # The layers of solid added below and above the box.
        self._padding = (0, 0)
        self._substrate, self._faceted = Substrate(), False
        # ∫u in ε, where the fields no longer tell it.
        self._integrals: dict[str, float] = {}
        if substrate is not None or self.solids == ["solid"]:
            self._set_on(recognised(self._fields, self._lattice, self.epsilon, substrate))
        # The labels, their phase, and whether they are columns on a solid.
        self._grains: Integers | None = None
        self._grained, self._columnar = "", False
        if grains is not None:
            labels = np.asarray(grains)
            whole = labels.shape == shape and labels.dtype.kind in "iu"
            if not (whole and labels.min() >= 0 and labels.max() < 2**31):
                raise InputError(
                    "grains must hold whole numbers from 0 to 2³¹ − 1, in the shape of the fields"
                )
            self._set_grains(labels, self._phase(None), are_columns(labels))

    @classmethod
    def of(cls, run: Run, index: int = -1, stride: int = 1) -> "State":
        """A snapshot of a run, by default the last, at every `stride`-th node.

        An axis whose points the stride does not divide takes the next lower stride that does.
        """
        case = run.case
        _require_usable(run, stride)
        names, strides = [name for name in phases_of(case) if name in run.names], axis_strides(run, stride)
        fields = {name: run._read(name, index, strides) for name in names}
        spacing = [each * step for each, step in zip(strides, run.spacing, strict=True)]
        state = cls(fields, spacing, case.epsilon, case.grid.periodic, case.frozen, substrate="diffuse")
        x, y, z = (case.output.coarsen * strides[axis] for axis in (0, 1, -1))
        state._lattice = replace(state._lattice, coarsening=(x, y, z))
        state._faceted = case.crystal is not None
        del fields
        state._set_on(substrate_of(case).in_units_of(case.epsilon))
        if case.grains:
            labels = run._read(GRAINS, index, strides)
            state._set_grains(labels, case.names[0], began_as_columns(run, tuple(strides)))
        return state

    def _set_grains(self, labels: Integers, phase: str, columns: bool) -> None:
        labels = labels.astype(np.int32, copy=False).reshape(*self._lattice.points[:2], -1)
        self._grains = np.ascontiguousarray(np.pad(labels, ((0, 0), (0, 0), self._padding)))
        self._grained, self._columnar = phase, columns and bool(self.solids)

    def _set_on(self, substrate: Substrate) -> None:
        """If the solid hides liquid, replace the stored fields by the profiles of the two surfaces."""
        if not substrate.hides_liquid:
            return
        self._substrate, lattice, fields, floor = substrate, self._lattice, self._fields, substrate.floor
        step, ceiling = lattice.step[2], math.inf
        self._integrals = {name: lattice.integral(field) for name, field in fields.items()}
        if floor is not None:
            wraps = lattice.periodic[2]
            self._padding = max(0, math.ceil(_BURIED_NODES - floor / step)), (_BURIED_NODES + 1) * wraps
            points = (*lattice.points[:2], lattice.points[2] + sum(self._padding))
            self._lattice = replace(lattice, points=points, periodic=(*lattice.periodic[:2], False))
            if wraps:
                ceiling = self._lattice.low[2] + lattice.size[2]
        del fields["vapor"]
        fields |= substrate.surfaces(fields, step, 1.0, self._padding, ceiling)
        self._solid = fields["solid"]
        if floor is not None and lattice.coarsening[2] > 1:
            # A few nodes of a step do not give its integral.
            levels, area = self._lattice.nodes(2) + self._origin[2], lattice.size[:2].prod()
            room = floor_room(floor, levels) * (1 - floor_room(ceiling, levels))
            liquid = self._lattice.integral(fields["liquid"] * room.astype(np.float32))
            solid = area * (floor - self._lattice.low[2])
            vapor = lattice.size.prod() - liquid - solid
            self._integrals = {"liquid": liquid, "solid": solid, "vapor": vapor}

    @property
    def _origin(self) -> Floats:
        """Where the first node lies, in ε."""
        return np.array([0, 0, -self._padding[0] * self._lattice.step[2]])

    def _integral(self, name: str) -> float:
        """∫u of the field as it was given."""
        amount = self._integrals[name] if self._integrals else self._lattice.integral(self._fields[name])
        return amount * self.epsilon**self.dimension

    def _phase(self, name: str | None) -> str:
        """The named phase; by default the first that moves."""
        if name is not None and name not in self.names:
            raise InputError(f"there is no phase {name!r}; the phases are {', '.join(self.names)}")
        return self.mobile[0] if name is None else name

    def _mobile_phase(self, name: str | None) -> str:
        if (name := self._phase(name)) in self.solids:
            raise InputError(f"{name!r} is a solid; name one of {', '.join(self.mobile)}")
        return name

    def _rivals(self, name: str) -> list[str]:
        """The solids share the region where their sum exceeds ½, and the other phases share the rest."""
        return [other for other in (self.solids if name in self.solids else self.mobile) if other != name]

    def _in_case_units(self, points: Floats) -> NDArray[np.float64]:
        return np.asarray(self.epsilon * (points + self._origin)[..., self._lattice.axes], np.float64)


def phases_of(case: Case) -> list[str]:
    """Those of a `State`. Angles are measured inside the earlier of two, so the surrounding one is last."""
    clear = surrounding_phase(case)
    return sorted(case.names, key=clear.__eq__) + ["vapor"] * (set(case.names) == {"liquid", "solid"})


def moving_phases(case: Case) -> list[str]:
    return [name for name in case.names if name not in case.frozen]


def drop_phases(case: Case) -> list[str]:
    return [name for name in moving_phases(case) if name != surrounding_phase(case)]


def axis_strides(run: Run, stride: int) -> list[int]:
    """For each axis, the greatest up to `stride` that keeps the box's size."""
    return [max(each for each in range(1, stride + 1) if count % each == 0) for count in run.points]


def _strides(run: Run) -> range:
    return range(1, min(run.points) // 2 + 1)


def _bytes_needed(run: Run, stride: int) -> float:
    nodes = math.prod(run.points) / math.prod(axis_strides(run, stride))
    grains = _BYTES_FOR_GRAINS * bool(run.case.grains)
    return nodes * (_BYTES_PER_NODE + _BYTES_PER_NODE_AND_FIELD * len(run.names) + grains)


def least_stride(run: Run) -> int:
    """The finest sampling at which a snapshot can be measured in this machine's memory."""
    limit, whose = memory_limit()
    for stride in _strides(run):
        if _bytes_needed(run, stride) <= 0.8 * limit:
            return stride
    raise InputError(
        f"measuring a snapshot takes {_bytes_needed(run, 1) / 1e9:.3g} GB, and {whose} has "
        f"{limit / 1e9:.3g} GB. Use a machine with more memory"
    )


def _require_usable(run: Run, stride: int) -> None:
    if stride not in _strides(run):
        raise InputError(
            f"stride {stride} does not fit the snapshots' points {list(run.points)}; use a whole number from "
            f"1 to {len(_strides(run))}"
        )
    if stride < (least := least_stride(run)):
        raise InputError(
            f"measuring a snapshot takes {_bytes_needed(run, stride) / 1e9:.3g} GB, which is too much for "
            f"{memory_limit()[1]}. Use --stride {least} (in Python, stride={least}), or a larger machine"
        )
