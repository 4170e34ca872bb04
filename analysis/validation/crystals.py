"""Crystals against Wulff's and Winterbottom's shapes, front tracking and the decay of a ripple.

The exact shapes and energies are built here from their definitions, and not by hpcch.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import front_tracking
import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial import ConvexHull, HalfspaceIntersection
from sharp_references import greatest_distance
from skimage.measure import find_contours, marching_cubes

import hpcch
from validation.common import WALL, ball, distance_of, grid, sharp_curves, simulate, two_phases
from validation.results import Curves, Result, changes

TWO_FAMILIES, THREE_FAMILIES = {"100": 1.0, "111": 0.92}, {"100": 1.0, "110": 1.04, "111": 0.95}
HEXAGONAL = {"0001": 1.0, "10-10": 1.1, "10-11": 1.15}
GROUNDS = {"sharp": 1.5, "diffuse": 9.5}


def _normals(family: str) -> np.ndarray:
    if len(family) == 3:
        signs = np.array(list(itertools.product((1, -1), repeat=3)))
        rows = np.vstack([signs * order for order in itertools.permutations(map(int, family))])
    else:
        # A plane (1 0 −1 l) has the normal (2/√3, l a/c), at 30° to a₁.
        side, rise = int(family[0]) * 2 / math.sqrt(3), int(family[-1]) / math.sqrt(8 / 3)
        turns = np.radians(np.arange(30, 390, 60))
        rows = np.array([(side * math.cos(a), side * math.sin(a), z) for a in turns for z in (rise, -rise)])
    rows = np.unique(rows.round(12) + 0.0, axis=0)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _body(planes: np.ndarray, inside: Sequence[float]) -> ConvexHull:
    """Of rows (n, −d), for x·n ≤ d."""
    return ConvexHull(HalfspaceIntersection(planes, np.array(inside, float)).intersections)


def _planes(facets: Mapping[str, float]) -> np.ndarray:
    return np.array([(*normal, -energy) for family, energy in facets.items() for normal in _normals(family)])


def _listed(facets: Mapping[str, float]) -> str:
    return ", ".join(f"{{{family}}} {energy:g}" for family, energy in facets.items())


def _particle(facets: Mapping[str, float], turned: bool = False, miss: bool = False, **keys: Any) -> Result:
    """An octant, or if it is turned the whole particle."""
    radius, frame, points, middle = 20, np.eye(3), 32, WALL
    if turned:
        keys |= {"up": [1, 2, 3], "along_x": [3, 0, -1]}
        up, along = (np.divide(keys[key], np.linalg.norm(keys[key])) for key in ("up", "along_x"))
        frame, points, middle = np.array([along, np.cross(up, along), up]), 60, 29.5
    phases = two_phases(ball([middle] * 3, radius))
    run = simulate([4e4], grid=grid(*[points] * 3), phases=phases, crystal={"facets": facets} | keys)
    level, along = distance_of(run.field("inside")), np.arange(14, 26, 0.05)
    scale = radius * (4 * math.pi / 3 / _body(_planes(facets), [0, 0, 0]).volume) ** (1 / 3)
    ratios = np.array(
        [
            np.interp(
                0, map_coordinates(level, middle + np.outer(frame @ normal, along), mode="reflect"), along
            )
            / (-scale * offset)
            for *normal, offset in _planes(facets)
        ]
    )
    what = f"{_listed(facets)}{', turned' * turned}: worst facet's distance over Wulff's"
    return Result(what, 1, ratios[np.abs(ratios - 1).argmax()], 0.02, "radius 20ε", changes(run), miss)


def wulff(quick: bool) -> Iterator[Result]:
    yield _particle(TWO_FAMILIES)
    if quick:
        return
    yield _particle(THREE_FAMILIES, turned=True)
    yield _particle(HEXAGONAL)
    yield _particle({"100": 1.0}, miss=True)
    yield _particle({"100": 1.0}, rounding=1.5)


def _surface(run: hpcch.Run, index: int = -1) -> np.ndarray:
    """Points of the free surface, with the solid's top at the height 0."""
    assert run.case.dewetting
    substrate, ground = run.case.dewetting.substrate, run.case.dewetting.solid[0].height
    level = distance_of(run.field("liquid", index) / np.maximum(1 - run.field("solid"), 0.5))
    first = math.ceil(ground + 2 * (substrate == "diffuse"))
    above = level[..., first:]
    points = (
        np.vstack(find_contours(above, 0)) if level.ndim == 2 else marching_cubes(above, 0)[0].astype(float)
    )
    points[:, -1] += first - ground
    return points


