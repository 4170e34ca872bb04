"""Shapes from files: height maps, meshes, voxels, masks, layouts and the snapshots of other runs."""

from collections.abc import Callable
from typing import Any

from hpcch.case.file_shapes import FileShape, HeightMap, Layout, Mask, Mesh, Snapshot, Voxels
from hpcch.findings import Finding
from hpcch.readers.notes import Notes
from hpcch.shapes.from_files.height_map import load_height_map
from hpcch.shapes.from_files.layout import load_layout
from hpcch.shapes.from_files.mesh import load_mesh
from hpcch.shapes.from_files.snapshot import load_snapshot
from hpcch.shapes.from_files.voxels import load_mask, load_voxels
from hpcch.shapes.space import Array, PlaneFunction, Space

_LOADERS: dict[type[FileShape], Callable[[Any, Space, Notes], Array | PlaneFunction]] = {
    HeightMap: load_height_map,
    Mesh: load_mesh,
    Voxels: load_voxels,
    Mask: load_mask,
    Layout: load_layout,
    Snapshot: load_snapshot,
}


def load_shape(shape: FileShape, space: Space, notes: list[Finding]) -> Array | PlaneFunction:
    """Read the shape's file and fit it to the grid. `notes` is told what was done to it.

    A height map gives an array over the lateral nodes, and a snapshot gives u itself. The others give a
    signed distance, negative inside and already wrapped round the periodic walls.
    """
    said = Notes()
    loaded = _LOADERS[type(shape)](shape, space, said)
    notes += said.about(shape.file.name)
    return loaded
