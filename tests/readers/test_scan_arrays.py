"""Of the arrays in a general file, the heights are read the right way up, or the case is asked."""

import h5py
import numpy as np
import pytest
from file_shapes import load
from scan_files import HILL, SIZED, UPRIGHT, X, Y, assert_hill, read
from scipy.io import netcdf_file, savemat

from hpcch import InputError

SQUARE = HILL[:, :12]
SUFFIXES = ["h5", "mat", "73.mat", "npz"]


def write(folder, suffix, **arrays):
    path = folder / f"scan.{suffix}"
    if suffix == "mat":
        savemat(path, arrays)
    elif suffix == "npz":
        np.savez(path, **arrays)
    elif suffix == "73.mat":
        with h5py.File(path, "w", userblock_size=512) as file:
            file.update({name: np.atleast_2d(array).T for name, array in arrays.items()})
        path.write_bytes(b"MATLAB 7.3 MAT-file" + path.read_bytes()[19:])
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


@pytest.mark.parametrize("picture", [HILL, SQUARE])
@pytest.mark.parametrize("sized", [False, True])
def test_topostats_gives_its_image_upright_and_its_size(tmp_path, picture, sized):
    arrays = {
        "full_image_plots/all_molecules": 1.0 * (picture > 20),
        "image": picture,
        "pixel_to_nm_scaling": 10,
    }
    size = [10 * count for count in picture.shape[::-1]]
    keys = {"size": size, "unit": "nm"} if sized else {}
    assert not assert_hill(write(tmp_path, "topostats", **arrays), picture, size, **keys)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_only_a_plain_name_of_heights_decides(tmp_path, suffix):
    mask = 1.0 * (HILL > 20)
    assert_hill(write(tmp_path, suffix, a=mask, height_error=mask, z=HILL, zoom=2), **SIZED)
    assert_hill(write(tmp_path, suffix, dx=10, sample=HILL, times=np.arange(5)), **SIZED)
    assert_hill(write(tmp_path, suffix, X=HILL, times=np.arange(5)), **SIZED)
    for arrays in [{"a": mask}, {"height_mask": mask}, {"height": mask, "z": mask}, {"frames": [mask, mask]}]:
        path = write(tmp_path, suffix, **arrays, sample=HILL)
        with pytest.raises(InputError, match="does not say which array.*Set channel to one of.*'sample'"):
            read(path, **SIZED)
        assert_hill(path, channel="sample", **SIZED)
    with pytest.raises(InputError, match="'frames' holds 2 x 12 x 16 values"):
        read(path, channel="frames", **SIZED)
    with pytest.raises(InputError, match="Set channel"):
        read(write(tmp_path, suffix, mask=mask), **SIZED)


def test_the_note_counts_the_arrays_as_it_numbers_them(tmp_path):
    path = write(tmp_path, "mat", X=X, Y=Y, Z=HILL)
    shape = {"shape": "height_map", "file": path, "height": 100, "unit": "nm"}
    notes = load(shape, [160, 120, 200], [16, 12, 8], ["mirror"] * 3, "nm")[1]
    assert notes.only("channel_read").message.endswith("read channel 2 ('Z') of 3")


