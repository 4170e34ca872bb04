"""A run's outline laid on a picture's: what is left between them, and how firm the moment is."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter, map_coordinates, uniform_filter1d
from scipy.optimize import least_squares

from hpcch.errors import InputError
from hpcch.fit.alignment import MOMENT, MOST_TURN, SHIFT, TURN, remainder, turned
from hpcch.fit.outlines import Silhouette, contours
from hpcch.fit.scan_match import FEWEST_PIXELS, Start
from hpcch.fit.scan_search import Pixels
from hpcch.measure.lattice import Floats

_MOST_POINTS, _MOST_CELLS = 20_000, 1024
# In film thicknesses. Wiggles that are shorter than this are the sample's roughness, or the picture's noise.
_ROUGH = 1.0
# In ε. A run does not place its outline more closely.
_ACCURACY = 0.1
# So much of an outline may have no counterpart: in specks about as small as the film is thick, and otherwise.
_SPECKS, _STRAY = 0.1, 0.03
_STEP = 1 / 8


@dataclass(frozen=True)
class SampleOutline:
    """Where a picture shows film, indexed (x, y); a pixel's sides; how far all its edges may be misplaced;
    and about its turn, in degrees."""

    film: np.ndarray
    pitch: Floats
    edge_doubt: float
    rotation: float = 0.0

    @cached_property
    def lines(self) -> list[Floats]:
        """From the first pixel. A little smoothing takes out the pixels' steps."""
        return contours(gaussian_filter(self.film.astype(np.float32), 0.7) - 0.5, self.pitch)

    @cached_property
    def distance(self) -> Floats:
        inside, outside = (distance_transform_edt(each, self.pitch) for each in (self.film, ~self.film))
        return np.where(self.film, inside - self.pitch.min() / 2, self.pitch.min() / 2 - outside)

    @property
    def middle(self) -> Floats:
        return (np.array(self.film.shape) - 1) / 2 * self.pitch

    def cells(self, spacing: Floats) -> tuple[Floats, Floats]:
        """Places (axis, x, y) from the middle, about a node apart, and the distance at them."""
        counts = np.clip(np.ceil(2 * self.middle / spacing) + 1, 2, _MOST_CELLS).astype(int)
        lines = [np.linspace(0, side - 1, n) for side, n in zip(self.film.shape, counts, strict=True)]
        indices = np.array(np.meshgrid(*lines, indexing="ij"))
        return (indices.T * self.pitch - self.middle).T, map_coordinates(self.distance, indices, order=1)

    def pixels(self, spacing: Floats, reach: float, turn: float) -> Pixels:
        """For the search. Far from an edge, only the side matters."""
        places, distance = self.cells(spacing)
        return Pixels(turned(places.reshape(2, -1), turn), distance.ravel().clip(-reach, reach))


