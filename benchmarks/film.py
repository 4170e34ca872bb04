"""A wide, thin film on the sharp substrate: its cases, and a model of it on a cluster."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from common import changed, median_seconds, started_solver, table

import hpcch
from hpcch.checks.cost import expected_steps
from hpcch.stepper.band.sharing import slab_cuts

THICKNESS, MARGIN = 6, 12
# Stated, not measured: cores, bytes a second of memory and of network, and seconds for each message.
CORES, MEMORY, NETWORK, LATENCY = 64, 200e9, 10e9, 2e-6
# The bytes of memory traffic for each awake node and step, and the rows of a thread's strip.
TRAFFIC, STRIP = 76, 200
# The planes that a thread's tile sweeps twice, as whole ones, and the halo planes that a rank sends a step.
OVERLAP, HALO_PLANES = 10, 36
# Film is awake up to so many times t^¼ from an edge. Its band is so many nodes high, and that of the rim.
AWAKE_LENGTHS, BAND_HEIGHT, RIM_HEIGHT = 14, 16, 32


def quarter(side: int, layers: int = 40, age: float = 60) -> dict[str, Any]:
    """Of a square patch at 120°, until `age` h⁴. A side of 192 makes the whole patch 60 thicknesses wide."""
    edge, points = side - MARGIN - 0.5, [side, side, layers + 1]
    film = {"shape": "box", "lower": [-9, -9, 0.5], "upper": [edge, edge, 0.5 + THICKNESS]}
    solid = [{"shape": "flat", "height": 0.5}]
    return {
        "grid": {"size": points, "points": points, "boundary": ["mirror"] * 3},
        "dewetting": {"substrate": "sharp", "contact_angle": 120, "solid": solid, "liquid": [film]},
        "time": {"end": age * THICKNESS**4},
    }


def rough_quarter(side: int, age: float = 60) -> dict[str, Any]:
    """A film 8 thick, the least that a weighted solid resolves, on a solid with an rms of a fifth of that."""
    solid = {"shape": "rough", "height": 12, "rms": 1.6, "correlation_length": 16}
    film = {"shape": "box", "lower": [-9, -9, 0], "upper": [side - MARGIN, side - MARGIN, 20]}
    return changed(
        quarter(side, 55), dewetting={"solid": [solid], "liquid": [film]}, time={"end": age * 8**4}
    )


def _work_by_plane(side: int, time: float) -> np.ndarray:
    """The awake nodes of a quarter patch, as long as only its edges have moved."""
    inside, length = side - MARGIN - np.arange(side), time**0.25
    from_edge = np.minimum.outer(inside, inside)
    heights = np.where(from_edge < 4 * length, RIM_HEIGHT, BAND_HEIGHT)
    return (heights * ((from_edge >= 0) & (from_edge < AWAKE_LENGTHS * length))).sum(axis=1) + 1.0


def _modelled_step(work: np.ndarray, costs: tuple[float, float], nodes: int, ranks_a_node: int) -> np.ndarray:
    """The seconds of computing and of messages, for a node's cost and a step's own. Nothing overlaps."""
    ranks, threads = nodes * ranks_a_node, CORES // ranks_a_node
    cuts = slab_cuts(work, ranks, len(work))
    own, planes = np.add.reduceat(work, cuts[:-1]), np.diff(cuts)
    strips = np.ceil(own / planes / BAND_HEIGHT / STRIP)
    twice = OVERLAP * np.maximum(threads / strips, 1) / planes
    computing = own * np.maximum(costs[0] * (1 + twice) / threads, TRAFFIC * ranks_a_node / MEMORY)
    halos = 2 * HALO_PLANES * 4 * (own / planes).max() / NETWORK + 6 * LATENCY
    # Two gathers of a few numbers for each plane.
    sums = 2 * LATENCY * math.log2(ranks) + 80 * len(work) / NETWORK
    return np.array([computing.max() + costs[1], (halos + sums) * (ranks > 1)])


def cluster(_: Path) -> str:
    """A prediction for a quarter of a patch 400 thicknesses wide, from two steps measured on one core."""
    seconds, awake = [], []
    for solver in (started_solver(hpcch.Case(**quarter(side)), 1) for side in (24, 312)):
        while solver.time < THICKNESS**4:
            solver.advance(1e9)
        seconds.append(median_seconds(lambda each=solver: [each.advance(1e9) for _ in range(8)], 9) / 8)
        awake.append(sum(plane.size for plane in solver.packed_planes()["changes"]))
    per_node = (seconds[1] - seconds[0]) / (awake[1] - awake[0])
    costs, case = (per_node, seconds[0] - per_node * awake[0]), hpcch.Case(**quarter(1212, 64, 1000))
    # The number of steps grows like the root of the time.
    works = [_work_by_plane(1212, case.time.end * share**2) for share in np.arange(0.05, 1, 0.1)]
    steps, rows = expected_steps(case), []
    for nodes in (1, 2, 4, 8, 16, 32):
        layouts = {
            ranks: np.mean([_modelled_step(work, costs, nodes, ranks) for work in works], axis=0)
            for ranks in (1, 2, 4, 8, 16, 32, 64)
            if ranks * nodes <= 1212
        }
        best = min(layouts, key=lambda ranks: sum(layouts[ranks]))
        times = [f"{1e3 * part:.2f} ms" for part in layouts[best]]
        rows.append([str(nodes), f"{best} × {CORES // best}", *times, f"{steps * sum(layouts[best]):.0f} s"])
    header = ["Nodes", "Best ranks × threads a node", "Computing a step", "Its messages", "The run's steps"]
    mean = np.mean([work.sum() for work in works])
    return (
        f"On one core, {1e9 * per_node:.0f} ns an awake node and {1e3 * costs[1]:.2f} ms a step. "
        f"{steps:,.0f} steps on {mean / 1e6:.1f} million nodes in the mean.\n\n" + table(header, rows)
    )
