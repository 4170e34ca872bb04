"""Surface diffusion of a curve in the plane by front tracking: V = surface Laplacian of curvature, B = 1.

A curve is an (n, 2) array of points that runs clockwise round its material. An open one starts and ends on
the solid y = 0, where its ends slide at Young's angle and let no material through.

The elements are those of Barrett, Garcke and Nürnberg. Taken fully implicitly they keep all segments equally
long, so the curve never needs a new mesh. Each node's speed comes from the area that it sweeps, found exactly
with Bao and Zhao's mid-step normal. BDF2 on these areas is of second order and conserves their sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_banded

_LEAST_SEGMENTS = 8
_NEWTON_ITERATIONS = 20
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
    curve: np.ndarray, times: Sequence[float], contact_angle: float | None = None, step_share: float = 0.03
) -> list[np.ndarray]:
    """The curve at each of the times. It is open if Young's angle is given, in degrees, and otherwise closed.

    Each step is `step_share` of the time so far, since what is left to happen gets slower as time goes on.
    Raises `Touchdown` if an open curve reaches the solid. A curve that meets itself is not noticed.
    """
    curve = np.asarray(curve, dtype=float)
    _check(curve, times, contact_angle, step_share)
    scheme = _Scheme(len(curve), contact_angle)
    state = scheme.start(curve)
    # The time in which a corner is rounded over less than one segment.
    first_step = step_share * state.spacing**4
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


def _resampled(curve: np.ndarray, count: int, closed: bool) -> np.ndarray:
    """That many points, at equal distances along the curve."""
    path = np.vstack([curve, curve[0]]) if closed else curve
    arc = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))])
    places = np.linspace(0, arc[-1], count, endpoint=not closed)
    return np.column_stack([np.interp(places, arc, coordinate) for coordinate in path.T])


@dataclass(frozen=True)
class _State:
    points: np.ndarray
    curvature: np.ndarray
    spacing: float
    #: The step that led here, and the area that each node swept in it.
    step: float = np.inf
    swept: np.ndarray | float = 0.0


class _Scheme:
    """One implicit step. With N a node's normal times its share of the length, h the spacing and
    K the negative second difference along the curve, it solves for the points X, the curvature κ and h:

        κ N = K X / h + the solid's pull on the ends
        d(swept area)/dt = −K κ / h
        h = the segments' mean length
    """

    def __init__(self, count: int, contact_angle: float | None) -> None:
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
        #: Where each node's x, y and κ stand in the linear system.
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
        normals, force = self._normals(points), self._bend(points) / spacing + self.pull
        return _State(points, np.sum(force * normals, axis=1) / np.sum(normals**2, axis=1), spacing)

    def advance(self, old: _State, step: float) -> _State | None:
        """The state one step later, or None if Newton's method does not converge."""
        points, curvature, spacing = old.points, old.curvature, old.spacing
        for _ in range(_NEWTON_ITERATIONS):
            change, spacing_change = self._correction(old, _State(points, curvature, spacing, step))
            points, curvature = points + change[:, :2], curvature + change[:, 2]
            spacing += spacing_change
            if not spacing > 0:
                break
            if np.abs(change[:, :2]).max() < _NEWTON_TOLERANCE * spacing:
                return _State(points, curvature, spacing, step, self._swept(old.points, points))
        return None

    def _correction(self, old: _State, new: _State) -> tuple[np.ndarray, float]:
        """Newton's change to each node's x, y and κ, and to the spacing."""
        points, curvature, spacing = new.points, new.curvature, new.spacing
        # BDF2 for unequal steps. The first step's ratio is zero, which makes it backward Euler.
        ratio = new.step / old.step
        memory = ratio**2 / (1 + 2 * ratio)
        conductance = new.step * (1 + ratio) / (1 + 2 * ratio) / spacing
        moved, normals = points - old.points, self._normals(points)
        tension, outflow = self._bend(points) / spacing, conductance * self._bend(curvature)
        residual = np.column_stack(
            [
                curvature[:, None] * normals - tension - self.pull,
                self._swept(old.points, points) - memory * old.swept + outflow,
            ]
        )
        by_spacing = np.column_stack([tension, -outflow]) / spacing

        blocks = np.zeros((3, len(points), 3, 3))
        behind, own, ahead = blocks
        for block, sign in ((behind, -1), (ahead, 1)):
            block[:, :2, :2] = sign * curvature[:, None, None] * _QUARTER_TURN / 2 + np.eye(2) / spacing
            block[:, 2, :2] = sign * moved @ _QUARTER_TURN / 4
            block[:, 2, 2] = -conductance
        own[:, :2, :2] = -2 * np.eye(2) / spacing
        own[:, :2, 2] = normals
        own[:, 2, :2] = self._normals((old.points + points) / 2)
        own[:, 2, 2] = 2 * conductance
        if self.closed:
            # All nodes could slide round together. A spring along the curve holds the first, at no force.
            tangent = old.points[1] - old.points[-1]
            spring = np.outer(tangent, tangent) / (tangent @ tangent) / spacing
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
        edges = (points[self.ahead] - points)[: self.segments]
        lengths = np.linalg.norm(edges, axis=1)

        def mean_stretch(change: np.ndarray) -> float:
            edge_change = (change[self.ahead] - change)[: self.segments, :2]
            return float(np.mean(np.sum(edges * edge_change, axis=1) / lengths))

        excess = lengths.mean() + mean_stretch(at_fixed_spacing) - spacing
        spacing_change = float(excess / (1 - mean_stretch(per_spacing)))
        return at_fixed_spacing + spacing_change * per_spacing, spacing_change

    def _solve(self, blocks: np.ndarray, *right_sides: np.ndarray) -> np.ndarray:
        size = self.unknowns.size
        matrix = np.bincount(self.place_in_band, blocks.ravel(), (2 * self.band + 1) * size).reshape(-1, size)
        ordered = np.empty((size, len(right_sides)))
        ordered[self.unknowns] = np.stack(right_sides, axis=-1)
        return solve_banded((self.band, self.band), matrix, ordered, check_finite=False).T[:, self.unknowns]

    def _normals(self, points: np.ndarray) -> np.ndarray:
        return (points[self.ahead] - points[self.behind]) @ _QUARTER_TURN.T / 2

    def _bend(self, values: np.ndarray) -> np.ndarray:
        return 2 * values - values[self.ahead] - values[self.behind]

    def _swept(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        # The area is quadratic in the points, so its gradient half way gives its change exactly.
        return np.sum((after - before) * self._normals((before + after) / 2), axis=1)
