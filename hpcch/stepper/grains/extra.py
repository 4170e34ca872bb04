"""Grains as an extra of the solver: when they move, and how they are started, read and saved."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcch.case.anneal import Ageing
from hpcch.case.grains import GRAINS, boundary_ageing
from hpcch.case.schema import solver_of
from hpcch.case.solvers import BAND
from hpcch.fields import Field, Role
from hpcch.kernels.lanes import WIDTH
from hpcch.kernels.tiles import Tiles
from hpcch.model.terms.grain_boundary import GrainBoundary
from hpcch.model.terms.term import Term
from hpcch.parallel.arrays import Array
from hpcch.shapes.floor import solver_levels
from hpcch.stepper import tuning
from hpcch.stepper.arrays import Arrays
from hpcch.stepper.extras import Extra, Step
from hpcch.stepper.grains.density import find_density
from hpcch.stepper.grains.labels import fill_records, read_labels
from hpcch.stepper.grains.motion import Move, finish_move, move_grains, room_for_pending
from hpcch.stepper.grains.records import RECORD, SLOTS, Host, Records, near_lists
from hpcch.stepper.grounds.ground import Ground
from hpcch.stepper.plan import Plan

if TYPE_CHECKING:
    from hpcch.shapes.start import Start

_LABELS, _SHARES, _DENSITY = "grain_labels", "grain_shares", "boundary_density"
# The presence at u = ½, and in ε the depth of the tail beyond it.
_SURFACE, _TAIL_DEPTH = math.sqrt(0.5), 8.0
_NODES_AT_ONCE = 2**16
# For each node of a band: the copies that a checkpoint makes of the lists, the shares and the density.
_CHECKPOINT_BYTES = 14


class GrainField(Extra):
    """They are one step ahead of the film, so that its implicit step sees the boundaries at its own end."""

    def __init__(self, plan: Plan, tiles: Tiles, arrays: Arrays, ground: Ground) -> None:
        super().__init__(plan, tiles, arrays, ground)
        case, slab = plan.case, self.slab
        assert case.grains is not None
        self._table, self._extent = case.grains, tiles.workspace.extent
        self._records = Records(arrays[_LABELS][0], arrays[_SHARES])
        self._lists = near_lists(slab.threads)
        self._changes = room_for_pending(slab.threads, slab.shape[1] * len(self._records.shares))
        weights, widest = slab.spacing**-2.0, float(slab.spacing[list(slab.axes)].max())
        # On a grid, this c gives a sine of just that width, which no lattice pins.
        well = (2 - 2 * math.cos(math.pi / tuning.BOUNDARY_CELLS)) / widest**2
        self._rest = Move(0.0, 0.0, 0.0, 0, well, tuning.JUNCTION_WELL * well, *weights.tolist())
        # The lattice slows a boundary by the share c h² n_x² n_y². This makes up its mean over the normals n.
        self._pace = self._table.boundary_mobility / case.epsilon**2 / (1 - well * widest**2 / 8)
        self._longest_move = tuning.BOUNDARY_STEP / (2 * float(weights.sum()))
        #: Of a share across a boundary.
        self._slope = math.sqrt(well) / 2
        self._film_ageing, self._ageing = Ageing.of(case), boundary_ageing(case)
        #: Since their last move: the boundaries' τ and the surface's travel.
        self._elapsed = self._travel = 0.0
        #: The label for film that touches no grain.
        self._orphan = 0
        #: The term's blend: its value after the last step, its rate, and that for the step under way.
        self._blended, self._blending, self._blend = 0.0, 0.0, np.zeros(1, np.float32)

    @classmethod
    def fields(cls, plan: Plan) -> dict[str, Field]:
        if not plan.case.grains:
            return {}
        groups, pulls = math.ceil(plan.block[2] / WIDTH), plan.case.grains.boundary_energy > 0
        shares = [f"{_SHARES}.{group}" for group in range(groups)]
        densities = [f"{_DENSITY}.earlier", f"{_DENSITY}.later"] * pulls
        return {
            _LABELS: Field([_LABELS], Role.KEPT, np.int32, 1, groups * RECORD, packed=True),
            _SHARES: Field(shares, Role.KEPT, np.float32, 1, SLOTS * WIDTH, packed=True),
            _DENSITY: Field(densities, Role.KEPT, np.float32, plan.metric.reach, packed=True),
        }

    @classmethod
    def shown(cls, plan: Plan) -> dict[str, str]:
        return {GRAINS: "int32"} if plan.case.grains else {}

    @classmethod
    def working_bytes(cls, plan: Plan) -> float:
        """A film has shares about as high as its band, and a free body throughout."""
        size, fields = plan.band_size, cls.fields(plan)
        written = dict.fromkeys(fields, size.columns) | ({_SHARES: size.band} if plan.case.dewetting else {})
        spared = sum((1 - written[label]) * field.bytes_on(plan.block) for label, field in fields.items())
        return size.band * _CHECKPOINT_BYTES - spared / math.prod(plan.block)

    def terms(self) -> list[Term]:
        if not self._table.boundary_energy:
            return []
        energy = self._table.boundary_energy / (self.plan.crystal.tension if self.plan.crystal else 1.0)
        shift = energy * (tuning.BAND_GROOVE if solver_of(self.plan.case) == BAND else tuning.SPECTRAL_GROOVE)
        term = GrainBoundary(energy, self.arrays[_DENSITY], self._blend, float(self.slab.spacing[0]), shift)
        self.ground.allow_for(term)
        return [term]

    def start(self, start: "Start", occupied: tuple[range, ...]) -> None:
        assert start.grains is not None
        film, planes, levels = self._film(occupied), self.slab.planes, solver_levels(self.plan.case)
        count = max(1, _NODES_AT_ONCE // math.prod(self.slab.shape[1:]))
        for first in range(film.box[0], film.box[1], count):
            labels, depths = start.grains.nearest(planes[first : first + count], levels)
            depths = np.where(labels > 0, depths, -np.inf)
            scores = 1 + (depths - depths.max(axis=-1, keepdims=True)) * (
                self._slope / self.plan.case.epsilon
            )
            arrays = np.ascontiguousarray(labels, np.int32), np.ascontiguousarray(scores, np.float32)
            fill_records.for_each(1, self._records, film, self._lists, first, *arrays)
        self._orphan = start.grains.greatest_label + 1
        self._fill_halos()
        self._extend(film)

    def replaced(self) -> None:
        """New material takes the grains that it touches."""
        film = self._film()
        while self._move(film, self._rest)[1]:
            pass
        self._extend(film)

    def _extend(self, film: Host) -> None:
        """Whatever grains the tail had, it gets those of the film beneath it."""
        copy = self._rest._replace(copying=_SURFACE, orphan=self._orphan)
        for _ in range(math.ceil(_TAIL_DEPTH * float((1 / self.slab.spacing).sum()))):
            self._move(film, copy)
        for _ in self.arrays[_DENSITY]:
            self._find_density(film)
        self._travel, self.longest_step = 0.0, math.inf

    def expect(self, size: float) -> None:
        self._blend[0] = min(self._blended + self._blending * size, 1.0)

    def follow(self, step: Step) -> None:
        """The grains move again once the film feels the whole of their last move."""
        gain, size, tolerance = 0.0, step.end - step.start, self.plan.case.time.tolerance
        if self._table.boundary_mobility:
            gain = self._boundary_time(step.end) - self._boundary_time(step.start)
        self._elapsed, self._travel = self._elapsed + gain, self._travel + step.travel
        progress = gain / (tuning.BOUNDARY_WAIT * tolerance) + step.travel / tuning.TAIL_TRAVEL
        self._blended, self._blending, self.longest_step = float(self._blend[0]), progress / size, math.inf
        if self._blended == 1 or progress >= 1:
            speed = self._catch_up(self._film(step.occupied)) * gain / size
            self._blended = self._blend[0] = 0.0
            if self._table.boundary_energy and speed:
                self.longest_step = tuning.BOUNDARY_TRAVEL * math.sqrt(tolerance) / speed

    def _catch_up(self, film: Host) -> float:
        """Returns the speed of the fastest boundary in the film, over Mγ."""
        elapsed, travel, self._elapsed, self._travel = self._elapsed, self._travel, 0.0, 0.0
        count = max(math.ceil(max(elapsed, travel) / self._longest_move), 1)
        move = self._rest._replace(in_film=elapsed / count, in_tail=travel / count, orphan=self._orphan)
        way = sum(self._move(film, move)[0] for _ in range(count)) / self._slope
        self._find_density(film)
        return elapsed and way / elapsed

    def _boundary_time(self, age: float) -> float:
        """τ in ε², when the film is so old."""
        if self._ageing is not self._film_ageing:
            age = self._ageing.age(self._film_ageing.time(age))
        return self._pace * age

    def _film(self, occupied: tuple[range, ...] | None = None) -> Host:
        planes, (x, y, z) = self.slab.planes, occupied or map(range, self.slab.points)
        first, end = (min(max(each - planes.start, 0), len(planes)) for each in (x.start, x.stop))
        box = first, end, y.start, y.stop, math.ceil(z.stop / WIDTH)
        return Host(self._extent, self.arrays["u"][0], self.plan.metric.root, box)

    def _move(self, film: Host, move: Move) -> list[float]:
        """Returns the greatest change of a share in the film, and whether any group has got a grain."""
        move_grains.for_each(self.slab.threads, self._records, film, move, self._lists, self._changes)
        finish_move.for_each(self.slab.threads, self._records, self._changes)
        self.slab.exchange(self.arrays[_LABELS], self._records.shares[: film.box[-1]])
        return self.slab.world.stack(self._changes.found[:, :2].max(axis=0)).max(axis=0).tolist()

    def _find_density(self, film: Host) -> None:
        spacing = tuple(self.slab.spacing.tolist())
        if len(densities := self.arrays[_DENSITY]):
            find_density.for_each(self.slab.threads, self._records, film, spacing, self._lists, *densities)
            self.slab.exchange(densities)

    def _fill_halos(self) -> None:
        self.slab.exchange(*(self.arrays[label] for label in (_LABELS, _SHARES, _DENSITY)))

    def read(self, name: str, part: tuple[slice, slice]) -> Array:
        planes, rows, length = self.slab.shape
        is_3d = self.slab.dimension == 3
        x, y = np.arange(planes)[part[0]].copy(), np.arange(rows)[part[1] if is_3d else slice(None)].copy()
        labels = np.zeros((len(x), len(y), length), np.int32)
        read_labels.for_each(len(x), self._records, x, y, labels)
        inside = self.ground.read(self.plan.unknowns.names[0], part) > 0.5
        return self.ground.on_grid(self.slab.as_grid(labels)) * inside

    def scalars(self) -> dict[str, Any]:
        longest = min(self.longest_step, 1e300)  # JSON has no infinity.
        return {GRAINS: [self._elapsed, self._travel, self._orphan, self._blended, self._blending, longest]}

    def packed_planes(self) -> dict[str, list[Array]]:
        """For each plane: its groups that have grains, their labels, and the shares and densities in use."""
        packed: dict[str, list[Array]] = {key: [] for key in (_LABELS, _SHARES, _DENSITY)}
        for x in range(len(self.slab.planes)):
            labels, shares = self._plane(x)
            filled = labels[..., 0] > 0
            packed[_LABELS].append(np.column_stack([np.argwhere(filled), labels[filled]]).astype(np.int32))
            packed[_SHARES].append(shares[_mixed(labels)])
            density = self.slab.inner(self.arrays[_DENSITY])[:, x].ravel()
            nodes = np.flatnonzero(density)
            packed[_DENSITY].append(np.column_stack([nodes, density[nodes].view(np.int32)]).astype(np.int32))
        return packed

    def restore(self, scalars: Mapping[str, Any], packed: Mapping[str, list[Array]]) -> None:
        self._elapsed, self._travel, self._orphan, *steps = scalars[GRAINS]
        self._blended, self._blending, self.longest_step = steps
        self._blend[0] = self._blended
        for x, (listed, values, nodes) in enumerate(
            zip(*map(packed.__getitem__, (_LABELS, _SHARES, _DENSITY)), strict=True)
        ):
            labels, shares = self._plane(x)
            np.copyto(labels, 0, where=labels != 0)
            labels[listed[:, 0], listed[:, 1]] = listed[:, 2:]
            shares[_mixed(labels)] = values
            densities = self.slab.inner(self.arrays[_DENSITY])[:, x]
            np.copyto(densities, 0, where=densities != 0)
            densities.flat[nodes[:, 0]] = nodes[:, 1].view(np.float32)
        self._fill_halos()

    def _plane(self, x: int) -> tuple[Array, Array]:
        """Views of its labels and shares, indexed (y, group, slot)."""
        labels, shares, rows = self._records.labels[x + 1], self._records.shares[:, x + 1], self.slab.shape[1]
        return labels.reshape(rows, -1, RECORD), shares.reshape(-1, rows, SLOTS, WIDTH).swapaxes(0, 1)


def _mixed(labels: Array) -> Array:
    """The slots whose shares are stored."""
    return (labels[..., :SLOTS] > 0) & (labels[..., 1:2] > 0)
