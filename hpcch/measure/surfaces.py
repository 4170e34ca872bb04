"""A phase's surface as a file for other programs: STL or PLY in 3D, an outline in 2D."""

from pathlib import Path

import numpy as np
from skimage.measure import find_contours, marching_cubes

from hpcch.errors import InputError
from hpcch.measure.files import require_suffix, write_table
from hpcch.measure.grain_labels import spread_labels
from hpcch.measure.interfaces import bounds
from hpcch.measure.lattice import Floats, Integers, distance_from, located
from hpcch.measure.sizes import filling
from hpcch.measure.state import State
from hpcch.readers.meshes.triangles import normals_of
from hpcch.writing import Target, replacing

# Keeps vertices off the nodes, where several would coincide.
_LEAST_DEPTH = 0.01


def save_surface(path: Target, state: State, phase: str | None = None) -> Path:
    """Write the closed surface of a phase (by default the first that moves), cut at the walls of the box.

    In 3D the path ends in .stl or .ply. In 2D it ends in .csv, and gets the columns loop, x and y. Each point
    of a phase with grains has its label too, as `grain`, except in STL.
    """
    suffixes = ("stl", "ply") if state.dimension == 3 else ("csv",)
    suffix = require_suffix(path, suffixes, f"a {state.dimension}D surface")
    phase = state._phase(phase)
    depth, places = _padded_depth(state, phase)
    lattice, (below, above) = state._lattice, state._padding
    # What was added beyond the walls is flattened onto them.
    bottom = state.epsilon * lattice.low[2]
    lowest = np.array([*[-np.inf] * (state.dimension - 1), bottom if below else -np.inf])
    if phase in state.solids and above:
        depth[..., -above - 2 :] = -1
    if depth.max() <= 0 or state._integrals.get(phase, 1) < 1e-6:
        raise InputError(f"{phase!r} fills no part of this snapshot, so it has no surface")

    if state.dimension == 2:
        contours = find_contours(depth, 0.0, positive_orientation="high")
        loops = [np.maximum(located(loop - 1, places), lowest) for loop in contours]
        rows = [(number, *point) for number, loop in enumerate(loops, 1) for point in loop.tolist()]
        if phase != state._grained:
            return write_table(path, [("loop", "x", "y"), *rows])
        labels = _labels_at(state, np.concatenate(loops)).tolist()
        rows = [(*row, label) for row, label in zip(rows, labels, strict=True)]
        return write_table(path, [("loop", "x", "y", "grain"), *rows])
    nodes, faces, _, _ = marching_cubes(depth, 0.0, gradient_direction="ascent")
    # Flattening the padding onto the walls makes some vertices coincide along the edges of the box.
    points = np.maximum(located(nodes - 1, places), lowest)
    points, merged = np.unique(points.astype("<f4"), axis=0, return_inverse=True)
    faces = merged.ravel()[faces]
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    with replacing(path) as draft:
        if suffix == "stl":
            draft.write_bytes(_stl(points, faces))
        else:
            draft.write_bytes(
                _ply(points, faces, _labels_at(state, points) if phase == state._grained else None)
            )
    return Path(path)


def _labels_at(state: State, points: Floats) -> Integers:
    """Those of the nearest nodes, for points in the case's units."""
    assert state._grains is not None
    lattice, places = state._lattice, np.zeros((len(points), 3))
    places[:, lattice.axes] = points / state.epsilon
    nodes, weights = lattice.stencil(places - state._origin)
    labels = spread_labels(state._grains, filling(state, state._grained), lattice).ravel()[nodes]
    return labels[np.where(labels, weights, -1).argmax(axis=0), np.arange(len(points))]


def _padded_depth(state: State, phase: str) -> tuple[Floats, list[Floats]]:
    """The depth inside the phase from wall to wall, in one layer of outside; and its nodes' coordinates."""
    lattice = state._lattice
    lead = np.ones(lattice.points, np.float32)
    for level, sign in bounds(state, phase):
        np.minimum(lead, sign * level.lead(), out=lead)
    depth = distance_from(lead if state.dimension == 3 else lead[:, 0])
    depth = np.where(depth > 0, depth.clip(_LEAST_DEPTH), depth.clip(None, -_LEAST_DEPTH))
    nodes, places = zip(*(lattice.to_the_walls(axis) for axis in lattice.axes), strict=True)
    origin = state._origin[list(lattice.axes)]
    placed = [state.epsilon * (along + first) for along, first in zip(places, origin, strict=True)]
    return np.pad(depth[np.ix_(*nodes)], 1, constant_values=-1), placed


def _stl(points: Floats, faces: Integers) -> bytes:
    corners = points[faces].astype(float)
    normals = normals_of(corners)
    records = np.zeros(len(faces), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])
    records["normal"] = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    records["corners"] = corners
    return b"hpcch".ljust(80) + len(faces).to_bytes(4, "little") + records.tobytes()


def _ply(points: Floats, faces: Integers, labels: Integers | None) -> bytes:
    vertices, grain = points.view("<i4"), ""
    if labels is not None:
        vertices, grain = np.column_stack([vertices, labels.astype("<i4")]), "property int grain\n"
    header = (
        f"ply\nformat binary_little_endian 1.0\ncomment hpcch\nelement vertex {len(points)}\n"
        f"property float x\nproperty float y\nproperty float z\n{grain}"
        f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    )
    records = np.zeros(len(faces), [("count", "u1"), ("corners", "<i4", 3)])
    records["count"], records["corners"] = 3, faces
    return header.encode() + vertices.tobytes() + records.tobytes()
