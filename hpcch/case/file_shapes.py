"""The shapes that come from a file. Checking their keys never touches the disk."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpcch.case.table import Number, Positive, Table
from hpcch.case.units import LengthUnit

TIFF_SUFFIXES = (".tif", ".tiff")


def _file_name(name: object) -> object:
    if isinstance(name, str) and (not name.strip() or "\0" in name):
        raise ValueError(f"{name!r} is not a file name; give the file's path")
    return name


def _shipped_or_own(path: Path) -> Path:
    """A name such as "example:before.tif" stands for a file that comes with the package."""
    name = path.name.removeprefix("example:")
    return path if name == path.name else Path(__file__).parents[1] / "examples" / name


def _rising(limits: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= limits[0] < limits[1]:
        raise ValueError(f"{list(limits)} is not a range; give [from, to] with 0 <= from < to")
    return limits


Range = Annotated[tuple[Number, Number], AfterValidator(_rising)]
Point = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]
LateralSize = Annotated[tuple[Positive, ...], Field(min_length=1, max_length=2)]
Whole = Annotated[int, Field(strict=True)]
PixelRange = Annotated[tuple[Whole, Whole], AfterValidator(_rising)]
FileName = Annotated[Path, BeforeValidator(_file_name), AfterValidator(_shipped_or_own)]


class FileShape(Table):
    file: FileName
    subtract: bool = False


class RasterShape(FileShape):
    """`values` says whether a TIFF file's calibration or palette is applied to its numbers."""

    values: Literal["stored", "converted"] | None = None

    @model_validator(mode="after")
    def _only_for_tiff(self) -> Self:
        if self.values and self.file.suffix.lower() not in TIFF_SUFFIXES:
            raise ValueError(f"values is only for .tif and .tiff files, and not for {self.file}; remove it")
        return self


class HeightMap(RasterShape):
    """A scan: a solid's surface with its mean at `height`, or the thickness of a film on `base`."""

    shape: Literal["height_map"]
    height: Number | None = None
    base: Number | None = None
    size: LateralSize | None = None
    unit: LengthUnit | None = None
    lateral_unit: LengthUnit | None = None
    scale: Number | None = None
    crop: Annotated[tuple[Range, ...], Field(min_length=1, max_length=2)] | None = None
    level: Literal["none", "plane", "parabola", "rows"] = "none"
    edges: Literal["blend", "mirror", "keep"] = "blend"
    missing: Number | None = None
    channel: Annotated[Whole, Field(ge=0)] | str | None = None
    layout: Literal["matrix", "columns"] | None = None
    decimal: Literal[".", ","] | None = None
    blanks: Literal["missing", "skip"] | None = None
    flip_y: bool | None = None

    @model_validator(mode="after")
    def _one_role(self) -> Self:
        if (self.height is None) == (self.base is None):
            raise ValueError(
                "give either height (the map is a surface, with its mean there) or base (the map is the "
                "thickness of a film that lies there), and not both"
            )
        if self.scale == 0:
            raise ValueError('scale = 0 would erase the map; use shape = "flat" for a flat surface')
        return self


class PlacedShape(FileShape):
    center: Point | None = None
    offset: Point | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.center is not None and self.offset is not None:
            raise ValueError("center and offset both place the shape; keep one of the two")
        return self


class Mesh(PlacedShape):
    """The inside of a triangle mesh: scaled, then rotated, then placed."""

    shape: Literal["mesh"]
    unit: LengthUnit | None = None
    scale: Positive = 1.0
    rotate: tuple[Number, Number, Number] | None = None


class Voxels(PlacedShape, RasterShape):
    """The marked voxels of an image stack or an array."""

    shape: Literal["voxels"]
    voxel_size: Positive | Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)] | None = None
    threshold: Number | None = None
    label: Whole | None = None
    invert: bool = False
    channel: Annotated[Whole, Field(ge=0)] | Literal["slices"] | None = None

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if self.threshold is not None and self.label is not None:
            raise ValueError("threshold and label both pick the voxels; keep one of the two")
        return self


class Mask(RasterShape):
    """A film of even thickness, wherever a drawing or a micrograph is light."""

    shape: Literal["mask"]
    thickness: Positive
    base: Number
    size: LateralSize | None = None
    pixel_size: Positive | None = None
    invert: bool = False
    threshold: Number | None = None
    crop_pixels: tuple[PixelRange, PixelRange] | None = None
    shading: Literal["remove", "keep"] | None = None

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if self.size and self.pixel_size:
            raise ValueError("size and pixel_size both give the scale; keep one of the two")
        return self


class Layout(FileShape):
    """A film of even thickness, wherever a layer of a GDSII file is drawn."""

    shape: Literal["layout"]
    layer: Annotated[Whole, Field(ge=0)]
    thickness: Positive
    base: Number
    datatype: Annotated[Whole, Field(ge=0)] | None = None
    cell: str | None = None
    offset: Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)] | None = None


class Snapshot(FileShape):
    """A field of another run. `file` is its folder, or one of its snapshot files."""

    shape: Literal["snapshot"]
    field: str
    index: Whole = -1


FILE_SHAPES = (HeightMap, Mesh, Voxels, Mask, Layout, Snapshot)
