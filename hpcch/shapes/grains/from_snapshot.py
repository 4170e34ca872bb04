"""The grains of another run, placed as its snapshot's other fields are."""

from collections import Counter

import numpy as np

from hpcch.case.file_shapes import Snapshot
from hpcch.case.grains import GRAINS
from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.readers.label_map import require_few_labelled
from hpcch.readers.notes import Notes
from hpcch.readers.runs.files import read_extent, read_field
from hpcch.shapes.from_files.snapshot import fitted_snapshot, has_extra_field
from hpcch.shapes.grains.gaps import filled
from hpcch.shapes.grains.grain_map import diameters_of
from hpcch.shapes.grains.pixel_map import PixelMap
from hpcch.shapes.space import Space


def grain_snapshot(case: Case) -> Snapshot | None:
    """The snapshot that the case's grains come from, if they do."""
    if (grains := case.grains) and grains.file and (grains.file.is_dir() or grains.file.suffix == ".h5"):
        return Snapshot(shape="snapshot", file=grains.file, field=GRAINS, index=grains.index)
    start = case.film_snapshot
    return start.model_copy(update={"field": GRAINS}) if start and grains and not grains.has_source else None


def load_snapshot_grains(shape: Snapshot, space: Space, notes: Notes) -> PixelMap:
    if not has_extra_field(shape, GRAINS):
        raise InputError(
            f"{shape.file} has no grains. Give grains.size, grains.seeds, or a map as grains.file"
        )
    path, _, points, pitch, _ = fitted_snapshot(shape, space, notes)
    if not (layers := read_extent(path, GRAINS, 0)[-1]):
        raise InputError(f"{path} holds no grain; start from another snapshot")
    # Only the film's layers are held: above and below them its grains go straight on.
    box = [*map(range, points[:-1]), layers]
    require_few_labelled(path, tuple(map(len, box)))
    labels = read_field(path, GRAINS, [1] * len(box), box).astype(np.int32, copy=False)
    # By its widest layer, a column of a thin film has the size that it has from above.
    widest: Counter[int] = Counter()
    for layer in np.moveaxis(labels, -1, 0):
        widest |= Counter(dict(zip(*np.unique(layer[layer > 0], return_counts=True), strict=True)))
    diameters = diameters_of(np.array([*widest.values()]) * pitch[:-1].prod(), labels.ndim - 1)
    wraps = [*space.periodic[:-1], space.periodic[-1] and len(layers) == points[-1]]
    return PixelMap(
        space, filled(labels, pitch, wraps), pitch, pitch * [span.start for span in box], diameters
    )
