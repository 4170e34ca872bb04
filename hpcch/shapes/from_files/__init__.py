"""Shapes from files: height maps, meshes, voxels, masks and the snapshots of other runs."""

from dataclasses import replace

from hpcch.case.file_shapes import FileShape, HeightMap, Mask, Mesh, Snapshot, Voxels
from hpcch.case.schema import Case
from hpcch.findings import Finding
from hpcch.readers.notes import Notes
from hpcch.shapes.from_files.height_map import load_height_map
from hpcch.shapes.from_files.loaded import Layer, Loaded, Sampled, Surface, Values
from hpcch.shapes.from_files.mesh import load_mesh
from hpcch.shapes.from_files.snapshot import load_snapshot
from hpcch.shapes.from_files.voxels import load_mask, load_voxels

__all__ = ["Layer", "Loaded", "Sampled", "Surface", "Values", "load_shape"]


def load_shape(shape: FileShape, case: Case, notes: list[Finding]) -> Loaded:
    """Read the shape's file and fit it to the grid. `notes` is told what was done to it."""
    said = Notes()
    loaded: Loaded
    match shape:
        case HeightMap():
            loaded = load_height_map(shape, case, said)
        case Mesh():
            loaded = load_mesh(shape, case, said)
        case Voxels():
            loaded = load_voxels(shape, case, said)
        case Mask():
            loaded = load_mask(shape, case, said)
        case Snapshot():
            loaded = load_snapshot(shape, case, said)
        case _:
            raise TypeError(f"{shape!r} is not a shape from a file")
    notes += [replace(note, message=f"{shape.file.name}: {note.message}") for note in said]
    return loaded
