"""Grooves, holes and necks at grain boundaries, and the boundaries' motion, against exact results.

Surfaces are read from the stored fields directly, so these rows do not depend on hpcch.measure.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import hpcch
from validation.break_up import FirstHole
from validation.common import WALL, ball, grid, scratch, simulate, slope, two_phases
from validation.results import Curves, Result, changes
from validation.sharp_films import FLOOR

# By β, from the sharp problem at a finite slope m = tan β, with ℓ = t^¼: a groove's depth over mℓ, the height
# from its root to its peaks over mℓ, and the distance of the peaks over ℓ.
GROOVES = {15: (0.7644, 0.9525, 4.586), 30: (0.7161, 0.8864, 4.547), 45: (0.6306, 0.7720, 4.486)}
#: By β: the distance of a honeycomb's centres over the film's thickness, when its junctions reach the solid.
OPENING = {15: 19.27, 30: 9.06, 45: 5.30}
_THICKNESS = 8


def energy(angle: float) -> float:
    return 2 * math.sin(math.radians(angle))


def parting(angle: float) -> float:
    """The width of stripes over the film's thickness, at which their arcs end on the solid."""
    beta = math.radians(angle)
    return 4 * math.sin(beta) ** 2 / (beta - math.sin(beta) * math.cos(beta))


def film(
    times: Sequence[float], sides: Sequence[float], thickness: float, grains: dict[str, Any], **keys: Any
) -> hpcch.Run:
    """A flat film between mirror walls. A side that is not whole gets a spacing a little below ε.

    The slightest `tilt` makes the solid a weight, which needs some depth.
    """
    tilt = keys.pop("tilt", 0.0)
    floor = FLOOR + 6 * bool(tilt)
    height = 8 * math.ceil((keys.pop("top", thickness) + 10) / 8) + math.ceil(floor)
    box = grid(*map(math.ceil, sides), height, walls=keys.pop("walls", "mirror")) | {"size": [*sides, height]}
    solid = [{"shape": "flat", "height": floor} | ({"tilt": tilt} if tilt else {})]
    liquid = [{"shape": "flat", "height": floor + thickness}]
    dewetting = {"substrate": "sharp", "contact_angle": 90, "solid": solid, "liquid": liquid}
    return simulate(times, grid=box, dewetting=dewetting, grains=grains, **keys)


def heights(run: hpcch.Run, index: int = -1) -> np.ndarray:
    return run.field("liquid", index).sum(axis=-1) * run.spacing[-1]


def _wall(side: float) -> float:
    return WALL * side / math.ceil(side)


def groove_shape(surface: np.ndarray, root: float, reach: float) -> tuple[float, float, float]:
    """The depth, the peaks' height and their distance. The flanks are extrapolated to the root."""
    away = np.abs(np.arange(len(surface)) - root)
    flank = (away > 2) & (away < reach)
    peak = (away > 1.7 * reach) & (away < 2.9 * reach)
    crest = np.polynomial.Polynomial.fit(away[peak], surface[peak], 4)
    places = np.linspace(1.7 * reach, 2.9 * reach, 2000)
    depth = -np.polyfit(away[flank], surface[flank], 3)[-1]
    return depth, crest(places).max(), 2 * places[crest(places).argmax()]


def groove(quick: bool) -> Iterator[Result]:
    lengths = np.array([8, 12] if quick else [10, 14, 20])
    for angle in [30] if quick else GROOVES:
        width, thickness, m = 20 * int(lengths[-1]), 24, math.tan(math.radians(angle))
        root = width / 2 - 0.3
        grains = {"seeds": [[root - 10], [root + 10]], "boundary_energy": energy(angle)}
        run = film((lengths**4).tolist(), [width], thickness, grains)
        shapes = [groove_shape(heights(run, i + 1) - thickness, root, each) for i, each in enumerate(lengths)]
        (depth, rise, apart), exact, length = shapes[-1], GROOVES[angle], lengths[-1]
        keys = f"ℓ = {length}ε", changes(run)
        peak = exact[1] - exact[0]
        yield Result(f"Depth over mℓ at β = {angle}°", exact[0], depth / m / length, 0.05 * exact[0], *keys)
        yield Result(f"Peaks' height over mℓ at β = {angle}°", peak, rise / m / length, 0.03 * peak, *keys)
        yield Result(
            f"Peaks' distance over ℓ at β = {angle}°", exact[2], apart / length, 0.03 * exact[2], *keys
        )
        exponent = slope(run.times[1:], [shape[0] for shape in shapes])
        yield Result(
            f"Exponent of the depth at β = {angle}°",
            0.25,
            exponent,
            0.01,
            f"ℓ = {lengths[0]}ε to {length}ε",
            keys[1],
        )