class OutlineMatch:
    """The best pose near a start. It turns the picture about its middle, and then puts that at the shift.

    Sizes are root-mean-square distances along the outline.
    """

    def __init__(self, surface: Silhouette, sample: SampleOutline, start: Start, turn: float) -> None:
        self.surface, self.outline, (self.tiling, moment, shift) = surface, sample, start
        points = np.concatenate([np.empty((0, 2)), *sample.lines]) - sample.middle
        self._points, self._all = points[:: len(points) // _MOST_POINTS + 1].T, points.T
        self.pose = np.array([moment, *shift, turn])
        self._points = self._points[:, self.tiling.holds(self.places(self._points))]
        if self._points.shape[1] < FEWEST_PIXELS:
            raise InputError(
                f"only {self._points.shape[1]} pixels of the picture's outline lie on the run, and a fit "
                f"needs {FEWEST_PIXELS}. Check the picture's size, crop_pixels and threshold"
            )
        node = float(surface.spacing[0])
        self._steps = np.array([1 / 16, node / 4, node / 4, node / 4 / max(np.abs(self._points).max(), node)])
        # Far pieces draw a rough pose into place, so they lose their weight only after that.
        for loss in ("soft_l1", "cauchy"):
            self.pose = self._solved(surface.at, 0.0, self.pose, surface.last, loss)
        self.moment = float(self.pose[MOMENT])
        self.earlier = min(int(self.moment), surface.last - 1)
        self._own = self.sample(surface.at(self.moment))
        self._others = self._slopes(surface.at, self.pose, surface.last)[:, 1:]
        self._judge()

    def places(self, points: Floats, pose: Floats | None = None) -> Floats:
        """In the box, of points (axis, ...) from the picture's middle."""
        pose = self.pose if pose is None else pose
        return np.asarray((turned(points, pose[TURN]).T + pose[SHIFT]).T)

    def seen(self, moment: float, points: Floats) -> Floats:
        """The run's distance at points of the picture, and NaN beyond what the run stands for."""
        places = self.places(points)
        return np.where(
            self.tiling.holds(places), self.tiling.sample(self.surface.at(moment), places), np.nan
        )

    def sample(self, heights: Floats) -> Floats:
        return self._at(heights, self.pose)

    def change_since(self, index: int) -> float:
        return self._size(self._own - self.sample(self.surface.snapshot(index)))

    def limit(self, direction: int) -> float:
        """The first moment that fits, for a direction of -1, or the last, for 1."""
        place, distance, weights = self.moment, 0.0, np.ones(len(self._own))
        while place != (ahead := min(max(place + direction * _STEP, 0), self.surface.last)):
            change = self.sample(self.surface.at(ahead)) - self._own
            change = np.asarray(remainder(change, self._others, weights))
            # Edges that are all misplaced alike mimic only the even part of a change.
            even = abs(change.mean()) / self._size(change)
            further = self._size(change) / math.hypot(self.allowance, even * self.outline.edge_doubt)
            if further >= 1:
                return place + (ahead - place) * (1 - distance) / (further - distance)
            place, distance = ahead, further
        return place

    def blend_test(self, index: int) -> tuple[float, float]:
        earlier, own, later = (self.sample(self.surface.snapshot(index + by)) for by in (-1, 0, 1))

        def between(share: float) -> Floats:
            return self.surface.part_way(index - 1, index + 1, share)

        pose = self._solved(between, own, np.array([0.5, *self.pose[1:]]), 1)
        flaw = self._size(own - self._at(between(pose[MOMENT]), pose)) / self._size(later - earlier)
        return float(pose[MOMENT]), flaw

    def _size(self, values: Floats) -> float:
        """It is never zero, so it can divide."""
        return max(float(np.sqrt(np.mean(values**2))), 1e-4 * float(self.surface.spacing[0]))

    def _at(self, distance: Floats, pose: Floats) -> Floats:
        return self.tiling.sample(distance, self.places(self._points, pose))

    def _slopes(self, shape: Callable[[float], Floats], pose: Floats, last: float) -> Floats:
        """Indexed (point, entry of the pose)."""
        columns = []
        for entry, step in enumerate(np.diag(self._steps)):
            ahead, behind = pose + step, pose - step
            ahead[MOMENT], behind[MOMENT] = min(ahead[MOMENT], last), max(behind[MOMENT], 0)
            change = self._at(shape(ahead[MOMENT]), ahead) - self._at(shape(behind[MOMENT]), behind)
            columns.append(change / (ahead - behind)[entry])
        return np.column_stack(columns)

    def _solved(
        self,
        shape: Callable[[float], Floats],
        wanted: Floats | float,
        pose: Floats,
        last: float,
        loss: str = "soft_l1",
    ) -> Floats:
        turn, node = math.radians(self.outline.rotation), float(self.surface.spacing[0])
        bounds = np.array([[0, -np.inf, -np.inf, turn - MOST_TURN], [last, np.inf, np.inf, turn + MOST_TURN]])
        # A slight pull keeps still what the outline cannot tell, such as a shift along a straight edge.
        pull = 0.01 * node * np.diag([0, *1 / self._steps[1:]])
        solved = least_squares(
            lambda trial: np.append(self._at(shape(trial[MOMENT]), trial) - wanted, pull @ (trial - pose)),
            pose.clip(*bounds),
            lambda trial: np.vstack([self._slopes(shape, trial, last), pull]),
            bounds,
            x_scale=4 * self._steps,
            loss=loss,
            f_scale=node,
            ftol=1e-4,
            max_nfev=40,
        )
        return np.asarray(solved.x)

    def _judge(self) -> None:
        """Each outline must lie near the other, so that a missing piece counts like a piece too many."""
        surface, sample = self.surface, self.outline
        thickness, pixel = surface.thickness, float(sample.pitch.mean())
        gaps = self.seen(self.moment, self._all)
        lines = np.split(gaps, np.cumsum([len(line) for line in sample.lines])[:-1])
        window = max(round(_ROUGH * thickness / pixel), 1)
        even = np.concatenate([uniform_filter1d(np.nan_to_num(line), window) for line in lines])
        held = np.isfinite(gaps)
        #: The share of the picture's outline that lies on the run.
        self.compared = float(held.mean())
        is_speck = [len(line) < 6 * window and np.mean(np.abs(line)) > thickness / 4 for line in lines]
        specks = np.repeat(np.array(is_speck, bool), [len(line) for line in lines])
        if specks.sum() <= _SPECKS * held.sum():
            held &= ~specks
        places, distance = sample.cells(surface.spacing)
        # A piece at the picture's edge may lie just outside it.
        inner = (
            (np.abs(places.T) <= sample.middle - np.minimum(thickness / 2, sample.middle / 2)).all(axis=-1).T
        )
        model = np.where(inner, self.seen(self.moment, places), np.nan)
        on_run = np.concatenate([np.empty((0, 2)), *contours(model, places[:, 1, 1] - places[:, 0, 0])])
        back = map_coordinates(sample.distance, (on_run / sample.pitch).T, order=1, mode="nearest")
        # Only what is far off counts from the run's side. The rest is counted from the picture's.
        lost, stray = back[np.abs(back) > thickness / 2], held & (np.abs(even) > thickness / 2)
        if len(lost) / max(len(back), 1) + stray.sum() / held.sum() <= _STRAY:
            lost, held = lost[:0], held & ~stray
        self.noise = self._size((gaps - even)[held])
        # The run's film may reach further everywhere, as far as a misplaced edge explains it.
        offset = np.clip(even[held].mean(), -sample.edge_doubt, sample.edge_doubt)
        squares = np.mean((even[held] - offset) ** 2) + (lost @ lost) / max(len(back), 1)
        # A rough edge has long wiggles as well as short ones, a straight one is rounded to its pixels, and
        # a doubtful one is misplaced more in some places than in others.
        self.misfit = math.sqrt(
            max(squares - max(self.noise, pixel / 12**0.5, sample.edge_doubt / 2) ** 2, 0)
        )
        # The outlines of a film and of its negative are the same.
        sure = np.abs(distance) > thickness / 2
        sides = (self.seen(self.moment, places) * distance)[sure]
        if np.count_nonzero(sides < 0) > np.count_nonzero(sides > 0):
            self.misfit = max(self.misfit, thickness)
        #: For a choice among matches: leaving a part of the picture out gains nothing.
        anywhere = self.tiling.sample(surface.at(self.moment), self.places(places))
        self.cost = self._size(anywhere.clip(-thickness, thickness) - distance.clip(-thickness, thickness))
        by_chance = 2 * self.noise * math.sqrt(min(window / held.sum(), 1))
        self.allowance = math.hypot(by_chance, math.sqrt(squares), _ACCURACY * surface.case.epsilon)
