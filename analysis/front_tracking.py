"""Surface diffusion of a curve in the plane by front tracking: V = ∂s(D ∂s μ), with μ = (γ + γ″) κ.

A curve is an (n, 2) array of points that runs clockwise round its material. An open one starts and ends on
the solid y = 0, where its ends slide and let no material through. Its energy is ∫γ ds less the wetted length
times the cosine of Young's angle, so γ sin φ + γ′ cos φ equals that cosine at both ends (Young and Herring).

The elements are those of Barrett, Garcke and Nürnberg, taken fully implicitly. Springs keep all segments
equally long, so the curve never needs a new mesh. Each node's speed comes from the area that it sweeps, found
exactly with Bao and Zhao's mid-step normal. BDF2 on these areas is of second order and conserves their sum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded

#: A vectorised function of the outward normal's angle φ, in radians anticlockwise from +x.
OfAngle = Callable[[np.ndarray], np.ndarray]

#: Where γ and D are tabulated: finely enough for a facet that is rounded over a hundredth of a radian.
_ANGLES = np.linspace(-np.pi, np.pi, 2**14 + 1)
_LEAST_SEGMENTS = 8
#: How much stiffer a faceted crystal's springs are than a liquid's, so that no node snaps past a corner.
_SPRING = 1000
_NEWTON_ITERATIONS = 40
#: How far one correction may turn a faceted crystal's segments. More would overshoot the facets.
_NEWTON_REACH = 0.1
#: Newton's method ends at a correction of this share of a segment. What is left is about its square.
_NEWTON_TOLERANCE = 1e-6
#: The step in which a valley reaches the solid is cut down to this share of the time.
_TOUCHDOWN_PRECISION = 1e-3
#: Turns a clockwise curve's tangent into its outward normal.
_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


class Touchdown(RuntimeError):
    """A valley has reached the solid, so the island splits. `curves` holds the results before that."""

    def __init__(self, time: float, x: float, curves: list[np.ndarray]) -> None:
        super().__init__(f"the curve touches the solid at x = {x:.4g}, t = {time:.4g}")
        self.time, self.x, self.curves = time, x, curves


def rectangle(length: float, height: float, segments: int) -> np.ndarray:
    """The three free sides of a rectangle that stands on y = 0, centred on x = 0."""
    on_side = max(1, round(segments * height / (length + 2 * height)))
    on_top = segments - 2 * on_side
    if on_top < 1:
        raise ValueError(f"{segments} segments are too few for a {length} x {height} rectangle")
    corners = np.array([[-0.5, 0], [-0.5, 1], [0.5, 1], [0.5, 0]]) * [length, height]
    sides = zip(pairwise(corners), (on_side, on_top, on_side), strict=True)
    return np.vstack([np.linspace(*ends, count, endpoint=False) for ends, count in sides] + [corners[-1]])


def ellipse(semi_x: float, semi_y: float, segments: int) -> np.ndarray:
    """An ellipse about the origin, from (semi_x, 0). The first point is not repeated."""
    angles = np.linspace(0, -2 * np.pi, 64 * segments, endpoint=False)
    return _resampled(np.column_stack([semi_x * np.cos(angles), semi_y * np.sin(angles)]), segments, True)


def area(curve: np.ndarray) -> float:
    """The area inside a closed curve, or between an open one and the solid."""
    x, y = curve.T
    return float((np.roll(x, -1) - x) @ (np.roll(y, -1) + y) / 2)


def valley_thickness(curve: np.ndarray) -> float:
    """The height of an open curve's lowest local minimum; infinite if it has none."""
    y = curve[:, 1]
    return float(y[1:-1][(y[1:-1] <= y[:-2]) & (y[1:-1] <= y[2:])].min(initial=np.inf))


