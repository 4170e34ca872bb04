"""Shapes from files: height maps, meshes, voxels, masks, layouts and the snapshots of other runs."""

from importlib import import_module

from hpcch.case.file_shapes import FileShape, HeightMap, Layout, Mask, Mesh, Snapshot, Voxels
from hpcch.findings import Finding
from hpcch.readers.notes import Notes
from hpcch.shapes.space import Array, PlaneFunction, Space

# By module and name: most runs need none of them, and their readers are slow to import.
_LOADERS: dict[type[FileShape], tuple[str, str]] = {
    HeightMap: ("height_map", "load_height_map"),
    Mesh: ("mesh", "load_mesh"),
    Voxels: ("voxels", "load_voxels"),
    Mask: ("voxels", "load_mask"),
    Layout: ("layout", "load_layout"),
    Snapshot: ("snapshot", "load_snapshot"),
}


def load_shape(shape: FileShape, space: Space, notes: list[Finding]) -> Array | PlaneFunction:
    """Read the shape's file and fit it to the grid. `notes` is told what was done to it.

    A height map gives an array over the lateral nodes, and a snapshot gives u itself. The others give a
    signed distance, negative inside and already wrapped round the periodic walls.
    """
    said, (module, name) = Notes(), _LOADERS[type(shape)]
    loaded = getattr(import_module(f"{__name__}.{module}"), name)(shape, space, said)
    notes += said.about(shape.file.name)
    return loaded
