"""Showing the watch on events a motion that is given by a formula, so that its events are known exactly."""

import numpy as np

import hpcch
from hpcch.logistic import profile
from hpcch.measure.tracked import events_of
from hpcch.parallel.world import World
from hpcch.shapes.floor import Floor
from hpcch.shapes.start import Start
from hpcch.simulation.event_watch import EventWatch
from hpcch.simulation.observers import Tick
from hpcch.stepper.choice import build_solver

# Its field may lie anywhere in the box.
TIME = {"end": 1, "solver": "spectral"}


def sharp_case(points, periodic=False, height=5.5, **flat):
    walls = ["periodic" if periodic else "mirror"] * (len(points) - 1) + ["mirror"]
    film = {"shape": "film", "bottom": 0, "top": points[-1] - 4}
    solid = {"shape": "flat", "height": height, **flat}
    return hpcch.Case(
        grid={"size": points, "points": points, "boundary": walls},
        time=TIME,
        dewetting={"substrate": "sharp", "contact_angle": 90, "solid": [solid], "liquid": [film]},
    )


def free_case(points, periodic):
    phases = [{"name": "a", "shapes": [{"shape": "flat", "height": 2}]}, {"name": "b"}]
    walls = ["periodic" if wraps else "mirror" for wraps in periodic]
    grid = {"size": points, "points": points, "boundary": walls}
    return hpcch.Case(grid=grid, time=TIME, phases=phases)


class Stage:
    """A solver that takes no steps of its own. `distance(time, x, [y,] z)` is negative in the first phase."""

    def __init__(self, case, distance, world=None):
        self.case, self._distance = case, distance
        self.solver = solver = build_solver(case, world or World())
        solver.start(Start(case))
        floor, axes = Floor.of(case), [np.arange(float(count)) for count in case.grid.points]
        self._nodes = np.ix_(axes[0][solver.planes], *axes[1:-1], floor.levels if floor else axes[-1])
        self._u = solver.arrays.by_key()[f"field.{case.names[0]}"]

    def show(self, time):
        u = profile(self._distance(time, *self._nodes), 1.0)
        self.solver.time, self.solver.change = float(time), float(np.abs(u - self._u).max())
        self._u[:] = u

    def flips(self, times):
        """With a look at each time."""
        self.show(times[0])
        watch, found = EventWatch(self.case, self.solver, None), []
        for self.solver.steps, time in enumerate(times):
            self.show(time)
            watch(tick := Tick(snapshot=True))
            found += tick.flips
        return found

    def events(self, times):
        return [event for event in events_of(self.flips(times), self.case) if event.phase != "b"]


def noise(points, seed, smoothing=1.0):
    """Periodic, with a standard deviation of one."""
    from scipy.ndimage import gaussian_filter

    values = gaussian_filter(np.random.default_rng(seed).normal(size=points), smoothing, mode="wrap")
    return (values - values.mean()) / values.std()


def between_noises(points, periodic, seed, world=None):
    ends = [noise(points, seed + end) for end in (0, 1)]

    def distance(time, x, *_):
        return ((1 - time) * ends[0] + time * ends[1])[x.ravel().astype(int)] + 0.5

    return Stage(free_case(points, periodic), distance, world)


def rough_valley(points, world=None, **solid):
    """Its lowest point, near x = 30, touches a floor at t = 1 or a little before."""
    bumps = 0.01 * np.abs(noise(points[:-1], 3))[..., None]
    slope = np.tan(np.radians(solid.get("tilt", 0)))

    def distance(time, x, *others):
        *across, z = others
        bowl = 2e-4 * ((x - 30) ** 2 + sum((y - 20) ** 2 for y in across))
        ground = solid.get("height", 5.5) + slope * (x - points[0] / 2)
        return (z - ground) / np.hypot(1, slope) - (
            1 - time + bowl - bumps[x.ravel().astype(int)] * (bowl < 0.04)
        )

    return Stage(sharp_case(points, **solid), distance, world)
