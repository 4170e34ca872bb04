"""Warnings that follow from a case's keys and height maps, with no look at its fields."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from hpcch.case import shapes as kinds
from hpcch.case.schema import Case, scheme_of, solver_of
from hpcch.case.schemes import Feature, scheme_with
from hpcch.case.shapes import AXES
from hpcch.case.solvers import BAND
from hpcch.checks.angles import angle_warnings
from hpcch.findings import Fact, Finding
from hpcch.shapes.floor import Floor
from hpcch.shapes.primitives import beyond
from hpcch.shapes.relief import per_axis
from hpcch.shapes.space import Array, Space
from hpcch.shapes.start import Start
from hpcch.substrates.choice import substrate_of

# All in ε.
RESOLVED_THICKNESS = 12.0
_LEAST_CORRELATION = 2.0
_LEAST_WAVELENGTH = 6.0
_MOST_LOST_HEIGHT = 0.2
_INVISIBLE_THICKNESS = 3.0
_FINE_FOR_NARROW_JUNCTION = 0.51

_LEAST_SAFE_FLOOR = 1e-7
_FAST_PRIMES = (2, 3, 5, 7, 11, 13)


def _is_product_of(number: int, primes: tuple[int, ...]) -> bool:
    for prime in primes:
        while number % prime == 0:
            number //= prime
    return number == 1


def _fast_size(start: int, step: int = 1) -> int:
    return next(size for size in count(start, step) if size % 2 == 0 and _is_product_of(size, (2, 3, 5)))


def finer(case: Case, epsilon: float) -> str:
    """The settings that give an ε of at most this."""
    grid = case.grid
    needed = [math.ceil(size / epsilon * (1 - 1e-9)) for size in grid.size]
    points = [n if n >= least else _fast_size(least) for n, least in zip(grid.points, needed, strict=True)]
    settings = [f"grid.points = {points}"] if tuple(points) != grid.points else []
    if case.model.epsilon is not None:
        spacing = max(size / number for size, number in zip(grid.size, points, strict=True))
        settings.append(f"model.epsilon = {spacing:.4g}")
    return f"ε ≤ {epsilon:.3g} ({' and '.join(settings)})"


def grid_warnings(case: Case) -> Iterator[Finding]:
    spacing = max(case.grid.spacing)
    if case.epsilon < 0.99 * spacing:
        yield Fact("epsilon_below_spacing", suggested=spacing).warning(
            f"model.epsilon = {case.epsilon:g} is below the grid spacing {spacing:g}, so the grid may hold "
            "the interfaces back",
            f"Raise it to {spacing:g}, or raise grid.points",
        )
    if solver_of(case) == BAND:  # It has no transforms.
        return
    floor, slow = Floor.of(case), "which has a large prime factor and transforms slowly"
    for axis, points in zip(AXES, case.grid.points[: -1 if floor else None], strict=False):
        if not _is_product_of(points, _FAST_PRIMES):
            yield Fact("slow_points", axis=axis, suggested=_fast_size(points)).warning(
                f"grid.points has {points} along {axis}, {slow}",
                f"Use {_fast_size(points, -1)} or {_fast_size(points)}",
            )
    if floor and not _is_product_of(floor.layers, _FAST_PRIMES):
        points = case.grid.points[-1] + _fast_size(floor.layers) - floor.layers
        yield Fact("slow_layers", layers=floor.layers, suggested=points).note(
            f"the solver has {floor.layers} layers above the solid, {slow}",
            f"Make the box {points * case.grid.spacing[-1]:.10g} tall, with {points} points",
        )


def model_warnings(case: Case) -> Iterator[Finding]:
    yield from pinning_warnings(case)
    model = case.model
    # A stored case spells out the low floor of NMN-CH, and keeps it when its equation or scheme is changed.
    if model.equation in scheme_of(case).needs_floor and model.mobility_floor < _LEAST_SAFE_FLOOR:
        yield Fact("low_mobility_floor").warning(
            f"model.mobility_floor = {model.mobility_floor:g} is too low for M-CH or the paper's scheme, "
            "whose pure phases may then oscillate",
            "Remove the key",
        )
    yield from angle_warnings(case)
    for term in case.terms:
        for name, (old, new) in term.changed_variables().items():
            yield Fact("term_changed", term=term.name, variable=name, old=old, new=new).warning(
                f"the term {term.name!r} runs with {name} = {new:g}, but the case was built at {old:g}",
                "In a sweep, make each term in a function that takes the parameter",
            )


def pinning_warnings(case: Case) -> Iterator[Finding]:
    if case.junction != "narrow" or max(case.grid.spacing) <= _FINE_FOR_NARROW_JUNCTION * case.epsilon:
        return
    cause, cure = '= "narrow"', "set it to true"
    if not (scheme := scheme_of(case)).supports(Feature.WIDE_JUNCTION):
        cause, cure = f"under {scheme.title}", f"use {scheme_with(Feature.WIDE_JUNCTION).setting}"
    yield Fact("pinning").warning(
        f"dewetting.cancel_line_tension {cause} can pin a moving contact line on this grid, and so stop a "
        "break-up",
        f"In a new run, {cure}, or make the spacing at most half of model.epsilon",
    )


def shape_warnings(start: Start) -> Iterator[Finding]:
    case, space = start.case, start.space
    solid_grounds = [
        body.grounds[f"{body.key}.0"]
        for name, body in start.bodies.items()
        if name in case.frozen and len(body.shapes) == 1 and body.grounds
    ]
    for name, body in start.bodies.items():
        for index, shape in enumerate(body.shapes):
            key = f"{body.key}.{index}"
            yield from _too_fine(case, shape, key)
            yield from _at_the_walls(space, shape, key)
            if solid_grounds and name not in case.frozen and not getattr(shape, "subtract", False):
                yield from _voids(space, shape, key, np.max(solid_grounds, axis=0))
            if shape.shape == "height_map" and key in body.grounds:
                lost = _lost_height(space, body.grounds[key])
                if lost > _MOST_LOST_HEIGHT * space.epsilon:
                    yield Fact("rough_height_map", key=key, height=lost).warning(
                        f"{key}: the height map has roughness finer than ε = {space.epsilon:g}, about "
                        f"{lost:.2g} high, which the interfaces cannot follow",
                        f"Smooth the map, or refine to {finer(case, space.epsilon / 2)} and compare",
                    )


def _voids(space: Space, shape: kinds.Shape, key: str, ground: Array) -> Iterator[Finding]:
    """A level bottom that rests on the peaks of an uneven ground."""
    bottom = getattr(shape, "bottom", getattr(shape, "base", None))
    if isinstance(shape, kinds.Box):
        bottom = shape.lower[-1]
        sides = enumerate(zip(shape.lower[:-1], shape.upper[:-1], strict=True))
        ground = ground[np.ix_(*(beyond(space, axis, space.nodes(axis), *ends) <= 0 for axis, ends in sides))]
    if bottom is not None and ground.size and ground.min() + space.epsilon < bottom <= ground.max():
        yield Fact("voids", key=key, suggested=ground.min()).warning(
            f"{key}: its bottom at {bottom:g} rests on the solid's peaks and leaves voids over the valleys, "
            f"which go down to {ground.min():.4g}",
            'Lower the bottom below that, or use shape = "coating"',
        )


def _lost_height(space: Space, heights: Array) -> float:
    """How far smoothing over ε moves the surface. A quantile, so that a few sharp edges do not count."""
    from scipy.ndimage import gaussian_filter

    widths = [space.epsilon / step for step in space.spacing[:-1]]
    modes = ["wrap" if wraps else "reflect" for wraps in space.periodic[:-1]]
    return float(np.quantile(np.abs(heights - gaussian_filter(heights, widths, mode=modes)), 0.68))


def _too_fine(case: Case, shape: kinds.Shape, key: str) -> Iterator[Finding]:
    epsilon = case.epsilon * (1 - 1e-9)
    for relief in (shape, getattr(shape, "ripple", None), getattr(shape, "roughness", None)):
        if isinstance(relief, kinds.Roughness) and relief.rms > 0:
            word, length, least = "correlation_length", relief.correlation_length, _LEAST_CORRELATION
        elif isinstance(relief, kinds.Ripple) and relief.amplitude != 0:
            word, length, least = "wavelength", min(per_axis(relief.wavelength)), _LEAST_WAVELENGTH
        else:
            continue
        if length < least * epsilon:
            yield Fact("fine_relief", key=key, length=length, suggested=least * case.epsilon).warning(
                f"{key}: {word} = {length:g} gives roughness finer than ε = {case.epsilon:g} can show",
                f"Raise it to {least * case.epsilon:g} or more, or refine to {finer(case, length / least)}",
            )
    # A film this thin may not reach u = 1/2, and then has no surface for the survey to find.
    # An etch, or a layer on free bodies, only moves their surface.
    on_shapes = kinds.covers_all(shape) and (shape.subtract or not case.frozen)
    if isinstance(shape, kinds.Film | kinds.Coating) and not on_shapes:
        thickness = shape.thickness if isinstance(shape, kinds.Coating) else shape.top - shape.bottom
        if thickness < _INVISIBLE_THICKNESS * epsilon:
            resolved = limits.resolved_film if (limits := substrate_of(case).limits) else RESOLVED_THICKNESS
            yield Fact("invisible_film", key=key, thickness=thickness).warning(
                f"{key}: a film of thickness {thickness:g} is too thin to show at all with ε = "
                f"{case.epsilon:g}",
                f"Refine to {finer(case, thickness / resolved)}",
            )


def _at_the_walls(space: Space, shape: kinds.Shape, key: str) -> Iterator[Finding]:
    if isinstance(shape, kinds.Flat):
        for axis, tilt in enumerate(per_axis(shape.tilt)):
            if tilt and space.periodic[axis]:
                yield Fact("cliff", key=key, axis=AXES[axis]).warning(
                    f"{key}: the tilted plane ends in a cliff at the periodic {AXES[axis]} wall",
                    'Keep the liquid away from it, or make that wall "mirror" in grid.boundary',
                )
    if not isinstance(shape, kinds.Sphere | kinds.Ellipsoid):
        return
    radii = shape.radii if isinstance(shape, kinds.Ellipsoid) else (shape.radius,) * space.dimension
    for axis, (center, radius, size) in enumerate(zip(shape.center, radii, space.size, strict=True)):
        if space.periodic[axis] and not -radius <= center <= size + radius:
            yield Fact("shape_outside", key=key, axis=AXES[axis]).warning(
                f"{key}: the {shape.shape} lies outside the box along {AXES[axis]}, and only its periodic "
                f"image at {center % size:g} is used",
                "Move its center into the box",
            )
