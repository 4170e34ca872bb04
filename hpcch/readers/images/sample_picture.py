"""A top view to compare with a run, read as a case's mask is."""

from collections.abc import Sequence
from pathlib import Path

from hpcch.case.file_shapes import Mask
from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.findings import Finding
from hpcch.readers.arrays import KeyNeeded
from hpcch.readers.images.top_picture import TopPicture, read_top_picture
from hpcch.readers.lengths import sides
from hpcch.readers.notes import Notes
from hpcch.readers.sample_keys import require_like_the_box, sample_shape


def read_sample_picture(path: Path, settings: Sequence[str], case: Case) -> tuple[TopPicture, list[Finding]]:
    """It always has a pitch. `settings` are `key=value`."""
    placing = {"shape": "mask", "file": path, "base": 0, "thickness": 1, "subtract": False}
    shape, notes, unit = sample_shape(Mask, "picture", placing, settings), Notes(), case.units.length
    try:
        picture = read_top_picture(shape, unit, notes, needs_scale=True)
    except KeyNeeded as error:
        raise InputError(f"{error}. Here a picture's keys are given as in --set threshold=100") from None
    if picture.pitch is None:
        why = "".join(f" ({note.message})" for note in notes if note.code == "scale_unused")
        raise InputError(
            f"{path} has no scale that can be used{why}. Give the picture's width in the run's unit of "
            "length, as in --set 'size=[640]', or that of a pixel, as in --set pixel_size=2"
        )
    size = picture.pitch * picture.film.shape
    require_like_the_box(path, "picture", size, case)
    notes.add("pixels", pixels=picture.film.shape).note(
        f"{sides(picture.film.shape)} pixels over {sides(size, unit)}; film covers {picture.film.mean():.1%} "
        "of them"
    )
    return picture, notes.about(shape.file.name)