def _island_at_rest(angle: float, dimension: int, substrate: str, **keys: Any) -> Iterator[Result]:
    """A quarter, or in 2D a half. The width is the greatest, at least ε/2 above the solid."""
    facets = TWO_FAMILIES if dimension == 3 else {"100": 1.0, "110": 1.04}
    cosine, ground, radius = math.cos(math.radians(angle)), GROUNDS[substrate], 30 if angle < 90 else 20
    planes = np.vstack([_planes(facets), [0, 0, -1, cosine]])
    if dimension == 2:
        planes = planes[planes[:, 1] == 0][:, [0, 2, 3]]
    exact = _body(planes, [*[0] * (dimension - 1), (1 + cosine) / 2])
    points = [*[40] * (dimension - 1), 42 + 8 * (substrate == "diffuse")]
    drop = ball([*[WALL] * (dimension - 1), ground - radius * cosine], radius)
    solid = [{"shape": "flat", "height": ground}]
    film = {"substrate": substrate, "contact_angle": angle, "solid": solid, "liquid": [drop]} | keys
    run = simulate(
        [2e5 if dimension == 2 else 6e4], grid=grid(*points), dewetting=film, crystal={"facets": facets}
    )
    theta = math.radians(angle)
    cap = (
        theta - math.sin(theta) * cosine if dimension == 2 else math.pi * (1 - cosine) ** 2 * (2 + cosine) / 3
    )
    scale, surface = radius * (cap / exact.volume) ** (1 / dimension), _surface(run)
    # The exact width from the lowest height at which the run's is known.
    planes[-1, -1] += surface[:, -1].min() / scale
    corners = scale * _body(planes, exact.points.mean(axis=0)).points
    rows = {"height": (scale * (1 - cosine), surface[:, -1].max())}
    ways = {"width along [100]": [1, 0], "width along [110]": [0.5**0.5] * 2}
    for what, way in (ways if dimension == 3 else {"width": [1]}).items():
        rows[what] = 2 * (corners[:, :-1] @ way).max(), 2 * ((surface[:, :-1] - WALL) @ way).max()
    for what, (expected, found) in rows.items():
        setting = f"{dimension}D island at {angle}°, {_listed(facets)}: {what}"
        diffuse, corner = substrate == "diffuse", "[100]" in what
        miss = dimension == 3 and {60: diffuse or corner, 90: diffuse and corner}.get(int(angle), False)
        yield Result(setting, expected, found, 0.03 * expected, f"cap radius {radius}ε", changes(run), miss)


def winterbottom(quick: bool) -> Iterator[Result]:
    for substrate, angle in itertools.product(GROUNDS, (60, 120)):
        yield from _island_at_rest(angle, 2, substrate)
    if quick:
        return
    for substrate, angle in itertools.product(GROUNDS, (60, 90, 120)):
        yield from _island_at_rest(angle, 3, substrate)
    for angle in (60, 120):
        yield from _island_at_rest(angle, 3, "diffuse", cancel_line_tension=True)


def _turned_by(degrees: float) -> dict[str, list[float]]:
    """The crystal's [1 0 0] then lies so far anticlockwise from x, in the plane of x and z."""
    cosine, sine = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return {"along_x": [cosine, 0, -sine], "up": [sine, 0, cosine]}


