"""The extremes that one rank finds in its planes of the start, on the nodes that stand for all.

Only the least or the greatest of each is used, or the set as a whole, so the ranks' results merge to the same
on any split.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import reduce
from typing import Any

import numpy as np

from hpcch.case.schema import shape_kinds
from hpcch.case.shapes import Function
from hpcch.checks.crystal import crystal_at_walls
from hpcch.checks.thickness import THINNEST_FILM, SharpSolid, halo_for, thin_places
from hpcch.checks.underside import underside_gap
from hpcch.logistic import distance_of, profile
from hpcch.shapes.space import Array, Window
from hpcch.shapes.start import Start
from hpcch.substrates.profiles import free_profile

# What the liquid-only model's two fields leave.
VAPOR = "vapor"
#: For each thing that is looked for, its extremes in each chunk of planes.
Extremes = defaultdict[Hashable, set[Any]]


def merged(parts: Iterable[Extremes]) -> Extremes:
    whole: Extremes = defaultdict(set)
    for part in parts:
        for key, values in part.items():
            whole[key] |= values
    return whole


def find_extremes(start: Start, planes: range) -> Extremes:
    """Look at these x planes of the start. InputError if they cannot be used."""
    space, case, kept = start.abridged.closed_up(), start.case, start.abridged.kept
    found: Extremes = defaultdict(set)
    names = [*case.names, VAPOR] if case.dewetting else case.names
    limits, floor = space.substrate.limits, space.substrate.floor

    def depths(chunk: range) -> Array:
        fields = start.abridged_fields(chunk)
        if case.dewetting:
            fields[VAPOR] = 1 - fields["liquid"] - fields["solid"]
        _note_values(found, start, fields, chunk)
        if case.crystal:
            ends = np.searchsorted(start.abridged.sources(0), [chunk.start, chunk.stop])
            found["at walls"].update(crystal_at_walls(case, fields, range(*ends)))
        if limits:
            fields = _free_fields(found, start, fields)
        _note_touching(found, start, fields, chunk)
        # Half precision, because a halo of several ε is held.
        return np.stack([distance_of(fields[name], -1.0).astype(np.float16) for name in names], axis=1)

    window = Window(space, depths)
    mixed = shape_kinds(case) & {"random", "porous"}
    halo = 1 if mixed else halo_for(space, THINNEST_FILM)
    for chunk in space.chunks(range(*np.searchsorted(kept[0], [planes.start, planes.stop]))):
        blocks = dict(zip(names, window(chunk, halo).swapaxes(0, 1), strict=True))
        solid = reduce(np.maximum, [blocks[name] for name in case.frozen]) if case.frozen else None
        for name, block in blocks.items():
            body, frozen, sharp = start.bodies.get(name), name in case.frozen, None
            if frozen and floor is not None:
                continue
            if limits and not frozen:
                heights, film = -blocks["solid"] if floor is None else floor, limits.starting_film
                spared = body is not None and space.substrate.spares_films
                sharp = SharpSolid(heights, film if body else limits.gap, limits.cap, spares_films=spared)
            if body and (body.is_given or any(isinstance(shape, Function) for shape in body.shapes)):
                # Within a sharp solid u means nothing.
                shown = np.minimum(block, -blocks["solid"]) if sharp else block
                _note_steps(found, start, name, shown[halo - 1 : len(block) - halo], chunk)
            limit = space.substrate.thinnest_solid if frozen else THINNEST_FILM
            pockets = None if body else solid
            if not mixed and len(rows := thin_places(space, block, chunk, limit, pockets, sharp)):
                # Of equally thin places, the first is taken.
                row = rows[rows[:, 0].argmin()]
                for axis, step in enumerate(space.spacing):
                    row[1 + axis] = kept[axis][round(row[1 + axis] / step)] * step
                place = tuple(row.tolist())
                found["thin", name].add((place[0], chunk.start, place))
    return found


def _free_fields(found: Extremes, start: Start, fields: dict[str, Array]) -> dict[str, Array]:
    """Those of a sharp substrate as profiles of width ε, which overlap. Notes how level the solid is."""
    space = start.abridged
    stored = fields["liquid"], fields["solid"]
    u, heights = free_profile(*stored, space.substrate.floor, space.nodes(-1), space.epsilon)
    heights = np.broadcast_to(heights, u.shape)
    buried = heights < 0.1
    first = buried.argmin(axis=-1)
    tops = space.nodes(-1)[first] - space.epsilon * np.take_along_axis(heights, first[..., None], -1)[..., 0]
    is_ground = np.all((first > 0) & (first == buried.sum(axis=-1)))
    found["solid's top"] |= {tops.min(), tops.max() if is_ground else np.inf}
    return {"liquid": u, "solid": profile(heights, 1.0), VAPOR: 1 - u}


def _note_values(found: Extremes, start: Start, fields: dict[str, Array], planes: range) -> None:
    space, frozen = start.abridged, start.case.frozen
    solid = sum((fields[name] for name in frozen), np.zeros(space.block(planes)))
    for name, values in fields.items():
        found["u", name] |= {values.min(), values.max()}
        if name in frozen or name not in start.bodies or start.bodies[name].is_random:
            continue
        present = values > 0.5
        for axis in range(space.dimension):
            indices = np.flatnonzero(present.any(axis=tuple(set(range(space.dimension)) - {axis})))
            nodes = np.isin(space.sources(axis), indices + (planes.start if axis == 0 else 0))
            found["occupied", name, axis].update(np.flatnonzero(nodes).tolist())
        gap = underside_gap(values, solid, space.spacing[-1], space.substrate.floor is not None)
        found["underside", name].add(gap)


def _note_touching(found: Extremes, start: Start, fields: dict[str, Array], planes: range) -> None:
    """How much of the liquid and of each patch lies on the solid's surface."""
    if not start.case.dewetting:
        return
    liquid, solid = fields["liquid"], fields["solid"]
    if not start.bodies["liquid"].is_random:
        room = 1 - solid if start.space.substrate.hides_liquid else 1
        found["contact"].add((liquid * room * solid).max())
    if start.space.substrate.hides_liquid and start.bodies["liquid"].is_given:
        rest = 1 - solid - start.bodies["liquid"].values(planes)
        found["rest in the solid"].add(rest.min(where=solid > 0.5, initial=0))
    for _, patch in start.patches:
        cover = patch.values(planes, underside=False)
        found["patch", patch.key].add((4 * solid * (1 - solid) * cover).max())
        found["patch below", patch.key].add(cover.max(where=abs(solid - 0.6) <= 0.3, initial=0))
    if start.patches:
        start.abridged_cosine(planes)


def _note_steps(found: Extremes, start: Start, name: str, block: np.ndarray, planes: range) -> None:
    """The largest change of u from node to node, across each wall and within the box.

    `block` is the depth, and begins one plane early.
    """
    values = profile(block.astype(float), -1.0)
    space = start.space if start.space.substrate.floor is None else start.space.without_vertical_wrap()
    for axis in range(space.dimension):
        own = values
        if axis > 0:
            own = values[1:].take(space.around(axis, range(values.shape[axis]), 1)[:-1], axis)
        steps = np.abs(np.diff(own.swapaxes(0, axis), axis=0))
        if axis > 0 or planes.start == 0:
            found["wall step", name, axis].add(steps[0].max())
            steps = steps[1:]
        found["step", name].add(steps.max(initial=0))
