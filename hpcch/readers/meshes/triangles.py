"""Reading a mesh, and mending it into closed bodies whose triangles all face the same way."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.case.text import read_text, require_file
from hpcch.errors import InputError
from hpcch.readers.arrays import Array, Indices, first_bytes, optional_library, reading
from hpcch.readers.notes import Notes

MOST_BYTES = 512 * 2**20
MOST_TRIANGLES = 5_000_000
# Holes up to this share of the mesh's area are capped. A sheet has a share near one.
MOST_OPEN = 1 / 3
_RELATIVE_FACE = re.compile(r"^[ \t]*f[ \t][^#\n]*-\d", re.MULTILINE)


def read_triangles(path: Path, notes: Notes) -> Array:
    """The corners of closed bodies, indexed (triangle, corner, axis)."""
    corners = _read(path)
    if len(corners) > MOST_TRIANGLES:
        raise InputError(
            f"{path} has {len(corners):,} triangles, and the limit is {MOST_TRIANGLES:,}. Simplify it"
        )
    if not np.isfinite(corners).all():
        raise InputError(f"{path} has a vertex that is NaN or infinite; export it again")
    vertices, faces = _weld(corners)
    if not len(faces):
        raise InputError(f"{path} has no triangle with an area; export a solid body")
    faces = _orient(faces)
    area = area_of(vertices[faces])
    vertices, caps, holes = _caps(vertices, faces)
    share = area_of(vertices[caps]) / area if holes else 0.0
    if share > MOST_OPEN:
        raise InputError(
            f"{path} is open (not watertight), so it has no inside: its holes are {share:.0%} as large as "
            "its surface. Close it in a mesh editor, or export it again if it is truncated; give a bare "
            "surface as a height_map"
        )
    if share > 1e-6:
        notes.add("open_mesh", holes=holes).warning(
            f"the mesh is open (not watertight). Capped {holes} holes, {share:.1%} of its area",
            "Look at the picture of the start, or close it in a mesh editor",
        )
    return _face_outwards(path, vertices, np.concatenate([faces, caps]))


def _read(path: Path) -> Array:
    kind = path.suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"{path} is not named as a mesh; export it as .stl, .obj or .ply")
    require_file(path, MOST_BYTES)
    trimesh = optional_library("trimesh", path)
    with reading(path, f"a mesh in {kind.upper()} format"), np.errstate(all="ignore"):
        mesh = trimesh.load_mesh(io.BytesIO(_FORMATS[kind](path)), kind, process=False, skip_materials=True)
        if not len(mesh.faces):
            raise ValueError("it has no faces")
        return np.array(mesh.vertices, float)[mesh.faces]


def _text(path: Path) -> str:
    try:
        return read_text(path).strip() + "\n"
    except InputError:
        raise ValueError("its length does not fit its count of triangles, and it is not text") from None


def _stl(path: Path) -> bytes:
    raw = path.read_bytes()
    if len(raw) == 84 + 50 * int.from_bytes(raw[80:84], "little"):
        return raw
    if "endsolid" not in (text := _text(path))[-1000:].lower():
        raise ValueError("it does not end in endsolid")
    return text.encode()


def _ply(path: Path) -> bytes:
    if re.search(rb"format\s+binary", first_bytes(path, 200)):
        return path.read_bytes()
    header, _, body = (text := _text(path)).partition("end_header")
    if body.count("\n") <= sum(map(int, re.findall(r"^element\s+\S+\s+(\d+)", header, re.MULTILINE))):
        raise ValueError("it has fewer lines than its header says")
    return text.encode()


def _obj(path: Path) -> bytes:
    """A negative index counts back from its own line, but trimesh counts from the end of the file."""
    text = _text(path).replace("\\\n", " ")
    if not _RELATIVE_FACE.search(text):
        return text.encode()
    vertices: list[str] = []
    faces: list[str] = []
    for line in text.split("\n"):
        kind, *entries = line.partition("#")[0].split() or [""]
        if kind == "v":
            vertices.append(" ".join(["v", *entries[:3]]))
        elif kind == "f":
            indices = [int(entry.partition("/")[0]) for entry in entries]
            indices = [index + len(vertices) + 1 if index < 0 else index for index in indices]
            if min(indices, default=0) < 1:
                raise ValueError(f"the face {line.strip()!r} counts back past the first vertex")
            faces.append(" ".join(["f", *map(str, indices)]))
    return "\n".join([*vertices, *faces, ""]).encode()


# Each gives trimesh the file, with any text in UTF-8. It would read a truncated one as a smaller mesh.
_FORMATS = {"stl": _stl, "obj": _obj, "ply": _ply}


def _weld(corners: Array) -> tuple[Array, Indices]:
    """Join the corners that coincide, and drop collapsed and repeated triangles."""
    points = corners.reshape(-1, 3)
    low, extent = points.min(0), np.ptp(points, axis=0).max() or 1.0
    cells = np.rint((points - low) / extent * 2**20).astype(np.int64)
    _, first, labels = np.unique(cells @ (1, 2**21, 2**42), return_index=True, return_inverse=True)
    faces = labels.reshape(-1, 3)
    faces = faces[(faces != np.roll(faces, 1, 1)).all(1)]
    faces = np.take_along_axis(faces, (faces.argmin(1)[:, None] + np.arange(3)) % 3, 1)
    return points[first], np.unique(faces, axis=0)


def _edges(faces: Indices) -> tuple[Indices, Indices, Indices]:
    """The distinct edges; and for each side of each face, its edge and whether it runs along it or back."""
    starts, ends = faces.ravel(), np.roll(faces, -1, 1).ravel()
    count = faces.max() + 1
    keys, edge = np.unique(np.minimum(starts, ends) * count + np.maximum(starts, ends), return_inverse=True)
    return np.stack(np.divmod(keys, count), 1), edge, np.where(starts < ends, 1, -1)


def linked_groups(first: NDArray[Any], second: NDArray[Any], count: int) -> Indices:
    """The group of each of `count` items, if every `first` is linked to its `second`."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(links.tocsr(), directed=False)[1].astype(np.int64)