def test_the_fields_of_a_matlab_structure(tmp_path):
    scan = {"name": "sample 3", "Height_nm": HILL, "x_um": X[0] / 1000, "y_nm": Y[:, 0]}
    assert_hill(write(tmp_path, "mat", background=0 * HILL, scan=scan))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_bare_array_is_turned_by_its_size_or_by_the_case(tmp_path, suffix):
    for array in (HILL, UPRIGHT):
        path = write(tmp_path, suffix, z=array)
        assert assert_hill(path, **SIZED).warns("y_unknown")
        assert not assert_hill(path, flip_y=False, **SIZED)
    for array, layout in [(SQUARE, "matrix"), (SQUARE[::-1].T, "columns")]:
        path, keys = write(tmp_path, suffix, z=array), {"size": [120, 120], "unit": "nm"}
        with pytest.raises(InputError, match="ambiguous.*layout"):
            read(path, **keys)
        assert not assert_hill(path, SQUARE, (120, 120), layout=layout, **keys)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_coordinates_turn_an_array_and_give_its_size(tmp_path, suffix):
    for turn in (np.asarray, np.transpose, np.flipud, np.fliplr):
        grids = {"X": turn(X[:, :12]), "Y": turn(Y[:, :12]), "Z": turn(SQUARE)}
        assert not assert_hill(write(tmp_path, suffix, **grids), SQUARE, (120, 120), unit="nm")
    assert not assert_hill(write(tmp_path, suffix, x=X[0], y=Y[::-1, 0], data=HILL[::-1]), unit="nm")
    with pytest.raises(InputError, match="x is not evenly spaced"):
        read(write(tmp_path, suffix, x=X[0] ** 2, y=Y[:, 0], z=HILL), unit="nm")


@pytest.mark.parametrize("name", ["heights", "z"])
def test_netcdf_with_named_axes_and_packed_values(tmp_path, name):
    picture = SQUARE.round(2)
    picture[3, 4] = np.nan
    with netcdf_file(tmp_path / "scan.nc", "w") as file:
        file.createDimension("time", 1)
        for axis in "yx":
            file.createDimension(axis, 12)
            variable = file.createVariable(axis, "d", (axis,))
            variable[:], variable.units = np.arange(12) / 100, "um"
        file.createVariable("adhesion", "d", ("y", "x"))[:] = 1
        variable = file.createVariable(name, "h", ("time", "y", "x"))
        variable[:] = np.nan_to_num(np.rint(picture[::-1] * 100), nan=-999)
        variable.units, variable.scale_factor, variable._FillValue = "nm", 0.01, -999
    assert not assert_hill(tmp_path / "scan.nc", picture, (120, 120))


def test_hdf5_with_dimension_scales_or_marked_as_a_picture(tmp_path):
    path = write(tmp_path, "nc", x=X[0, :12], y=Y[:, 0], z=SQUARE.T)
    with h5py.File(path, "a") as file:
        for dim, name in zip(file["z"].dims, "xy", strict=True):
            file[name].make_scale()
            dim.attach_scale(file[name])
    assert not assert_hill(path, SQUARE, (120, 120), unit="nm")
    path = write(tmp_path, "h5", scan=SQUARE)
    with h5py.File(path, "a") as file:
        file["scan"].attrs.update({"CLASS": np.bytes_("IMAGE"), "units": "nm"})
    assert not assert_hill(path, SQUARE, (120, 120), size=[120])


def test_a_npy_array_that_is_a_picture(tmp_path):
    np.save(tmp_path / "scan.npy", HILL)
    with pytest.raises(InputError, match="square only if the first index is y.*layout"):
        read(tmp_path / "scan.npy", **SIZED)
    assert_hill(tmp_path / "scan.npy", layout="matrix", **SIZED)
    assert_hill(tmp_path / "scan.npy", HILL.T[::-1], layout="columns", **SIZED)


def test_a_text_matrix_on_its_side_is_a_warning(tmp_path):
    np.savetxt(tmp_path / "scan.txt", UPRIGHT)
    assert read(tmp_path / "scan.txt", **SIZED)[2].warns("sides_swapped")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_truncated_file_of_arrays(tmp_path, suffix):
    path = write(tmp_path, suffix, z=HILL)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="is truncated"):
        read(path, **SIZED)


def test_a_file_that_is_open_elsewhere_or_packed_by_a_plugin_is_not_damaged(tmp_path):
    with h5py.File(write(tmp_path, "h5", z=HILL), "a") as file:
        assert_hill(tmp_path / "scan.h5", **SIZED)
        file.create_dataset("packed", HILL.shape, "f8", compression=32999, allow_unknown_filter=True)
    with pytest.raises(InputError, match="does not read .HDF5 with the filter 32999.*gzip"):
        read(tmp_path / "scan.h5", channel="packed", **SIZED)