def evolve(
    curve: np.ndarray,
    times: Sequence[float],
    contact_angle: float | None = None,
    step_share: float = 0.03,
    energy: OfAngle | None = None,
    diffusivity: OfAngle | None = None,
) -> list[np.ndarray]:
    """The curve at each of the times. It is open if Young's angle is given, in degrees, and otherwise closed.

    `energy` gives γ, which must be smooth and convex, and `diffusivity` gives D. Both are 1 by default, and
    are functions of the outward normal's angle φ, which is π/2 on the top face.

    Each step is `step_share` of the time so far, since what is left to happen gets slower as time goes on.
    Raises `Touchdown` if an open curve reaches the solid. A curve that meets itself is not noticed.
    """
    curve = np.asarray(curve, dtype=float)
    _check(curve, times, contact_angle, step_share)
    scheme = _Scheme(
        len(curve), contact_angle, _spline(energy, "energy"), _spline(diffusivity, "diffusivity")
    )
    state = scheme.start(curve)
    # The time in which a corner is rounded over less than one segment.
    first_step = step_share * state.spacing**4 / (scheme.mean_energy * scheme.diffusivity(_ANGLES).mean())
    time, longest_step = 0.0, first_step
    curves: list[np.ndarray] = []
    for target in times:
        while time < target:
            steps_left = np.ceil((target - time) / longest_step)
            step = (target - time) / steps_left
            new = scheme.advance(state, step)
            if new is None:
                if step < 1e-6 * max(first_step, step_share * time):
                    raise RuntimeError(f"no step converges at t = {time:.4g}; try more segments")
                longest_step = step / 4
                continue
            if not scheme.closed and new.points[1:-1, 1].min() <= 0:
                if step > _TOUCHDOWN_PRECISION * max(first_step, time):
                    longest_step = step / 4
                    continue
                lowest = 1 + new.points[1:-1, 1].argmin()
                raise Touchdown(float(time + step), float(new.points[lowest, 0]), curves)
            state, time = new, target if steps_left == 1 else time + step
            # BDF2 is unstable if the steps grow by more than 1 + √2 each.
            longest_step = min(max(first_step, step_share * time), 2 * step)
        curves.append(state.points.copy())
    return curves


def _check(curve: np.ndarray, times: Sequence[float], contact_angle: float | None, step_share: float) -> None:
    if curve.ndim != 2 or curve.shape[1] != 2 or not np.isfinite(curve).all():
        raise ValueError("a curve must be an (n, 2) array of finite numbers")
    if len(curve) - (contact_angle is not None) < _LEAST_SEGMENTS:
        raise ValueError(f"a curve needs at least {_LEAST_SEGMENTS} segments")
    if not (np.isfinite(times).all() and (np.diff([0, *times]) >= 0).all()):
        raise ValueError("the times must be finite, not negative and in rising order")
    if not 0 < step_share <= 1:
        raise ValueError(f"step_share must be above 0 and at most 1, not {step_share}")
    if contact_angle is not None:
        if not 0 < contact_angle < 180:
            raise ValueError(f"Young's angle must lie between 0 and 180 degrees, not at {contact_angle}")
        if np.abs(curve[[0, -1], 1]).max() > 1e-12 * np.ptp(curve) or curve[1:-1, 1].min() <= 0:
            raise ValueError("an open curve must start and end on y = 0, and lie above it in between")
    if area(curve) <= 0:
        raise ValueError("the curve must run clockwise; reverse its points")


def _spline(function: OfAngle | None, name: str) -> CubicSpline:
    """The function in a form that has derivatives."""
    values = np.ones_like(_ANGLES) * (1 if function is None else function(_ANGLES.copy()))
    if not (np.isfinite(values).all() and values.min() > 0):
        raise ValueError(f"the {name} must be finite and positive at every angle")
    if abs(values[-1] - values[0]) > 1e-9 * values[0]:
        raise ValueError(f"the {name} must have the period 2π; its angle is in radians")
    values[-1] = values[0]
    return CubicSpline(_ANGLES, values, bc_type="periodic")


def _anisotropy(energy: CubicSpline) -> float:
    """The range of the stiffness γ + γ″ over its greatest value: 0 for a liquid, near 1 with facets."""
    stiffness = energy(_ANGLES) + energy(_ANGLES, 2)
    if stiffness.min() <= 0:
        raise ValueError(
            f"the energy must be smooth and convex, but γ + γ″ is {stiffness.min():.3g} "
            f"at φ = {np.degrees(_ANGLES[stiffness.argmin()]):.1f}°"
        )
    return float(np.ptp(stiffness) / stiffness.max())


def _resampled(curve: np.ndarray, count: int, closed: bool) -> np.ndarray:
    """That many points, at equal distances along the curve."""
    path = np.vstack([curve, curve[0]]) if closed else curve
    arc = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))])
    places = np.linspace(0, arc[-1], count, endpoint=not closed)
    return np.column_stack([np.interp(places, arc, coordinate) for coordinate in path.T])


@dataclass(frozen=True)
class _State:
    points: np.ndarray
    potential: np.ndarray
    spacing: float
    #: Each segment's length over the spacing, less 1, as Newton's method predicted it.
    strain: np.ndarray | float = 0.0
    #: The step that led here, and the area that each node swept in it.
    step: float = np.inf
    swept: np.ndarray | float = 0.0