def _regular(angle: float, distance: float, hexagons: bool, thickness: float, **keys: Any) -> hpcch.Run:
    """Stripes or a honeycomb, until they are at rest. A grain's centre lies in the box's first corner.

    A grain has no boundary with its own image, so a honeycomb needs four of them, and periodic walls in x.
    """
    sides = [2 * distance, distance * math.sqrt(3) / 2] if hexagons else [distance]
    shares = np.array([[0, 0], [0.25, 1], [0.5, 0], [0.75, 1]] if hexagons else [[0], [1]])
    seeds = [_wall(side) for side in sides] + shares * sides
    grains = {"seeds": seeds.tolist(), "boundary_energy": energy(angle)}
    walls = ["periodic", "mirror", "mirror"] if hexagons else "mirror"
    # Twelve times the time in which the longest wave decays.
    end = 12 * (distance * (math.sqrt(3) / 2 if hexagons else 1) / (2 * math.pi)) ** 4
    return film([end], sides, thickness, grains, walls=walls, top=thickness + 6, **keys)


def caps(quick: bool) -> Iterator[Result]:
    for angle in [30] if quick else GROOVES:
        distance = 32 if quick else 48
        run = _regular(angle, distance, True, 16)
        x, y = np.meshgrid(
            *((np.arange(n) - WALL) * step for n, step in zip(run.points, run.spacing[:2], strict=False)),
            indexing="ij",
        )
        inner = np.hypot(x, y) < 0.4 * distance
        z = heights(run)[inner]
        (twice, rest), *_ = np.linalg.lstsq(
            np.column_stack([z, z**0]), (x**2 + y**2)[inner] + z**2, rcond=None
        )
        ratio = math.sqrt(rest + twice**2 / 4) * energy(angle) / distance
        yield Result(
            f"Radius over the exact one at β = {angle}°", 1, ratio, 0.03, f"D = {distance}ε", changes(run)
        )


def opens(angle: float, share: float, hexagons: bool) -> tuple[bool, hpcch.Run]:
    """Whether the solid gets dry, if the grains have this share of the critical size."""
    distance, hole = share * _THICKNESS * (OPENING[angle] if hexagons else parting(angle)), FirstHole()
    run = _regular(angle, distance, hexagons, _THICKNESS, callbacks=[hole])
    return math.isfinite(hole.time), run


def _critical_size(hexagons: bool, angles: Sequence[int], halvings: int) -> Iterator[Result]:
    """By bisection. Without any, it is only known to lie between 0.9 and 1.1."""
    for angle in angles:
        low, high = 0.9, 1.1
        (early, run), (late, _) = opens(angle, low, hexagons), opens(angle, high, hexagons)
        for _ in range(halvings):
            middle = (low + high) / 2
            low, high = (low, middle) if opens(angle, middle, hexagons)[0] else (middle, high)
        found = (low + high) / 2 if late and not early else math.nan
        what = f"Critical size over the exact one at β = {angle}°, to ±{(high - low) / 2:.2g}"
        yield Result(what, 1, found, 0.1, f"h = {_THICKNESS}ε", changes(run))


def stripes(quick: bool) -> Iterator[Result]:
    return _critical_size(False, [30] if quick else list(GROOVES), 0 if quick else 3)


def hexagons(quick: bool) -> Iterator[Result]:
    return _critical_size(True, [45] if quick else list(GROOVES), 0 if quick else 2)


def groove_through(quick: bool) -> Iterator[Result]:
    """A lone groove deepens as on a thick film, until its root reaches the solid."""
    flat = [(15, 8, 0.0, {}), (30, 4, 0.0, {}), (30, 8, 0.0, {}), (45, 8, 0.0, {})]
    others = [(30, 8, 0.0, {"solver": "spectral"}), (30, 6, 0.001, {}), (30, 8, 0.001, {})]
    for angle, thickness, tilt, time in [flat[2]] if quick else flat + others:
        length, hole = thickness / (GROOVES[angle][0] * math.tan(math.radians(angle))), FirstHole()
        width = 64 * math.ceil(length / 4)
        grains = {"seeds": [[width / 2 - 10.3], [width / 2 + 9.7]], "boundary_energy": energy(angle)}
        run = film([2 * length**4], [width], thickness, grains, tilt=tilt, time=time, callbacks=[hole])
        what = f"Time of parting over the exact one at β = {angle}°{', on a weighted solid' * bool(tilt)}"
        yield Result(what, 1, hole.time / length**4, 0.15, f"h = {thickness}ε", changes(run))


def neck(quick: bool) -> Iterator[Result]:
    """A quarter of the pair."""
    radius = 12 if quick else 20
    for angle in [45] if quick else GROOVES:
        middle, beta = 2 * radius + 8.3, math.radians(angle)
        centres = [[middle + side * radius, WALL, WALL] for side in (-1, 1)]
        side = 8 * math.ceil((1.25 * radius + 8) / 8)
        run = simulate(
            [2 * radius**4],
            grid=grid(round(2 * middle), side, side),
            phases=two_phases(*(ball(centre, radius) for centre in centres)),
            grains={"seeds": centres, "boundary_energy": energy(angle)},
        )
        radii = np.sqrt(4 / math.pi * run.field("inside").sum(axis=(1, 2)))
        # A section's area exceeds the sharp one by π ε² × π²/3, from the profile's width.
        found = math.sqrt(radii[round(middle) - 3 : round(middle) + 4].min() ** 2 - math.pi**2 / 3)
        exact = math.cos(beta) * (4 / (2 + 3 * math.sin(beta) - math.sin(beta) ** 3)) ** (1 / 3)
        yield Result(
            f"Neck over R at β = {angle}°",
            exact,
            found / radius,
            0.03 * exact,
            f"R = {radius}ε",
            changes(run),
        )