def _orient(faces: Indices) -> Indices:
    """Turn each face the way that most of its patch faces."""
    count = len(faces)
    _, edge, direction = _edges(faces)
    order = np.argsort(edge, kind="stable")
    one, other = order[np.bincount(edge)[edge[order]] == 2].reshape(-1, 2).T
    # Each face has two nodes, as given and turned over. Links join the states that agree along an edge.
    turn = count * (direction[one] == direction[other])
    first, second = one // 3, other // 3
    group = linked_groups(np.r_[first, first + count], np.r_[second + turn, second + count - turn], 2 * count)
    given, turned = group[:count], group[count:]
    votes = np.bincount(given, minlength=2 * count)
    outvoted = (votes[turned] > votes[given]) | ((votes[turned] == votes[given]) & (turned < given))
    return np.where(outvoted[:, None], faces[:, ::-1], faces)


def _caps(vertices: Array, faces: Indices) -> tuple[Array, Indices, int]:
    """Fans of triangles from the middle of each hole, the vertices with those middles, and their count."""
    edges, edge, direction = _edges(faces)
    excess = np.bincount(edge, direction).astype(int)
    rims = np.repeat(np.where(excess[:, None] > 0, edges[:, ::-1], edges), np.abs(excess), 0)
    if not len(rims):
        return vertices, faces[:0], 0
    hole = np.unique(linked_groups(rims[:, 0], rims[:, 1], len(vertices))[rims[:, 0]], return_inverse=True)[1]
    middles = np.stack([np.bincount(hole, axis) / np.bincount(hole) for axis in vertices[rims[:, 0]].T], 1)
    return np.concatenate([vertices, middles]), np.column_stack([rims, len(vertices) + hole]), len(middles)


def area_of(corners: Array) -> float:
    return float(np.linalg.norm(normals_of(corners), axis=1).sum() / 2)


def normals_of(corners: NDArray[np.floating]) -> Array:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _face_outwards(path: Path, vertices: Array, faces: Indices) -> Array:
    """Turn inside-out bodies over, except those within the bounds of another: they are its cavities."""
    edges, edge, _ = _edges(faces)
    body = linked_groups(edge, np.roll(edge.reshape(-1, 3), 1, 1).ravel(), len(edges))[edge[::3]]
    corners = vertices[faces]
    volumes = np.bincount(body, ((corners[:, 0] - vertices.mean(0)) * normals_of(corners)).sum(1) / 6)
    if np.abs(volumes).sum() <= 1e-9 * np.ptp(vertices, axis=0).max() ** 3:
        raise InputError(f"{path} encloses no volume: it is flat or two-sided. Export a solid body")
    flip = np.full(len(volumes), volumes.sum() < 0)
    low, high = np.full((len(volumes), 3), np.inf), np.full((len(volumes), 3), -np.inf)
    np.minimum.at(low, body, corners.min(1))
    np.maximum.at(high, body, corners.max(1))
    solid = (volumes > 0) != flip
    outer_low, outer_high = low[solid], high[solid]
    for index in np.flatnonzero(~solid):
        if not ((outer_low <= low[index]) & (outer_high >= high[index])).all(1).any():
            flip[index] = not flip[index]
    return np.where(flip[body, None, None], corners[:, ::-1], corners)
