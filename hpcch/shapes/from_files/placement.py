"""Where a mesh or a block of voxels lies in the box."""

import numpy as np

from hpcch.case.file_shapes import PlacedShape
from hpcch.errors import InputError
from hpcch.readers.notes import Notes
from hpcch.shapes.space import Array, Space

# A body that is longer than this many boxes points to a wrong unit.
MOST_BOXES = {True: 4, False: 100}


def shift_into_box(
    shape: PlacedShape, low: Array, high: Array, space: Space, keys: str, notes: Notes
) -> Array:
    """The shift that places a body with these bounds. `keys` are those that set its size."""
    extent = high - low
    key, given = ("center", shape.center) if shape.center else ("offset", shape.offset)
    if given and len(given) != space.dimension:
        raise InputError(
            f"{shape.file}: {key} has {len(given)} entries but the grid has {space.dimension} axes"
        )
    shift = np.array(given or (0.0,) * space.dimension) - ((low + high) / 2 if shape.center else 0)
    low, high = low + shift, high + shift
    sizes = f"{shape.file} measures {space.sides(extent)}, and the box {space.sides(space.size)}"
    for axis, box in enumerate(space.size):
        name, spacing, periodic = "xyz"[axis], space.spacing[axis], space.periodic[axis]
        if not spacing <= extent[axis] <= MOST_BOXES[periodic] * box:
            trouble = "less than a grid spacing" if extent[axis] < spacing else "far more than the box"
            raise InputError(f"{sizes}: in {name} that is {trouble}. Check {keys}")
        if periodic:
            shift[axis] -= box * np.floor((low[axis] + high[axis]) / 2 / box)
        if periodic and extent[axis] > box + spacing:
            notes.add("overlaps_itself", axis=name).warning(
                f"it is longer than the periodic box in {name}, so it overlaps itself",
                "Enlarge grid.size, or make that axis a mirror to cut it off",
            )
        elif not periodic and (high[axis] <= 0 or low[axis] >= box - spacing):
            raise InputError(
                f"{shape.file} lies outside the box: its {name} runs from {low[axis]:.6g} to "
                f"{high[axis]:.6g}, and the box's from 0 to {box:.6g}. Place it with center or offset"
            )
    spans = ", ".join(f"{name} {a:.6g} to {b:.6g}" for name, a, b in zip("xyz", low, high, strict=False))
    notes.add("placed").note(f"placed at {spans}")
    return shift