class _Scheme:
    """One implicit step. With N a node's normal times its share of the length, h the spacing, t and n a
    segment's tangent and normal, and [ ] the value on the segment behind a node less that on the one ahead,
    it solves for the points X, the potential μ and h:

        μ N = [T] + the solid's pull on the ends,  where T = γ t + γ′ n + the spring's force along t
        d(swept area)/dt = −[D Δμ / h]
        h = the segments' mean length

    The springs carry no force if γ is constant, and otherwise one that vanishes as the segments get shorter.
    """

    def __init__(
        self, count: int, contact_angle: float | None, energy: CubicSpline, diffusivity: CubicSpline
    ) -> None:
        self.energy, self.diffusivity = energy, diffusivity
        self.mean_energy = float(energy(_ANGLES[1:]).mean())
        self.anisotropy = _anisotropy(energy)
        self.spring = self.mean_energy * (1 + _SPRING * self.anisotropy)
        self.closed = contact_angle is None
        self.segments = count if self.closed else count - 1
        nodes = np.arange(count)
        self.pull = np.zeros((count, 2))
        if contact_angle is None:
            self.ahead, self.behind = np.roll(nodes, -1), np.roll(nodes, 1)
            # Numbering the nodes from both ends in turn keeps a closed curve's matrix banded.
            place = np.minimum(2 * nodes, 2 * (count - nodes) - 1)
        else:
            # An end is its own neighbour, which gives it half an element and no flux.
            self.ahead, self.behind = np.minimum(nodes + 1, count - 1), np.maximum(nodes - 1, 0)
            self.pull[[0, -1], 0] = np.cos(np.radians(contact_angle)) * np.array([1, -1])
            place = nodes
        #: Where each node's x, y and μ stand in the linear system.
        self.unknowns = 3 * place[:, None] + np.arange(3)
        rows = self.unknowns[None, :, :, None]
        columns = self.unknowns[np.array([self.behind, nodes, self.ahead])][:, :, None, :]
        self.band = int(np.abs(rows - columns).max())
        self.place_in_band = ((self.band + rows - columns) * 3 * count + columns).ravel()

    def start(self, curve: np.ndarray) -> _State:
        points = _resampled(curve, len(curve), self.closed)
        outward = self._normals(points)
        if not self.closed:
            points[[0, -1], 1] = outward[[0, -1], 1] = 0
        # Resampling cuts the corners. Give their area back.
        for _ in range(3):
            points += outward * (area(curve) - area(points)) / np.sum(outward * self._normals(points))
        spacing = float(np.linalg.norm(points[self.ahead] - points, axis=1).sum() / self.segments)
        lengths, tangents, angles = self._segments(points)
        tension = self._tension(tangents, angles, self.mean_energy * (lengths / spacing - 1))
        normals, force = self._normals(points), self._net(tension) + self.pull
        return _State(points, np.sum(force * normals, axis=1) / np.sum(normals**2, axis=1), spacing)

    def advance(self, old: _State, step: float) -> _State | None:
        """The state one step later, or None if Newton's method does not converge."""
        new = replace(old, step=step)
        for _ in range(_NEWTON_ITERATIONS):
            last, new = new, self._corrected(old, new)
            if not new.spacing > 0:
                break
            if np.abs(new.points - last.points).max() < _NEWTON_TOLERANCE * new.spacing:
                return replace(new, swept=self._swept(old.points, new.points))
        return None

    def _corrected(self, old: _State, new: _State) -> _State:
        """The new state after one iteration of Newton's method."""
        points, potential, spacing = new.points, new.potential, new.spacing
        # BDF2 for unequal steps. The first step's ratio is zero, which makes it backward Euler.
        ratio = new.step / old.step
        memory = ratio**2 / (1 + 2 * ratio)
        conductance = new.step * (1 + ratio) / (1 + 2 * ratio) / spacing
        moved, normals = points - old.points, self._normals(points)
        lengths, tangents, angles = self._segments(points)
        strain = lengths / spacing - 1
        tension = self._tension(tangents, angles, self.spring * strain)
        rise, diffusivity = self._along(potential), self.diffusivity(angles)
        outflow = self._net(conductance * diffusivity * rise)
        residual = np.column_stack(
            [
                potential[:, None] * normals - self._net(tension) - self.pull,
                self._swept(old.points, points) - memory * old.swept + outflow,
            ]
        )
        springs = self.spring * self._net(lengths[:, None] * tangents) / spacing
        by_spacing = np.column_stack([springs, -outflow]) / spacing

        # How each segment adds to the residual of the node behind it, per change in x, y and μ along it.
        links = np.zeros((len(points), 3, 3))
        link = links[: self.segments]
        across = tangents @ _QUARTER_TURN.T
        angle_by_edge = across / lengths[:, None]
        # A stiff spring would magnify the last correction's error, so its extra force is the predicted one.
        spring_force = self.spring * new.strain + self.mean_energy * (strain - new.strain)
        stiffness = self.energy(angles) + self.energy(angles, 2) + spring_force
        link[:, :2, :2] = np.einsum("s,si,sj->sij", stiffness, across, angle_by_edge)
        link[:, :2, :2] += np.einsum("si,sj->sij", tangents, tangents) * self.spring / spacing
        link[:, 2, :2] = -(conductance * self.diffusivity(angles, 1) * rise)[:, None] * angle_by_edge
        link[:, 2, 2] = -conductance * diffusivity
        before = np.roll(links, 1, axis=0)
        blocks = np.array([before, -before - links, links])
        behind, own, ahead = blocks
        for block, sign in ((behind, -1), (ahead, 1)):
            block[:, :2, :2] += sign * potential[:, None, None] * _QUARTER_TURN / 2
            block[:, 2, :2] += sign * moved @ _QUARTER_TURN / 4
        own[:, :2, 2] += normals
        own[:, 2, :2] += self._normals((old.points + points) / 2)
        if self.closed:
            # All nodes could slide round together. One more spring holds the first along the curve.
            tangent = old.points[1] - old.points[-1]
            spring = np.outer(tangent, tangent) / (tangent @ tangent) * self.spring / spacing
            residual[0, :2] -= spring @ moved[0]
            own[0, :2, :2] -= spring
        else:
            # The ends keep their height. Clearing the columns too keeps rounding errors out of it.
            blocks[:, [0, -1], 1] = 0
            behind[[0, 1], :, 1] = own[[0, -1], :, 1] = ahead[[-2, -1], :, 1] = 0
            residual[[0, -1], 1] = by_spacing[[0, -1], 1] = 0
            own[[0, -1], 1, 1] = 1

        # The spacing couples all nodes, so it is eliminated apart from the band.
        at_fixed_spacing, per_spacing = self._solve(blocks, -residual, -by_spacing)

        def stretch(change: np.ndarray) -> np.ndarray:
            return np.sum(tangents * self._along(change[:, :2]), axis=1)

        excess = np.mean(lengths + stretch(at_fixed_spacing)) - spacing
        spacing_change = float(excess / (1 - stretch(per_spacing).mean()))
        change = at_fixed_spacing + spacing_change * per_spacing
        strain += (stretch(change) - lengths * spacing_change / spacing) / spacing
        reach = np.max(np.linalg.norm(self._along(change[:, :2]), axis=1) / lengths)
        share = 1 / max(1.0, self.anisotropy * reach / _NEWTON_REACH)
        return replace(
            new,
            points=points + share * change[:, :2],
            potential=potential + share * change[:, 2],
            spacing=spacing + share * spacing_change,
            strain=new.strain + share * (strain - new.strain),
        )

    def _solve(self, blocks: np.ndarray, *right_sides: np.ndarray) -> np.ndarray:
        size = self.unknowns.size
        matrix = np.bincount(self.place_in_band, blocks.ravel(), (2 * self.band + 1) * size).reshape(-1, size)
        ordered = np.empty((size, len(right_sides)))
        ordered[self.unknowns] = np.stack(right_sides, axis=-1)
        return solve_banded((self.band, self.band), matrix, ordered, check_finite=False).T[:, self.unknowns]

    def _normals(self, points: np.ndarray) -> np.ndarray:
        return (points[self.ahead] - points[self.behind]) @ _QUARTER_TURN.T / 2

    def _segments(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each segment's length, unit tangent and φ."""
        edges = self._along(points)
        lengths = np.linalg.norm(edges, axis=1)
        return lengths, edges / lengths[:, None], np.arctan2(edges[:, 0], -edges[:, 1])

    def _tension(self, tangents: np.ndarray, angles: np.ndarray, spring_force: np.ndarray) -> np.ndarray:
        """Each segment's T."""
        along, across = self.energy(angles) + spring_force, self.energy(angles, 1)
        return along[:, None] * tangents + across[:, None] * tangents @ _QUARTER_TURN.T

    def _along(self, on_nodes: np.ndarray) -> np.ndarray:
        """The change along each segment."""
        return (on_nodes[self.ahead] - on_nodes)[: self.segments]

    def _net(self, on_segments: np.ndarray) -> np.ndarray:
        """At each node, the value on the segment behind less that on the segment ahead."""
        if self.closed:
            return np.roll(on_segments, 1, axis=0) - on_segments
        return -np.diff(on_segments, axis=0, prepend=0, append=0)

    def _swept(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        # The area is quadratic in the points, so its gradient half way gives its change exactly.
        return np.sum((after - before) * self._normals((before + after) / 2), axis=1)
