"""The fields at time zero. Every result is a pure function of the x planes, and so of no split."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from hpcch.case.schema import Case
from hpcch.case.shapes import VALUE_SHAPES, Shape
from hpcch.errors import InputError
from hpcch.findings import Finding
from hpcch.logistic import distance_of
from hpcch.shapes.abridging import kept_nodes
from hpcch.shapes.body import Body
from hpcch.shapes.floor import Floor
from hpcch.shapes.grains.choice import grain_map
from hpcch.shapes.primitives import norm
from hpcch.shapes.sharp_start import SharpStart
from hpcch.shapes.space import Array, PlaneFunction, Space, overlap
from hpcch.substrates.profiles import LEAST_ROOM, free_profile

# With no phase to fill the rest, shapes may leave this much of a node empty, as at a corner where they
# meet, and given fields may miss one by this much, as float32 does.
_MOST_UNFILLED = 0.55
_FIELD_MISFIT = 1e-5
# Where u is this near to 0 or 1, all ways to intersect two profiles agree.
_SATURATED = 1e-9
# Where it is this near, a run's u says more about the bulk's small offset than about a distance.
_TAIL = 0.01


class Start:
    """Builds a case's shapes, and reads and checks the files that they name."""

    def __init__(self, case: Case) -> None:
        if case.epsilon > max(2 * max(case.grid.spacing), max(case.grid.size) / 8):
            raise InputError(
                f"model.epsilon = {case.epsilon:g} is so large that one interface would fill the box. It is "
                f"a length in the units of grid.size, best near the grid spacing {max(case.grid.spacing):g}"
            )
        self.case, self.space = case, Space.of(case)
        self.notes: list[Finding] = []
        listed = {name: entry for name, entry in case.shapes.items() if entry[1]}
        # A coating needs the solid's distance out to its own far side.
        coated = replace(self.space, reach=self.space.reach + min(self.space.coating, max(case.grid.size)))
        frozen = {name: self._body(name, coated, []) for name in case.frozen if name in listed}
        mobile = {
            name: self._body(name, self.space, list(frozen.values())) for name in listed if name not in frozen
        }
        # In the order in which they claim room: frozen before mobile, and given fields first among each.
        order = sorted((frozen | mobile).items(), key=lambda item: (item[0] in mobile, not item[1].is_given))
        self.bodies = dict(order)
        self._frozen = set(frozen)
        self._filler = next((name for name in case.names if name not in listed), None)
        self.patches = [
            (patch.contact_angle, self._drawn(self.space, f"dewetting.patches.{i}.shapes", patch.shapes, []))
            for i, patch in enumerate(case.dewetting.patches if case.dewetting else [])
        ]
        # As with shapes, nothing wraps vertically above a ground.
        on_ground = any(body.has_ground for body in self.bodies.values())
        above = self.space.without_vertical_wrap() if on_ground else self.space
        self.grains = grain_map(case, above, self.notes) if case.grains else None
        everything = [*self.bodies.values(), *(body for _, body in self.patches)]
        kept = kept_nodes(self.space, (span for body in everything for span in body.spans))
        #: The nodes on which the bodies are computed.
        self.abridged = self.space.abridged(kept)
        if self.abridged.points != self.space.points:
            for body in everything:
                body.abridge(kept)
        self._sharp = None
        if self.space.substrate.hides_liquid:
            self._sharp = SharpStart(self.abridged, frozen["solid"], mobile["liquid"], Floor.of(case))

    def _body(self, name: str, space: Space, solids: list[Body]) -> Body:
        return self._drawn(space, *self.case.shapes[name], solids, self.case.names.index(name))

    def _drawn(
        self, space: Space, key: str, shapes: list[Shape], solids: list[Body], stream: int = 0
    ) -> Body:
        bare = None
        if len(shapes) > 1 and shapes[0].shape in VALUE_SHAPES:
            bare = self._free_surface(Body(space, key, shapes[:1], self.notes, solids), solids)
        return Body(space, key, shapes, self.notes, solids, stream, bare)

    def _free_surface(self, given: Body, solids: list[Body]) -> PlaneFunction:
        """Near a given field's free surface, the distance to it. It runs on through the face of the solid."""
        space, sharp = self.space, None
        if solids and space.substrate.hides_liquid:
            whole = space.abridged(tuple(map(np.arange, space.points)))
            sharp = SharpStart(whole, solids[0], given, Floor.of(self.case))

        def distance(planes: range) -> Array:
            _require_phase_field(given, u := given.values(planes), planes)
            if sharp:
                stored = sharp.fields(planes)
                place = space.substrate.floor, space.nodes(-1), space.epsilon
                u = free_profile(stored["liquid"], stored["solid"], *place)[0]
            elif solids:
                u = u / np.maximum(1 - sum(solid.values(planes) for solid in solids), LEAST_ROOM)
            return distance_of(u.clip(_TAIL, 1 - _TAIL), space.epsilon)

        return distance

    def fields(self, planes: range) -> dict[str, Array]:
        """Every field on these x planes, as a run stores it."""
        fields = self.abridged_fields(self.abridged.standing_for(planes))
        return {name: self._in_full(values, planes) for name, values in fields.items()}

    def contact_cosine(self, planes: range) -> Array | None:
        """cos θ on these x planes, or None if the angle is the same everywhere."""
        cosine = self.abridged_cosine(self.abridged.standing_for(planes))
        return None if cosine is None else self._in_full(cosine, planes)

    def abridged_fields(self, planes: range) -> dict[str, Array]:
        """`fields` on some planes of the abridged space."""
        fields = {name: np.empty(self.abridged.block(planes)) for name in self.case.names}
        for chunk in self.abridged.chunks(planes):
            for name, values in self._share_out(chunk).items():
                fields[name][chunk.start - planes.start : chunk.stop - planes.start] = values
        return fields

    def abridged_cosine(self, planes: range) -> Array | None:
        if self.case.dewetting is None or not self.patches:
            return None
        cosine = np.full(self.abridged.block(planes), math.cos(math.radians(self.case.dewetting.angle)))
        for chunk in self.abridged.chunks(planes):
            part = cosine[chunk.start - planes.start : chunk.stop - planes.start]
            for angle, body in self.patches:
                cover = body.values(chunk, underside=False)
                _require_phase_field(body, cover, chunk)
                part += np.clip(cover, 0, 1) * (math.cos(math.radians(angle)) - part)
        return cosine

    def _in_full(self, block: Array, planes: range) -> Array:
        sources = self.abridged.sources(0)[planes.start : planes.stop]
        block = self.abridged.spread(block, range(block.ndim - 1, 0, -1))
        return block if len(block) == len(planes) else block[sources - sources[0]]

    def _share_out(self, planes: range) -> dict[str, Array]:
        for body in self.bodies.values():
            if body.is_given:
                _require_phase_field(body, body.values(planes), planes)
        if self._sharp:
            return self._sharp.fields(planes)
        fields: dict[str, Array] = {}
        earlier: list[Body] = []
        taken = np.zeros(self.abridged.block(planes))
        # What frozen undersides leave free. Shapes that are sunk into a ground must not show up there.
        buried = np.zeros_like(taken)
        for name, body in self.bodies.items():
            values = body.values(planes)
            if body.is_random:
                values = values * np.clip(1 - taken, 0, 1)
            elif earlier and body.is_geometric:
                room = np.clip(1 - taken - buried, 0, 1)
                values = self._clip(body, values, room, earlier, planes)
            if body.has_underside and name in self._frozen:
                buried += np.maximum(body.values(planes, underside=False) - values, 0)
            fields[name] = values
            taken += values
            earlier.append(body)
        if self._filler is not None:
            rest = 1 - taken
            exact = any(body.is_given for body in earlier)
            fields[self._filler] = rest if exact else np.maximum(rest, 0)
        elif not self.case.dewetting:
            self._fill(fields, 1 - taken, planes)
        return fields

    def _clip(self, body: Body, values: Array, room: Array, earlier: Sequence[Body], planes: range) -> Array:
        """The part of a body that lies in the room which earlier ones leave."""
        clipped = values * room
        meeting = (np.abs(values - 0.5) < 0.5 - _SATURATED) & (np.abs(room - 0.5) < 0.5 - _SATURATED)
        others = [other for other in earlier if not other.is_random]
        if others and meeting.any():
            nodes = np.argwhere(meeting)
            own = self.abridged.gradient(body.distance(planes, 1), nodes)
            taken = self.abridged.gradient(reduce(np.minimum, [b.distance(planes, 1) for b in others]), nodes)
            # Midway between two faces a distance has no gradient, and the cosine fades to zero.
            lengths = np.maximum(norm(list(own)), 0.5) * np.maximum(norm(list(taken)), 0.5)
            cosine = np.clip(-(own * taken).sum(axis=0) / lengths, -1, 1)
            clipped[meeting] = np.minimum(overlap(values[meeting], room[meeting], cosine), room[meeting])
        return clipped

    def _fill(self, fields: dict[str, Array], unfilled: Array, planes: range) -> None:
        """Make the phases sum to one when none fills the rest."""
        yielding = {
            name: body.values(planes) + 1e-30
            for name, body in self.bodies.items()
            if not body.is_given and name not in self._frozen
        }
        least, most = (-0.05, _MOST_UNFILLED) if yielding else (-_FIELD_MISFIT, _FIELD_MISFIT)
        if any(body.is_random for body in self.bodies.values()):
            most = _FIELD_MISFIT
        wrong = (unfilled < least) | (unfilled > most)
        if wrong.any():
            first = zip(self.abridged.kept, _first_node(wrong, planes), strict=True)
            node = tuple(int(kept[index]) for kept, index in first)
            raise InputError(
                f"the phases sum to {1 - unfilled[wrong][0]:.6g} at node {node}, and "
                "must sum to one. Make them fill the box, or leave one phase without shapes so that it "
                "fills the rest"
            )
        total = sum(yielding.values())
        for name, weight in yielding.items():
            fields[name] = fields[name] + unfilled * (weight / total)


def _first_node(where: np.ndarray, planes: range) -> tuple[int, ...]:
    x, *rest = np.unravel_index(where.argmax(), where.shape)
    return (planes.start + int(x), *map(int, rest))


def _require_phase_field(body: Body, values: Array, planes: range) -> None:
    wrong = ~((values >= -1) & (values <= 2))
    if wrong.any():
        value = values[wrong][0]
        shown = "NaN" if np.isnan(value) else f"{value:g}"
        cure = "Rescale it" if np.isfinite(value) else "Replace such values"
        raise InputError(
            f"{body.key}.0: {body.shapes[0].file or 'values'} holds {shown} at node "
            f"{_first_node(wrong, planes)}. {cure}: a field is u, which runs from 0 outside the phase "
            "to 1 inside"
        )