def _retracting(
    what: str,
    crystal: dict[str, Any],
    exact: Mapping[float, np.ndarray],
    substrate: str = "sharp",
    solid: Mapping[str, Any] | None = None,
    **tables: Any,
) -> Result:
    thickness, allowed = (14, 0.04) if substrate == "sharp" else (16, 0.08)
    solid = solid or {"shape": "flat", "height": GROUNDS[substrate]}
    ground = solid["height"]
    box = {
        "shape": "box",
        "lower": [96 - 5 * thickness, ground - 4],
        "upper": [96 + 5 * thickness, ground + thickness],
    }
    film = {"substrate": substrate, "contact_angle": 120, "solid": [solid], "liquid": [box]}
    points = 192, 50 if ground < 2 else 64
    run = simulate(
        [time * thickness**4 for time in exact], grid=grid(*points), dewetting=film, crystal=crystal, **tables
    )
    found = [(_surface(run, index) - (96, 0)) / thickness for index in range(1, len(run.times))]
    worst = max(
        greatest_distance(points, curve, False) for points, curve in zip(found, exact.values(), strict=True)
    )
    curves = Curves(("x / h", "height / h"), list(exact.values()), found)
    setting = f"10 × 1 island at 120°, {what}: greatest distance"
    return Result(setting, 0, worst, allowed, f"thickness {thickness}ε", changes(run), bool(tables), curves)


def _tracked(
    energy: Callable[..., Any], diffusivity: Callable[..., Any] | None = None
) -> dict[float, np.ndarray]:
    times, start = [0.25, 1, 4], front_tracking.rectangle(10, 1, 480)
    curves = front_tracking.evolve(start, times, 120, energy=energy, diffusivity=diffusivity)
    return dict(zip(times, curves, strict=True))


def _octagon(diagonal: float, rounding: float) -> Callable[[np.ndarray], np.ndarray]:
    """The energy with rounded cusps of 1 and `diagonal`, whose γ + γ″ is a Gaussian round each facet."""
    # The tracker needs some stiffness between the facets.
    orders, least = np.arange(0, 200, 4), 0.02
    weights = np.exp(-((orders * rounding) ** 2) / 2) / (1 - orders**2) * np.where(orders, 2, 1)

    def of_one_family(angle: Any) -> np.ndarray:
        return np.cos(np.multiply.outer(angle, orders)) @ weights

    own, other = of_one_family(0.0), of_one_family(math.pi / 4)
    first, second = np.linalg.solve([[own, other], [other, own]], [1 - least, diagonal - least])
    return lambda angle: least + first * of_one_family(angle) + second * of_one_family(angle - math.pi / 4)


def _fivefold_on_diagonals(angle: np.ndarray) -> np.ndarray:
    """As docs/crystals.md states it."""
    off = np.abs((angle + math.pi / 4) % (math.pi / 2) - math.pi / 4)
    nearer = (np.cos(math.pi / 4 - off) - np.cos(off)) / (1 - math.cos(math.pi / 4))
    return 5 ** (1 / (1 + np.exp(-8 * nearer)))


def island(quick: bool) -> Iterator[Result]:
    stored, fourfold = sharp_curves("fourfold_120"), {"anisotropy": 0.05}
    yield _retracting("a = 0.05", fourfold, stored)
    yield _retracting("a = 0.05", fourfold, stored, "diffuse")
    turned = _tracked(lambda angle: 1 + 0.055 * np.cos(4 * (angle - math.radians(18))))
    for substrate in ("sharp",) if quick else GROUNDS:
        yield _retracting(
            "a = 0.055, turned by 18°", {"anisotropy": 0.055} | _turned_by(18), turned, substrate
        )
    if quick:
        return
    level = {"shape": "rough", "height": 9.5, "rms": 1e-6, "correlation_length": 20}
    yield _retracting("a = 0.05, weighted sharp substrate", fourfold, stored, solid=level)
    yield _retracting("a = 0.05", fourfold, stored, model={"equation": "m"})
    keys = {"facets": {"100": 1.0, "110": 1.04}, "diffusivity": {"100": 1, "110": 5}}
    exact = _tracked(_octagon(1.04, math.radians(2)), _fivefold_on_diagonals)
    yield _retracting("{100} 1, {110} 1.04 with D = 5", keys, exact)


