"""The phases of a 3D state as coloured bodies, cut open at the walls of the box."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.colors import to_rgb
from scipy import ndimage
from skimage.measure import marching_cubes

from hpcch.measure.branch import unit
from hpcch.measure.lattice import Floats, located
from hpcch.pictures.raster import Triangles, joined

# A noisy mixture is drawn from a coarser grid rather than with more crossed cell edges than this.
_MOST_CROSSINGS = 250_000
_FAR = 6.0
# Smoothing and differences reach fewer nodes than this beyond a body.
_SMOOTHED = 8


def bodies(
    fields: Mapping[str, Floats],
    coordinates: Sequence[Floats],
    colours: Mapping[str, str],
    solids: Sequence[str],
    cell: float,
    sharp: bool = False,
    painted: bool = False,
    patterned: str | None = None,
) -> tuple[Triangles, bool]:
    """Surfaces of the coloured phases, and whether a layer at the top of the box was left out.

    `fields` has every phase, on nodes at `coordinates`; `cell` is the spacing in ε. On a `sharp` solid
    the liquid's profile runs on into the solid. The free surface of a `painted` body takes its colours
    from its normals. A pattern will lie on the `patterned` phase.
    """
    solid = sum((fields[name] for name in solids), np.zeros_like(next(iter(fields.values()))))
    # A liquid reaches a little into the solid, so that no crack shows between the two. A sharp corner is
    # ragged on the grid, so it lies a whole cell deep.
    overlap = float(np.tanh(cell / 2)) if sharp else 0.1
    depths = {name: _depth(name, fields, solids, solid, overlap) for name in colours}
    removals = [_remove_ceiling(depth, name in solids) for name, depth in depths.items()]
    moving = {name: field for name, field in fields.items() if name not in solids}
    # The depth below the free surface alone, whose normals do not turn into those of the wetted face.
    free = {name: _depth(name, moving, (), 0 * solid, 0) for name in colours if painted and name in moving}
    while _crossings(list(depths.values())) > _MOST_CROSSINGS and min(map(len, coordinates)) > 8:
        kept = [np.unique(np.r_[0 : len(axis) : 2, len(axis) - 1]) for axis in coordinates]
        depths = {name: depth[np.ix_(*kept)] for name, depth in depths.items()}
        free = {name: depth[np.ix_(*kept)] for name, depth in free.items()}
        coordinates = [axis[nodes] for axis, nodes in zip(coordinates, kept, strict=True)]
    filled = np.any([depth > 0 for depth in depths.values()], axis=0)
    crowding = ndimage.gaussian_filter(filled[::2, ::2, ::2].astype(np.float32), 2.0, mode="nearest")
    parts = [
        _body(depth, coordinates, colours[name], crowding, cell, free.get(name), name == patterned)
        for name, depth in depths.items()
        if depth.max() > 0
    ]
    return joined(parts), any(removals)


def _depth(
    name: str, fields: Mapping[str, Floats], solids: Sequence[str], solid: Floats, overlap: float
) -> Floats:
    """About the distance into a phase, in ε. Unlike u it is linear across an interface one cell wide."""
    frozen = name in solids
    lead = 2 * solid - 1 if frozen else 1 - 2 * solid
    if not frozen:
        lead += overlap
    for other, field in fields.items():
        if other != name and (other in solids) == frozen:
            np.minimum(lead, fields[name] - field, out=lead)
    limit = float(np.tanh(_FAR / 2))
    return 2 * np.arctanh(lead.clip(-limit, limit, out=lead), out=lead)


def _remove_ceiling(depth: Floats, frozen: bool) -> bool:
    """Clear what hangs from the top of the box and hides the rest: a lid, or a layer's periodic underside."""
    if depth[..., -1].max() <= 0:
        return False
    labels, _ = ndimage.label(depth > 0)
    removed = False
    for label, (_, _, heights) in enumerate(ndimage.find_objects(labels), 1):
        if heights.stop == depth.shape[2] and heights.start > 0:
            thin = heights.start > 0.9 * depth.shape[2]
            cover = np.mean(labels[..., -1] == label)
            if cover > 0.9 or (frozen and (thin or cover > 0.25)):
                depth[labels == label] = -_FAR
                # A sliver of underside is not worth a note.
                removed |= not thin
    return removed


