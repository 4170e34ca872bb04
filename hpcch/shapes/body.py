"""One list of shapes, as a function of the grid's x planes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcch.case import shapes as kinds
from hpcch.case.file_shapes import FileShape, Snapshot
from hpcch.errors import InputError
from hpcch.findings import Finding
from hpcch.logistic import distance_of, profile
from hpcch.shapes import given, layers, noise, porous, primitives
from hpcch.shapes.abridging import Span, spans_of
from hpcch.shapes.relief import displaced
from hpcch.shapes.space import Array, PlaneFunction, Space, Window, kept_planes
from hpcch.shapes.tube import tube
from hpcch.shapes.union import Part, Union

# In spacings: a surface's crossings and their normals depend on no node that is further from it.
_CROSSING_REACH = 4.0


def _is_ground(space: Space, shape: kinds.Shape, key: str) -> bool:
    if getattr(shape, "subtract", False):
        return False
    if isinstance(shape, kinds.Function):
        return given.is_ground(space, shape, key)
    if shape.shape == "height_map":
        return shape.height is not None
    return isinstance(shape, kinds.Flat | kinds.Rough | kinds.Oscillating)


def _is_given_ground(space: Space, distance: PlaneFunction) -> bool:
    """Whether a field fills the bottom layer of a box that is periodic in height, and none of the top one."""
    ends = (distance(planes)[..., [0, -1]] for planes in space.chunks(range(space.points[0])))
    return space.periodic[-1] and all(((each < 0) == (True, False)).all() for each in ends)


def _extent(shape: kinds.Shape) -> tuple[float, float] | None:
    """Along x, for the shapes that come in numbers."""
    match shape:
        case kinds.Box(lower=lower, upper=upper):
            return lower[0], upper[0]
        case kinds.Sphere(center=center, radius=radius) | kinds.Ellipsoid(center=center, radii=(radius, *_)):
            return center[0] - radius, center[0] + radius
    return None


def _base(shape: kinds.Shape) -> float | None:
    """The level on which a film lies. A ground has none."""
    return getattr(shape, "bottom", getattr(shape, "base", None))


def _joined(space: Space, parts: Sequence[Part]) -> PlaneFunction:
    return parts[0].distance if len(parts) == 1 else Union(space, parts)


class Body:
    """The region of one phase or patch, before others clip it.

    A body with a ground stands on the bottom of the box. Its shapes do not wrap vertically, and on a periodic
    vertical axis it ends in an underside at the wall. The same holds, with no underside, for a body that
    lies on `solids` with a ground.

    If a coating covers a snapshot or a field, `bare` stands for that: it is negative inside.
    """

    def __init__(
        self,
        space: Space,
        key: str,
        shapes: Sequence[kinds.Shape],
        notes: list[Finding],
        solids: Sequence["Body"] = (),
        stream: int = 0,
        bare: PlaneFunction | None = None,
    ) -> None:
        self.key, self.shapes = key, shapes
        self.is_geometric = shapes[-1].shape not in kinds.VALUE_SHAPES
        self.is_random = isinstance(shapes[0], kinds.Random)
        # A given field is u itself, and nothing may alter it.
        self.is_given = not (self.is_geometric or self.is_random)
        self.has_ground = any(_is_ground(space, shape, f"{key}.{i}") for i, shape in enumerate(shapes))
        self.has_ground |= bool(bare and not solids and _is_given_ground(space, bare))
        self.has_underside = self.has_ground and space.periodic[-1]
        # The heights of each ground, by key.
        self.grounds: dict[str, Array] = {}
        self._notes, self._solids, self._stream = notes, solids, stream
        self._box = space
        on_ground = self.has_ground or any(solid.has_ground for solid in solids)
        if any(map(kinds.covers_all, shapes)):
            # A snapshot of a ground shows its underside, which must get no layer.
            on_ground |= any(each.is_given and _is_given_ground(space, each.distance) for each in solids)
        self._bare = bare
        self._space = space.without_vertical_wrap() if on_ground else space
        #: Where its surface varies.
        self.spans: list[Span] = []
        self._loaded = [self._load(shape, f"{key}.{index}") for index, shape in enumerate(shapes)]
        self._join()

    def abridge(self, kept: tuple[NDArray[np.intp], ...]) -> None:
        """From now on, give these nodes alone. They must hold all that lie near its `spans`."""
        self._box, self._space = self._box.abridged(kept), self._space.abridged(kept)
        self._join()

    def distance(self, planes: range, halo: int = 0) -> Array:
        """The signed distance, with no underside."""
        block = self._window(planes, halo)
        return block if self.is_geometric else distance_of(block, self._box.epsilon)

    def outline(self, planes: range) -> Array:
        """The signed distance to a geometric body with its underside."""
        block = self._window(planes)
        if not self.has_underside:
            return block
        levels, wall = self._box.nodes(-1), self._box.wall(-1)
        # The underside exists where the body covers the bottom of the box and not the top.
        own = np.maximum(block, np.minimum(wall - levels, block[..., -1:]))
        return np.minimum(own, np.maximum(wall + self._box.size[-1] - levels, block[..., :1]))

    def values(self, planes: range, underside: bool = True) -> Array:
        """u."""
        if not self.is_geometric:
            return self._window(planes)
        return profile(self.outline(planes) if underside else self._window(planes), self._box.epsilon)

    def _load(self, shape: kinds.Shape, key: str) -> Array | PlaneFunction | None:
        """What is made once, for the whole grid: heights, a film's thickness, or the function of a file."""
        space = self._space
        content: Array | PlaneFunction | None = None
        faces: tuple[float | Array, ...] = ()
        match shape:
            case kinds.GivenField() | Snapshot() if self._bare:
                content = self._bare
            case kinds.Flat() | kinds.Rough() | kinds.Oscillating():
                content = layers.ground_heights(space, shape, key)
            case kinds.Film():
                content = displaced(space, range(space.dimension - 1), shape.top, shape, key) - shape.bottom
            case kinds.Porous():
                content = porous.network(
                    space, shape.wavelength, shape.fraction, shape.seed, key, self._notes
                )
            case kinds.GivenField():
                content = given.given_field(space, shape, key)
            case kinds.Random():
                content = noise.random_share(space, shape, self._stream)
            case FileShape():
                content = self._from_file(shape, key)
        if isinstance(content, np.ndarray):
            base = _base(shape)
            faces = (content,) if base is None else (base, base + content)
            if base is None:
                layers.require_inside(self._box, content, key)
                self.grounds[key] = content
        self.spans += spans_of(self._box, shape, faces)
        return content

    def _from_file(self, shape: FileShape, key: str) -> Array | PlaneFunction:
        from hpcch.shapes.from_files import load_shape

        try:
            # A snapshot is the field of a whole box, with that box's walls.
            return load_shape(shape, self._box if isinstance(shape, Snapshot) else self._space, self._notes)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def _join(self) -> None:
        parts: list[Part] = []
        for index, (shape, content) in enumerate(zip(self.shapes, self._loaded, strict=True)):
            if kinds.covers_all(shape):
                parts = self._covered(parts, shape, is_field=index == 1 and self._bare is not None)
            else:
                distance = self._build(shape, content, f"{self.key}.{index}")
                parts.append(Part(distance, getattr(shape, "subtract", False), _extent(shape)))
        self._window = Window(self._box, _joined(self._space, parts))

    def _covered(self, parts: list[Part], shape: kinds.Coating, is_field: bool) -> list[Part]:
        """The parts that take the place of these, under a layer or after an etch."""
        from hpcch.shapes.covering import coated, true_distance

        space = self._space
        near = replace(space, reach=_CROSSING_REACH * max(space.spacing))
        if not self._solids:
            return [Part(coated(space, _joined(near, parts), None, shape), False)]
        far = replace(space, reach=space.reach + shape.thickness)
        solids = [
            each.distance if each.is_geometric else true_distance(far, each.distance) for each in self._solids
        ]
        solid = kept_planes(space, _joined(space, [Part(each, False) for each in solids]))

        def field_and_solid(planes: range) -> Array:
            return np.minimum(parts[0].distance(planes), solid(planes))

        # A field runs on into the solid. A shape may end on it, in a face that a union must hide.
        filled = field_and_solid if is_field else _joined(near, [*parts, Part(solid, False)])
        return [Part(coated(space, filled, solid, shape), False), Part(solid, True)]

    def _build(self, shape: kinds.Shape, content: Array | PlaneFunction | None, key: str) -> PlaneFunction:
        space = self._space
        if callable(content):
            # Only layers are ever left out of these.
            return (lambda planes: content(planes).take(space.kept[-1], -1)) if space.kept else content
        if content is not None:
            heights, base = content[np.ix_(*space.kept[:-1])], _base(shape)
            return layers.ground(space, heights) if base is None else layers.layer(space, base, heights)
        match shape:
            case kinds.Sphere():
                return primitives.sphere(space, shape)
            case kinds.Ellipsoid():
                return primitives.ellipsoid(space, shape)
            case kinds.Box():
                return primitives.box(space, shape)
            case kinds.Tube():
                return tube(space, shape, key)
            case kinds.Coating():
                return lambda planes: self._coating(planes, shape.thickness, key)
        return lambda planes: given.function_distance(shape, space.coordinates(planes), key)

    def _coating(self, planes: range, thickness: float, key: str) -> Array:
        solid = np.min([solid.distance(planes) for solid in self._solids], axis=0)
        if not all(solid.is_geometric for solid in self._solids):
            # A field gives a distance only where it still follows the profile.
            needed = np.abs(solid - thickness / 2) < thickness / 2 + 2 * self._box.epsilon
            leaps = np.abs(np.diff(solid)) > 2 * self._box.spacing[-1]
            crossed = np.diff(solid > thickness)
            if (leaps & (crossed | needed[..., 1:] | needed[..., :-1])).any():
                raise InputError(
                    f"{key}: the solid's field does not follow u = 1/(1 + exp(d/ε)) out to the coating's "
                    'thickness, so it gives no distance. Give the solid as a shape, such as "voxels"'
                )
        return np.maximum(solid - thickness, -solid)
