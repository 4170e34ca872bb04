"""The shapes that a case may list. hpcch.shapes turns them into fields."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, Union

from pydantic import BeforeValidator, Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from hpcch.case.file_shapes import FILE_SHAPES, FileName
from hpcch.case.python_values import PythonArray, PythonFunction, function_name
from hpcch.case.table import NonNegative, Number, Positive, Share, Table

AXES = "xyz"
Point = tuple[Number, ...]
Seed = Annotated[int, Field(ge=0, lt=2**63, strict=True)]
Tilt = Annotated[Number, Field(ge=-80, le=80)]

# These give u itself and no distance, so only a coating that covers them can follow them.
VALUE_SHAPES = ("field", "random", "snapshot")
_KEYS_PER_AXIS = ("center", "radii", "lower", "upper", "start", "end")
_KEYS_PER_LATERAL_AXIS = ("tilt", "wavelength", "crest")


class Ripple(Table):
    """A cosine along x, or a product of cosines along x and y."""

    amplitude: Number
    wavelength: Positive | tuple[Positive, ...]
    crest: Number | Point | None = None


class Roughness(Table):
    """Gaussian noise with the autocorrelation rms² exp(-r² / correlation_length²)."""

    rms: NonNegative
    correlation_length: Positive
    seed: Seed = 0


class Geometric(Table):
    """A shape with a signed distance."""

    subtract: bool = False


class Flat(Geometric):
    shape: Literal["flat"] = "flat"
    height: Number
    tilt: Tilt | tuple[Tilt, ...] | None = None


class Rough(Geometric, Roughness):
    shape: Literal["rough"] = "rough"
    height: Number


class Oscillating(Geometric, Ripple):
    shape: Literal["oscillating"] = "oscillating"
    height: Number


class Sphere(Geometric):
    shape: Literal["sphere"] = "sphere"
    center: Point
    radius: Positive


class Ellipsoid(Geometric):
    shape: Literal["ellipsoid"] = "ellipsoid"
    center: Point
    radii: tuple[Positive, ...]


class Box(Geometric):
    shape: Literal["box"] = "box"
    lower: Point
    upper: Point
    rounding: NonNegative = 0.0

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        side = min((high - low for low, high in zip(self.lower, self.upper, strict=False)), default=1.0)
        if side <= 0:
            raise ValueError(
                "upper must exceed lower on every axis. To cross a periodic wall, go on past it: "
                "the box wraps round"
            )
        if self.rounding > side / 2 * (1 + 1e-9):
            raise ValueError(f"rounding can be at most half the shortest side, which is {side / 2:g}")
        return self


class Tube(Geometric):
    """A capsule from start to end, or an endless cylinder through center along an axis."""

    shape: Literal["tube"] = "tube"
    radius: Positive
    start: Point | None = None
    end: Point | None = None
    center: Point | None = None
    axis: Literal["x", "y", "z"] | None = None
    ripple: Ripple | None = None
    roughness: Roughness | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {key for key in ("start", "end", "center", "axis") if getattr(self, key) is not None}
        if given not in ({"start", "end"}, {"center", "axis"}):
            raise ValueError("give either start and end, or center and axis for an endless tube")
        if self.start is not None and self.start == self.end:
            raise ValueError('start and end are the same point; move one, or use shape = "sphere"')
        if self.ripple and tuple in (type(self.ripple.wavelength), type(self.ripple.crest)):
            raise ValueError("a tube's ripple runs along the tube: give one wavelength and crest, not lists")
        return self


class Film(Geometric):
    """A layer between two heights. The ripple and the roughness displace its top."""

    shape: Literal["film"] = "film"
    bottom: Number
    top: Number
    ripple: Ripple | None = None
    roughness: Roughness | None = None

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.top <= self.bottom:
            raise ValueError("top must lie above bottom; both are heights in the box")
        return self


class Coating(Geometric):
    """A layer on the solid. One that covers all lies on the shapes before it too, or is etched off them."""

    shape: Literal["coating"] = "coating"
    thickness: Positive
    covers: Literal["solid", "all"] = "solid"

    @model_serializer(mode="wrap")
    def _without_default(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """So a case that does not use `covers` keeps the text under which runs and studies have stored it."""
        return {key: value for key, value in dump(self).items() if (key, value) != ("covers", "solid")}


class Porous(Geometric):
    """A random network of ligaments, from waves of about one length."""

    shape: Literal["porous"] = "porous"
    wavelength: Positive
    fraction: Annotated[Number, Field(gt=0, lt=1)] = 0.5
    seed: Seed = 0


class Function(Geometric):
    """A Python function of the coordinates that returns a signed distance, negative inside."""

    shape: Literal["function"] = "function"
    function: PythonFunction

    @property
    def name(self) -> str:
        return function_name(self.function)


class GivenField(Table):
    """An array of u, or a .npy file of one, used exactly as given."""

    shape: Literal["field"] = "field"
    file: FileName | None = None
    values: PythonArray | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.values is None):
            raise ValueError("give either file (a .npy file) or values (an array), and not both")
        return self


class Random(Table):
    """Uniform noise, as a share of what earlier phases leave."""

    shape: Literal["random"] = "random"
    low: Share = 0.0
    high: Share = 1.0
    seed: Seed = 0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high < self.low:
            raise ValueError("high must be at least low")
        return self


_BUILT_IN = (Flat, Rough, Oscillating, Sphere, Ellipsoid, Box, Tube, Film, Coating, Porous, Function)
SHAPES = (*_BUILT_IN, GivenField, Random, *FILE_SHAPES)

if TYPE_CHECKING:
    Shape = Any
else:
    _WRAP_FUNCTION = BeforeValidator(lambda shape: Function(function=shape) if callable(shape) else shape)
    Shape = Annotated[Union[SHAPES], Field(discriminator="shape"), _WRAP_FUNCTION]  # noqa: UP007


def covers_all(shape: Shape) -> bool:
    return isinstance(shape, Coating) and shape.covers == "all"


def _lists(table: Table, key: str) -> Iterator[tuple[str, str, tuple[float, ...]]]:
    for name, value in table:
        if isinstance(value, Ripple):
            yield from _lists(value, f"{key}.{name}")
        elif isinstance(value, tuple):
            yield f"{key}.{name}", name, value


def check_shapes(key: str, shapes: Sequence[Shape], dimension: int, can_coat: bool) -> None:
    """Raise ValueError unless the shapes listed under `key` suit each other and the grid."""
    for index, shape in enumerate(shapes):
        where = f"{key}.{index}"
        can_be_covered = shape.shape != "random"
        covered = can_be_covered and index == 0 and any(map(covers_all, shapes[1:2]))
        if shape.shape in VALUE_SHAPES and len(shapes) > 1 and not covered:
            raise ValueError(
                f"{where}: a {shape.shape!r} shape gives the whole field, so it cannot be combined with "
                "other shapes. List it alone"
                + ', or first, with a coating that has covers = "all" next'
                * can_be_covered
            )
        if index == 0 and getattr(shape, "subtract", False):
            raise ValueError(
                f"{where}: there is nothing to subtract from. Shapes apply in order, so list this one "
                "after the shape that it cuts"
            )
        if isinstance(shape, Coating) and not can_coat and not (index and covers_all(shape)):
            raise ValueError(
                f"{where}: a coating needs a solid to lie on. List it under dewetting.liquid, or in a "
                "mobile phase of a case that has a frozen phase with shapes. To coat other shapes, list it "
                'after them with covers = "all"'
            )
        if isinstance(shape, Tube) and shape.axis == "z" and dimension == 2:
            raise ValueError(f'{where}.axis: a 2D grid has the axes "x" and "y" only')
        if isinstance(shape, _BUILT_IN):
            _check_dimension(shape, where, dimension)


def _check_dimension(shape: Table, key: str, dimension: int) -> None:
    for where, name, values in _lists(shape, key):
        if name in _KEYS_PER_AXIS and len(values) != dimension:
            raise ValueError(
                f"{where} has {len(values)} entries but the grid has {dimension} dimensions; "
                f"give [{', '.join(AXES[:dimension])}]"
            )
        if name in _KEYS_PER_LATERAL_AXIS and len(values) != dimension - 1:
            raise ValueError(
                f"{where} has {len(values)} entries but a grid of {dimension} dimensions takes "
                f"[{', '.join(AXES[: dimension - 1])}], or one number for x alone"
            )