def _crossings(depths: Sequence[Floats]) -> int:
    return sum(int(np.count_nonzero(np.diff(depth > 0, axis=axis))) for depth in depths for axis in range(3))


def _body(
    depth: Floats,
    coordinates: Sequence[Floats],
    colour: str,
    crowding: Floats,
    cell: float,
    free: Floats | None,
    patterned: bool,
) -> Triangles:
    # A film or a floor fills few of the layers.
    layers = slice(np.flatnonzero((depth > 0).any(axis=(0, 1)))[-1] + _SMOOTHED)
    depth, coordinates = depth[..., layers], [*coordinates[:2], coordinates[2][layers]]
    if cell > 3:
        # The profile no longer reaches the next node, which would leave terraces.
        smooth = ndimage.gaussian_filter(depth, 0.6, mode="nearest")
        depth = smooth if smooth.max() > 0 else depth
    # The padding closes each body; flattening it onto the walls makes clean cuts. None is seen from below.
    padded = np.pad(depth, ((1, 1), (1, 1), (0, 1)), constant_values=-_FAR)
    nodes, faces, _, _ = marching_cubes(padded, 0.0, gradient_direction="ascent")
    last = np.array(depth.shape) - 1
    nodes = (nodes - np.array([1, 1, 0], np.float32)).clip(0, last)
    points = located(nodes, coordinates)
    smooth = ndimage.gaussian_filter(depth, 0.6 if cell <= 2 else 1.0, mode="nearest")
    normals, painted = _normals(smooth, nodes, coordinates, 1.0), np.zeros(len(nodes), bool)
    if free is not None:
        painted = interpolated(free, nodes) < max(1.0, cell)
        # Smoothing would widen every edge into a band of another family.
        normals[painted] = _normals(free, nodes[painted], coordinates, 0.5 if cell <= 2 else 1.0)
    # Creases get less light, which shows where a drop touches the solid.
    exposure = 1 - 1.1 * (interpolated(crowding, (nodes + 3 * normals) / 2) - 0.27).clip(0, 0.45)
    tint = np.array(to_rgb(colour))
    parts, on_wall, marks = [], np.zeros(len(faces), bool), np.full(len(nodes), patterned)
    for axis in range(3):
        for wall, outwards in ((0, -1.0), (last[axis], 1.0)):
            cut = (nodes[:, axis] == wall)[faces].all(axis=1)
            on_wall |= cut
            used, renumbered = np.unique(faces[cut], return_inverse=True)
            flat = np.tile(outwards * np.eye(3)[axis], (len(used), 1))
            tints = np.tile(tint, (len(used), 1))
            cap = points[used], flat, tints, renumbered.reshape(-1, 3)
            parts.append(Triangles(*cap, np.zeros(len(used)), marks[used]))
    tints = (exposure * ~painted)[:, None] * tint
    return joined([Triangles(points, normals, tints, faces[~on_wall], exposure * painted, marks), *parts])


def _normals(depth: Floats, nodes: Floats, coordinates: Sequence[Floats], reach: float) -> Floats:
    """Outward, from differences over `reach` cells each way."""
    steps = np.array([np.median(np.diff(axis)) for axis in coordinates])
    ways = reach * np.eye(3)
    slopes = [interpolated(depth, nodes - way) - interpolated(depth, nodes + way) for way in ways]
    return unit(np.column_stack(slopes) * (steps.min() / steps))


def interpolated(field: Floats, nodes: Floats) -> Floats:
    return ndimage.map_coordinates(field, nodes.T, order=1, mode="nearest")
