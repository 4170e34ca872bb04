"""Small cases round one shape from a file."""

import numpy as np
from said import Said

from hpcch import Case
from hpcch.shapes.from_files import load_shape
from hpcch.shapes.space import Space


def case_with(shape, size, points=None, boundary=None, unit=None, epsilon=None):
    return Case(
        grid={"size": size, "points": points or size, "boundary": boundary},
        model={"epsilon": epsilon},
        phases=[{"name": "body", "shapes": [shape]}, {"name": "air"}],
        time={"end": 1},
        units={"length": unit},
    )


def load(shape, size, *args, **options):
    """What the file becomes, and the notes on it."""
    case, notes = case_with(shape, size, *args, **options), []
    loaded = load_shape(case.phases[0].shapes[0], Space.of(case), notes)
    for note in notes:
        assert note.data["file"] == case.phases[0].shapes[0].file.name == note.message.partition(": ")[0]
        assert not note.message.endswith(".")
        assert note.cure[:1].isupper() or (note.severity == "note" and not note.cure)
    return loaded, Said(notes)


def distance(shape, size, points=None, **options):
    return load(shape, size, points, **options)[0](range((points or size)[0]))


def offsets(size, center, points=None, periodic=True):
    """Each node's coordinates from the nearest image of `center`."""
    axes = [np.arange(n) * side / n - c for side, n, c in zip(size, points or size, center, strict=True)]
    if periodic:
        axes = [(x + side / 2) % side - side / 2 for x, side in zip(axes, size, strict=True)]
    return np.meshgrid(*axes, indexing="ij")


def ball(size, center, radius, points=None):
    return np.linalg.norm(offsets(size, center, points), axis=0) - radius