def _ripple(degrees: float, diffusivity: float = 1, **keys: Any) -> Result:
    length, strength = 80, 0.05
    wavenumber = 2 * math.pi / length
    rate = (1 - 15 * strength * math.cos(4 * math.radians(degrees))) * diffusivity * wavenumber**4
    layer = {"shape": "function", "function": lambda x, z: z - 20 - 0.1 * np.cos(wavenumber * x)}
    run = simulate(
        [0.2 / rate, 1 / rate],
        grid=grid(length, 40, walls=["periodic", "mirror"]),
        phases=two_phases(layer),
        crystal={"anisotropy": strength} | _turned_by(degrees) | keys.pop("crystal", {}),
        **keys,
    )
    first, last = (abs(np.fft.rfft(run.field("inside", index).sum(axis=1))[1]) for index in (1, 2))
    what = f"Ripple {degrees:g}° from {{100}}, a = 0.05, D = {diffusivity:g}: decay rate over (γ + γ″) D k⁴"
    return Result(what, 1, math.log(first / last) / 0.8, 0.03, "kε = 0.079", changes(run), bool(keys))


def ripple(quick: bool) -> Iterator[Result]:
    by_family = {"diffusivity": {"100": 2, "110": 5}}
    yield from (_ripple(0), _ripple(45), _ripple(45, 5, crystal=by_family))
    if not quick:
        yield from (_ripple(18), _ripple(0, 2, crystal=by_family), _ripple(45, model={"equation": "m"}))


def _history(degrees: float, crystal: dict[str, Any], times: list[float]) -> tuple[np.ndarray, hpcch.Run]:
    """The energies of a brick with round edges, which turns about y with its crystal. The box holds half."""
    frame = np.array([_turned_by(degrees)["along_x"], [0, 1, 0], _turned_by(degrees)["up"]])

    def brick(*nodes: np.ndarray) -> np.ndarray:
        beyond = np.abs((np.stack(nodes, axis=-1) - (39.5, WALL, 31.5)) @ frame) - (20, 8, 6)
        return np.linalg.norm(np.maximum(beyond, 0), axis=-1) + np.minimum(beyond.max(axis=-1), 0) - 6

    phases = two_phases({"shape": "function", "function": brick})
    run = simulate(times, grid=grid(80, 32, 64), phases=phases, crystal=crystal | _turned_by(degrees))
    return np.interp([0, *times], run.diagnostics["time"], run.diagnostics["energy"]), run


def turning(quick: bool) -> Iterator[Result]:
    times = np.geomspace(30, 300 if quick else 3e4, 10).tolist()
    crystals = {_listed(THREE_FAMILIES): {"facets": THREE_FAMILIES}, "a = 0.05": {"anisotropy": 0.05}}
    for name, crystal in list(crystals.items())[: 1 if quick else None]:
        (plain, _), (turned, run) = (_history(degrees, crystal, times) for degrees in (0, 30))
        what, change = f"Brick, {name}, turned by 30°: greatest change of the energy", np.abs(turned - plain)
        curves = Curves(("t / ε⁴", "energy"), *([np.column_stack([[0, *times], e])] for e in (plain, turned)))
        yield Result(what, 0, (change / plain).max(), 0.02, "52ε × 28ε × 24ε", changes(run), curves=curves)
        if not quick:
            fall = change.max() / (plain[0] - plain[-1])
            yield Result(f"{what}, over its fall", 0, fall, 0.02, "52ε × 28ε × 24ε", changes(run))
