"""The arrays of numbers in an HDF5, MATLAB, NetCDF or .npz file, listed before any is read."""

import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpcch.readers.arrays import Array, reading
from hpcch.readers.scans.unread_formats import not_read

# For files without a mark, such as those of MATLAB 4.
ARRAY_SUFFIXES = {".mat": "MATLAB", ".npz": ".npz", ".nc": "NetCDF", ".h5": "HDF5", ".hdf5": "HDF5"}
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class NamedArray:
    """`name` has slashes between groups. `axes` has the names of the dimensions, where the file has them."""

    name: str
    shape: tuple[int, ...]
    load: Callable[[], Any]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    axes: tuple[str, ...] = ()

    def text(self, key: str) -> str:
        value = np.ravel(self.attributes.get(key, ""))
        first = value[0] if value.size else ""
        return (first.decode(errors="replace") if isinstance(first, bytes) else str(first)).strip()

    def values(self) -> Array:
        """Unpacked as NetCDF's conventions say, with NaN for gaps."""
        raw = np.asarray(self.load())
        marks = [mark for key in ("_FillValue", "missing_value") for mark in self._numbers(key)]
        values = np.where(np.isin(raw, np.array(marks).astype(raw.dtype)), np.nan, raw.astype(float))
        return np.asarray(values * self._numbers("scale_factor").prod() + self._numbers("add_offset").sum())

    def _numbers(self, key: str) -> Any:
        return np.ravel(self.attributes.get(key, ())).astype(float)


def array_format(head: bytes) -> str | None:
    if head.startswith(b"MATLAB 7.3"):
        return "MATLAB 7.3"
    if any(head.startswith(_HDF5_MAGIC, offset) for offset in (0, 512, 1024, 2048)):
        return "HDF5"
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return "NetCDF"
    if head.startswith(b"MATLAB 5"):
        return "MATLAB"
    return ".npz" if head.startswith(b"PK") and b".npy" in head[:512] else None


@contextmanager
def named_arrays(path: Path, form: str) -> Iterator[list[NamedArray]]:
    """`form` is from `array_format` or `ARRAY_SUFFIXES`."""
    with reading(path, f"in the format {form}"):
        if form == "MATLAB":
            from scipy.io import loadmat

            yield list(_matlab(loadmat(path, struct_as_record=False, appendmat=False), ""))
        elif form == "NetCDF":
            from scipy.io import netcdf_file

            with netcdf_file(path, mmap=False) as file:
                yield [
                    NamedArray(name, array.shape, array.data.view, array._attributes, array.dimensions)
                    for name, array in file.variables.items()
                    if _is_real(array.data)
                ]
        elif form == ".npz":
            with zipfile.ZipFile(path) as archive:
                yield list(_npz(archive))
        else:
            import h5py

            # By name, HDF5 would lock it, which fails on some clusters and while its writer has it open.
            with path.open("rb") as stream, h5py.File(stream, "r") as file:
                yield list(_hdf5(path, file, by_columns=form != "HDF5"))


def _is_real(array: Any) -> bool:
    return array.dtype.kind in "biuf" and array.shape is not None and 0 not in array.shape


def _matlab(variables: Mapping[str, Any], group: str) -> Iterator[NamedArray]:
    arrays = {name: value for name, value in variables.items() if isinstance(value, np.ndarray)}
    for name, array in arrays.items():
        if _is_real(array) and not name.startswith("__"):
            yield NamedArray(group + name, array.shape, array.view)
    # Structures and cells.
    for name, array in arrays.items():
        for index, item in enumerate(array.flat if array.dtype == object else ()):
            inner = group + name + f"/{index + 1}" * (array.size > 1)
            is_structure = hasattr(item, "_fieldnames")
            yield from _matlab(vars(item), f"{inner}/") if is_structure else _matlab({inner: item}, "")


def _npz(archive: zipfile.ZipFile) -> Iterator[NamedArray]:
    def load(member: str) -> Any:
        with archive.open(member) as stream:
            return np.lib.format.read_array(stream)

    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as stream:
                first = np.lib.format.read_magic(stream) == (1, 0)
                read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
                shape, _, dtype = read(stream)
            if dtype.kind in "biuf" and 0 not in shape:
                yield NamedArray(member.removesuffix(".npy"), shape, partial(load, member))


def _hdf5(path: Path, file: Any, by_columns: bool) -> Iterator[NamedArray]:
    from h5py import h5z

    def load(node: Any) -> Any:
        settings = node.id.get_create_plist()
        for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
            if not h5z.filter_avail(code):
                raise not_read(path, f"HDF5 with the filter {code}", "Save the heights with gzip or unpacked")
        return node[()].T if by_columns else node[()]

    names: list[str] = []
    file.visit(names.append)
    for name in names:
        node = file[name]
        if not hasattr(node, "dims") or not _is_real(node):
            continue
        if by_columns:
            array = NamedArray(name, node.shape[::-1], partial(load, node), node.attrs)
        else:
            axes = tuple(dim[0].name.lstrip("/") if len(dim) else dim.label for dim in node.dims)
            array = NamedArray(name, node.shape, partial(load, node), node.attrs, axes)
        # MATLAB stores text as integers, and NetCDF a dimension without coordinates as zeros.
        if array.text("MATLAB_class") != "char" and "not a netCDF variable" not in array.text("NAME"):
            yield array
