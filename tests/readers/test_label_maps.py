"""Maps of labels as other programs save them."""

import numpy as np
import pytest
import tifffile
from grain_starts import mosaic
from PIL import Image

from hpcch import InputError
from hpcch.readers.label_map import read_labels
from hpcch.readers.notes import Notes

LABELS = mosaic((24, 20))
ROWS = LABELS.T[::-1]
# In rising order, so that their numbers are the labels.
COLOURS = np.array([[0, 0, 0], *([30 * n, 200 - 9 * n, 7] for n in range(1, 7))], np.uint8)


def read(path, channel=None):
    return read_labels(path, channel, Notes())


def with_palette(indices, colours):
    picture = Image.fromarray(indices.astype(np.uint8))
    picture.putpalette(colours.tobytes())
    return picture


@pytest.mark.parametrize("suffix", [".png", ".bmp", ".tif"])
def test_grey_levels_palettes_and_colours(tmp_path, suffix):
    grey = Image.fromarray(ROWS.astype(np.uint8))
    for picture in (
        grey,
        grey.convert("RGB"),
        with_palette(ROWS, COLOURS[[0, 3, 1, 2, 6, 5, 4]]),
        Image.fromarray(COLOURS[ROWS]),
    ):
        picture.save(path := tmp_path / f"map{suffix}")
        assert np.array_equal(read(path), LABELS)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_sixteen_bits_black_and_transparency(tmp_path, suffix):
    Image.fromarray((1000 * ROWS).astype(np.uint16)).save(path := tmp_path / f"map{suffix}")
    assert np.array_equal(read(path), 1000 * LABELS)
    Image.fromarray(np.dstack([COLOURS[ROWS - 1], 255 * (ROWS < 6)]).astype(np.uint8)).save(path)
    assert np.array_equal(read(path), np.where(LABELS < 6, LABELS - 1, -1))


def test_black_is_zero_wherever_a_palette_has_it(tmp_path):
    with_palette(ROWS - 1, COLOURS[[1, 2, 0, 3, 4, 5]]).save(path := tmp_path / "map.png")
    assert np.array_equal(read(path), np.array([0, 2, 1, 0, 3, 4, 5])[LABELS])


def test_a_stack_starts_with_its_lowest_page(tmp_path):
    labels = mosaic((12, 10, 8)).astype(np.int32)
    tifffile.imwrite(path := tmp_path / "map.tif", labels.T[:, ::-1])
    assert np.array_equal(read(path), labels)


def test_the_array_of_an_archive(tmp_path):
    path = tmp_path / "map.npz"
    for arrays in ({"ids": LABELS, "step": 0.1}, {"quality": LABELS / 7, "grains": LABELS}):
        np.savez(path, **arrays)
        assert np.array_equal(read(path), LABELS)
    np.savez(path, a=LABELS + 1, b=LABELS)
    assert np.array_equal(read(path, "b"), LABELS)
    for channel in (None, "c"):
        with pytest.raises(InputError, match="Set grains.channel to one of 'a', 'b'"):
            read(path, channel)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".png", ".tif"])
def test_a_damaged_file_is_refused(tmp_path, suffix):
    save = {".npy": np.save, ".npz": np.savez}.get(
        suffix, lambda path, rows: Image.fromarray(rows).save(path)
    )
    save(path := tmp_path / f"map{suffix}", ROWS.astype(np.uint8))
    for length in (path.stat().st_size // 2, 0):
        path.write_bytes(path.read_bytes()[:length])
        with pytest.raises(InputError, match="truncated"):
            read(path)


def test_jpeg_is_refused_under_any_name(tmp_path):
    for name in ("map.jpg", "map.png"):
        Image.fromarray(COLOURS[ROWS]).save(tmp_path / name, "JPEG")
        with pytest.raises(InputError, match="JPEG"):
            read(tmp_path / name)
