"""Finding the fins, walls and wires of a mesh that are thinner than the grid's spacing."""

import math

import numpy as np

from hpcch.readers.notes import Notes
from hpcch.readers.triangles import area_of
from hpcch.shapes.from_files.piercing import pierce
from hpcch.shapes.space import Array, Space

# Lengths are in spacings. A plate of exactly one spacing passes.
_THIN = 0.98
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
    places, thickness, thick = (np.concatenate(parts) for parts in zip(*found, strict=True))
    kept = (((places >= 0) & (places <= np.subtract(space.points, 1))) | space.periodic).all(1)
    if kept.any():
        kept &= np.isinf(KDTree(thick, balanced_tree=False).query(places, distance_upper_bound=_LIP)[0])
    places, thickness = places[kept], thickness[kept]
    if len(places) * pitch**2 < _LEAST_AREA:
        return
    typical = np.argsort(thickness)[len(thickness) // 2]
    where = ", ".join(f"{length:.4g}" for length in places[typical] % space.points * space.spacing)
    notes.warn(
        "a part is too thin for the grid, and may vanish or get holes: it is "
        f"{thickness[typical]:.2g} spacings thick near ({where})",
        "Raise grid.points, or thicken the part",
        "resolution",
    )


def _chords(corners: Array, frame: Array, pitch: float) -> tuple[Array, Array, Array]:
    """Along the frame's z: the middles of thin chords, their thickness, and the ends of thick ones."""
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
    thickness = (places[last, 2] - places[first, 2]) * steepness
    opposite = (normals[first] * normals[last]).sum(1) < -_PARALLEL
    # A grazing line measures badly, and one of the three directions is always steeper than this.
    steep = steepness > 0.55
    thin = steep & opposite & (thickness > _TOUCH / 10) & (thickness < _THIN)
    thick = np.concatenate([ends[steep & (thickness >= _THIN)] for ends in (first, last)])
    middles = (places[first[thin]] + places[last[thin]]) / 2
    return middles @ frame.T, thickness[thin], places[thick] @ frame.T
