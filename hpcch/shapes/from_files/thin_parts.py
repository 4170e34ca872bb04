"""Finding the fins, wires and grains of a mesh that can slip between the grid's nodes."""

import math

import numpy as np

from hpcch.readers.meshes.triangles import area_of
from hpcch.readers.notes import Notes
from hpcch.shapes.from_files.piercing import pierce
from hpcch.shapes.space import Array, Space

# Lengths are in spacings. A plate of exactly one passes. A wire must span a cell's face, a grain the cell.
_PLATE, _WIRE, _GRAIN = 0.98, math.sqrt(2), math.sqrt(3)
# The two sides of a thin part are within 25° of parallel. Those of an ordinary edge or corner are not.
_PARALLEL = math.cos(math.radians(25))
# A lip that stays this close to a thick part is only an edge, and is rounded as all edges are.
_LIP = 1.25
# The tip of a cone has less thin area than this.
_LEAST_AREA = 0.5
# The probing lines lie this close, or as close as keeps their crossings to about _MOST_CROSSINGS.
_FINEST_PITCH = 0.25
_MOST_CROSSINGS = 200_000
# Bodies that are this close touch, and count as one.
_TOUCH = 0.01
_BATCH = 2**9


def warn_of_thin_parts(corners: Array, space: Space, notes: Notes) -> None:
    """`corners` are in nodes. Thickness is measured along lines, so the place of the nodes plays no part."""
    from scipy.spatial import KDTree
    from scipy.spatial.transform import Rotation

    pitch = max(_FINEST_PITCH, math.sqrt(area_of(corners) / 2 / _MOST_CROSSINGS))
    # Slanted lines cannot all miss a wire that runs along an axis.
    slant = Rotation.from_euler("xyz", (0.23, 0.31, 0.17)).as_matrix()
    found = [_chords(corners, np.roll(slant, turn, 1), pitch) for turn in range(3)]
    ends, normals, length, thickness, opposite = (np.concatenate(parts) for parts in zip(*found, strict=True))
    places = ends.mean(1)
    wire = opposite & (thickness < _WIRE)
    if wire.any():
        # Unlike a plate, a wire is narrow in a second direction too.
        gaps, near = KDTree(places[wire]).query(places[wire], 8, distance_upper_bound=0.6)
        cosines = np.einsum("ij,ikj->ik", normals[wire], normals[wire].take(near, 0, mode="clip"))
        wire[wire] = ((np.abs(cosines) < 0.7) & np.isfinite(gaps)).any(1)
    kept = np.zeros(len(places), bool)
    for thin, thick, reach in (
        (opposite & (thickness < _PLATE), thickness >= _PLATE, _LIP),
        (wire, thickness >= _WIRE, _LIP),
        # Every edge has short chords too, but long ones lie within a few lines of them.
        (~opposite & (length < _GRAIN) & (thickness > 0), length >= _GRAIN, _LIP + 4 * pitch),
    ):
        if thin.any():
            tree = KDTree(ends[thick].reshape(-1, 3), balanced_tree=False)
            kept[thin] |= np.isinf(tree.query(places[thin], distance_upper_bound=reach)[0])
    kept &= (((places >= 0) & (places <= np.subtract(space.points, 1))) | space.periodic).all(1)
    places, thickness = places[kept], np.where(opposite, thickness, length)[kept]
    if len(places) * pitch**2 < _LEAST_AREA:
        return
    typical = np.argsort(thickness)[len(thickness) // 2]
    where = ", ".join(f"{length:.4g}" for length in places[typical] % space.points * space.spacing)
    notes.add("thin_part", spacings=thickness[typical]).warning(
        "a part is too thin for the grid, and may vanish or get holes: it is "
        f"{thickness[typical]:.2g} spacings thick near ({where})",
        "Raise grid.points, or thicken the part",
    )


def _chords(corners: Array, frame: Array, pitch: float) -> tuple[Array, ...]:
    """Along the frame's z: each chord's ends, normal, length and thickness, and if its sides are parallel."""
    places, normals = pierce(corners @ frame / pitch, 2, [(-np.inf, np.inf)] * 3, _BATCH)
    enters = -np.sign(normals[:, 2])
    order = np.lexsort((places[:, 2] - enters * _TOUCH / pitch, places[:, 1], places[:, 0]))
    places, normals, enters = places[order] * pitch, normals[order], enters[order]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    # Every line leaves the bodies that it enters, so one count serves all lines. It skips buried faces.
    inside = np.cumsum(enters) != 0
    first, last = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2).T
    first, last = first[last < len(places)], last[last < len(places)]
    steepness = np.abs(normals[first, 2])
    length = places[last, 2] - places[first, 2]
    # A grazing line measures badly, and one of the three directions is always steeper than this.
    thickness = np.where((steepness > 0.55) & (length * steepness > _TOUCH / 10), length * steepness, np.nan)
    opposite = (normals[first] * normals[last]).sum(1) < -_PARALLEL
    return places[np.c_[first, last]] @ frame.T, normals[first] @ frame.T, length, thickness, opposite
