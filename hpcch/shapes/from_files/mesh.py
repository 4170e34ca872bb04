"""A triangle mesh on the grid: which nodes it holds, and where it crosses the grid's lines."""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hpcch.case.file_shapes import Mesh
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.readers.arrays import Flags, Indices
from hpcch.readers.meshes.triangles import read_triangles
from hpcch.readers.notes import Notes
from hpcch.shapes.from_files.contour import Cut, signed_distance
from hpcch.shapes.from_files.piercing import pierce
from hpcch.shapes.from_files.placement import shift_into_box
from hpcch.shapes.from_files.thin_parts import warn_of_thin_parts
from hpcch.shapes.space import Array, PlaneFunction, Space

# In spacings. The nodes are tested a little off their places, because the faces of a drawing often pass
# right through them, and STL's single precision leaves hair cracks between the tiles of a periodic solid.
_NUDGE = np.array([1.13e-3, 1.41e-3, 1.73e-3])
_BATCH = 2**12


def load_mesh(shape: Mesh, space: Space, notes: Notes) -> PlaneFunction:
    from scipy.spatial.transform import Rotation

    if space.dimension != 3:
        raise InputError(f'{shape.file}: a mesh needs a 3D grid; in 2D, give a picture with shape = "voxels"')
    scale = shape.scale
    if shape.unit:
        if not space.unit:
            raise InputError(f'{shape.file}: unit needs a unit to convert to, such as [units] length = "nm"')
        scale *= METRES[shape.unit] / METRES[space.unit]
    corners = read_triangles(shape.file, notes) * scale
    if shape.rotate:
        corners = corners @ Rotation.from_euler("xyz", shape.rotate, degrees=True).as_matrix().T
    corners += shift_into_box(shape, corners.min((0, 1)), corners.max((0, 1)), space, "scale and unit", notes)
    corners = corners / space.spacing - _NUDGE
    warn_of_thin_parts(corners, space, notes)
    cut = partial(_cut, corners, corners[..., 0].min(1), corners[..., 0].max(1), space)
    return signed_distance(cut, space, space.coating)


def _cut(corners: Array, lowest: Array, highest: Array, space: Space, planes: range) -> Cut:
    """`corners` are in nodes; `lowest` and `highest` are each triangle's bounds in x."""
    # The plane before is needed for the edges along x.
    window = range(planes.start - 1, planes.stop)
    count = space.points[0]
    images = [0]
    if space.periodic[0]:
        first = math.floor((lowest.min() - window.stop) / count)
        last = (highest.max() - window.start) // count
        images = [count * image for image in range(first, int(last) + 1)]
    shape = (len(window), *space.points[1:])
    wraps = np.array([False, *space.periodic[1:]])
    bounds = [(-np.inf, np.inf) if wrap else (0, n) for n, wrap in zip(shape, wraps, strict=True)]

    starts = [window.start + image for image in images]
    parts = [corners[(highest >= x - 1) & (lowest <= x + len(window))] - (x, 0, 0) for x in starts]
    near = np.concatenate(parts)
    hits = [pierce(near, axis, bounds, _BATCH) for axis in range(3)]

    inside = _winding(hits[2][0], hits[2][1], shape, wraps) != 0
    places, normals = [], []
    for axis, (where, facing) in enumerate(hits):
        at_mirror = axis == 0 and planes.start == 0 and not space.periodic[0]
        kept = _exposed(where, axis, inside, wraps, first_plane=2 if at_mirror else 1)
        places.append(where[kept] + _NUDGE + (window.start, 0, 0))
        normals.append(facing[kept] / space.spacing)
    return Cut(inside[1:], np.concatenate(places), np.concatenate(normals))


def _nodes_after(places: Array, shape: tuple[int, ...], wraps: Flags) -> Indices:
    nodes = np.ceil(places).astype(np.int64)
    return np.where(wraps, nodes % shape, nodes)


def _winding(places: Array, normals: Array, shape: tuple[int, ...], wraps: Flags) -> NDArray[np.int16]:
    """How many bodies hold each node, counted from the crossings of the vertical line below it."""
    i, j, k = _nodes_after(places, shape, wraps).T
    enters = -np.sign(normals[:, 2]).astype(np.int16)
    changes = np.zeros((*shape[:2], shape[2] + 1), np.int16)
    np.add.at(changes, (i, j, k.clip(0, shape[2])), enters)
    if wraps[2]:
        turns = np.ceil(places[:, 2]) // shape[2]
        np.add.at(changes, (i, j, 0), -enters * turns.astype(np.int16))
    return changes.cumsum(2, dtype=np.int16)[..., :-1]


def _exposed(places: Array, axis: int, inside: Flags, wraps: Flags, first_plane: int) -> Indices:
    """On each edge between an inside and an outside node, the crossing that is nearest to the outside."""
    after = _nodes_after(places, inside.shape, wraps)
    before = after - np.eye(3, dtype=int)[axis]
    valid = ((before >= 0) | wraps).all(1) & (after < inside.shape).all(1) & (after[:, 0] >= first_plane)
    index = np.flatnonzero(valid)
    index = index[inside[tuple(after[index].T)] != inside[tuple(before[index].T)]]
    nodes = tuple(after[index].T)
    back = np.ceil(places[index, axis]) - places[index, axis]
    order = np.argsort(np.where(inside[nodes], -back, back), kind="stable")
    edges = np.asarray(np.ravel_multi_index(nodes, inside.shape))
    return index[order[np.unique(edges[order], return_index=True)[1]]]