def _from_above(run: hpcch.Run, index: int, layer: int = 4) -> np.ndarray:
    return run.field("grains", index)[..., layer]


def _round_grain(side: int, radius: float) -> str:
    """A map with a quarter of it in one corner."""
    path, nodes = scratch() / "labels.npy", np.arange(side) - WALL
    np.save(path, 1 + (np.hypot(*np.meshgrid(nodes, nodes)) < radius))
    return str(path)


def round_grain(quick: bool) -> Iterator[Result]:
    for radius in [24] if quick else [16, 40]:
        mobility, times = 0.1, np.linspace(0.1, 0.7, 7) * radius**2 / 0.2
        grains = {
            "file": _round_grain(radius + 8, radius),
            "boundary_energy": 0,
            "boundary_mobility": mobility,
        }
        run = film(times.tolist(), [radius + 8] * 2, 6, grains)
        areas = [4 * (_from_above(run, index + 1) == 2).sum() for index in range(len(times))]
        ratio = -np.polyfit(times, areas, 1)[0] / (2 * math.pi * mobility)
        yield Result("Loss of area over 2π Mγ", 1, ratio, 0.05, f"R = {radius}ε", changes(run))


def _sides(labels: np.ndarray) -> np.ndarray:
    """Of each grain of a periodic map."""
    pairs = np.concatenate(
        [np.stack([labels, np.roll(labels, 1, axis)], -1).reshape(-1, 2) for axis in (0, 1)]
    )
    touching = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)
    return np.bincount(touching.ravel(), minlength=labels.max() + 1)


def von_neumann(quick: bool) -> Iterator[Result]:
    """Over intervals in which a grain keeps its number of sides."""
    count, size, mobility = 40 if quick else 200, 24, 0.1
    side = round(size * math.sqrt(count * math.pi / 4))
    seeds = np.random.default_rng(0).uniform(0, side - 1, (count, 2)).tolist()
    times = np.arange(2, 9) * 5 / mobility
    grains = {"seeds": seeds, "boundary_energy": 0.01, "boundary_mobility": mobility}
    run = film(times.tolist(), [side] * 2, 6, grains, walls=["periodic", "periodic", "mirror"])
    maps = [_from_above(run, index + 1) for index in range(len(times))]
    areas = np.array([np.bincount(each.ravel(), minlength=count + 1) for each in maps])
    sides = np.array([np.pad(found := _sides(each), (0, count + 1 - len(found))) for each in maps])
    steady = (sides[1:] == sides[:-1]) & (sides[1:] > 0)
    n, rates = sides[1:][steady], np.diff(areas, axis=0)[steady] / (times[1] - times[0]) / mobility
    means = [(each, rates[n == each].mean()) for each in np.unique(n)]
    curves = Curves(("Sides", "dA/dt over Mγ"), [[(k, math.pi / 3 * (k - 6)) for k, _ in means]], [means])
    ratio = np.polyfit(n, rates, 1)[0] / (math.pi / 3)
    what = f"Slope of dA/dt against the sides over π Mγ/3, {count} grains"
    yield Result(what, 1, ratio, 0.1, f"Grains of {size}ε", changes(run), curves=curves, fitted=True)


def moving_groove(quick: bool) -> Iterator[Result]:
    """At the tip of a long grain between parallel boundaries, which retracts at a steady speed."""
    half, length, angle, mobility = 80, 170, 5, 0.12
    path, (x, y) = (
        scratch() / "labels.npy",
        np.meshgrid(np.arange(length), np.arange(half + 24) - WALL, indexing="ij"),
    )
    # The shape that keeps its form under motion by curvature.
    reach = 2 * half / math.pi
    np.save(path, 1 + (x < length - 45 + reach * np.log(np.cos(np.minimum(y / reach, math.pi / 2)))))
    grains = {"file": str(path), "boundary_energy": energy(angle), "boundary_mobility": mobility}
    run = film([15_000, 20_000], [length, half + 24], 12, grains)
    tips = [(_from_above(run, index, 12)[:, 0] == 2).sum() for index in (1, 2)]
    speed = (tips[0] - tips[1]) / (run.times[2] - run.times[1])
    exact = 2 / 3 * math.tan(math.radians(angle)) * speed ** (-1 / 3)
    ratio = (12 - heights(run)[:, 0].min()) / exact
    yield Result(
        f"Depth over (2m/3) V^(−1/3) at β = {angle}°", 1, ratio, 0.15, f"V = {speed:.2g}", changes(run)
    )
