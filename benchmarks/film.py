"""A wide, thin film on the sharp substrate: its step, its run, and a model of it on a cluster."""

import math
from pathlib import Path
from statistics import median
from typing import Any

from common import changed, median_seconds, started_solver, step_and_round_trip, table, timed_run
from memory import peak_bytes

import hpcch
from hpcch.checks.cost import expected_steps

THICKNESS, MARGIN = 6, 12
# In h⁴. The rim rises, and with it the number of layers that a step works on.
AGES = (0, 1, 10, 55)
# Stated, not measured: cores, bytes a second of memory and of network, and seconds for each message.
CORES, MEMORY, NETWORK, LATENCY = 64, 200e9, 10e9, 2e-6
# The bytes a second at which one thread packs a rank's messages.
PACKING = 5e9
# Bytes for each point and step: the sweep 24, the transforms 48, the solve 8, the summary 16, the commit 36.
TRAFFIC = 132
# The sweep's share of a step, and the planes and rows that each thread's tile visits twice, as whole ones.
SWEEP, OVERLAP = 1 / 3, 3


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


def measure(_: Path) -> str:
    cases = [hpcch.Case(**quarter(side)) for side in (192, 600)]
    # First, since a child inherits this process's peak. And compiling has a peak of its own.
    peaks = [peak_bytes(case, 1) for case in (cases[0], *cases)][1:]
    small, large = (started_solver(case, 2) for case in cases)
    slower = median(
        median_seconds(lambda: large.advance(1e9), 2) / median_seconds(lambda: small.advance(1e9), 10)
        for _round in range(7)
    )
    stages, trips = [], []
    for age in AGES:
        while small.time < age * THICKNESS**4:
            small.advance(1e9)
        layers, (_step, trip, ratio) = small.layers, step_and_round_trip(small)
        stages.append([f"A step at t = {age:g} h⁴, on {layers} layers, in round trips", f"{ratio:.2f}"])
        trips.append(trip)
    with timed_run(quarter(192), 2) as (run, seconds):
        steps = run.diagnostics["step"][-1]
    trip = (median(trips) + step_and_round_trip(small)[1]) / 2
    rows = [
        *stages,
        [f"The run, of {steps:,.0f} steps and {seconds:.0f} s, in round trips", f"{seconds / trip:,.0f}"],
        ["Its mean step, with output", f"{seconds / trip / steps:.2f}"],
        ["9.8 times the area: a step, over the first", f"{slower:.1f}"],
        [
            f"9.8 times the area: peak memory, over the first's {peaks[0] / 1e6:.0f} MB",
            f"{peaks[1] / peaks[0]:.1f}",
        ],
    ]
    return table(["192 × 192 × 40", "Measured"], rows)


def _modelled_step(points: list[int], per_point: float, nodes: int, ranks_a_node: int) -> tuple[float, float]:
    """The seconds of computing, and of messages. Nothing overlaps."""
    ranks, threads, plane = nodes * ranks_a_node, CORES // ranks_a_node, points[1] * points[2]
    planes = math.ceil(points[0] / ranks)
    twice = SWEEP * OVERLAP * (1 / planes + threads / points[1])
    computing = planes * plane * max(per_point * (1 + twice) / threads, TRAFFIC * ranks_a_node / MEMORY)
    turned, halos = 8 * planes * plane * (ranks > 1), 96 * plane * (ranks > 1)
    leaving = turned * ranks_a_node * (1 - 1 / nodes) + halos * (nodes > 1)
    return computing, (turned + halos) / PACKING + leaving / NETWORK + 2 * (ranks - 1) * LATENCY


def cluster(_: Path) -> str:
    """A prediction for a quarter of a patch 400 thicknesses wide, from one core's measured step."""
    solver = started_solver(hpcch.Case(**quarter(192)), 1)
    solver._least_layers = lambda: 40  # The prediction takes no credit for the layers that are left out.
    per_point = step_and_round_trip(solver)[0] / (192 * 192 * 40)
    points, steps = [1215, 1215, 64], expected_steps(hpcch.Case(**quarter(1215, 64, 1000)))
    rows = []
    for nodes in (1, 2, 4, 8, 16, 32):
        layouts = {
            ranks: _modelled_step(points, per_point, nodes, ranks)
            for ranks in (1, 2, 4, 8, 16, 32, 64)
            if ranks * nodes <= points[0]
        }
        best = min(layouts, key=lambda ranks: sum(layouts[ranks]))
        times = [f"{1e3 * part:.1f} ms" for part in layouts[best]]
        rows.append(
            [str(nodes), f"{best} × {CORES // best}", *times, f"{steps * sum(layouts[best]) / 60:.1f} min"]
        )
    header = ["Nodes", "Best ranks × threads a node", "Computing a step", "Its messages", "The run"]
    return f"{1e9 * per_point:.0f} ns a point on one core, and {steps:,.0f} steps.\n\n" + table(header, rows)


def contact_zone(_: Path) -> str:
    """Against a solid that attracts thin films, which needs no survey. Each round spans two surveys."""
    rough = {"shape": "rough", "height": 8, "rms": 0.5, "correlation_length": 20}
    weighted = {"solid": [rough], "liquid": [{"shape": "box", "lower": [-9, -9, 0], "upper": [180, 180, 16]}]}
    rows = []
    for name, tables in (
        ("A flat sharp substrate", quarter(192)),
        ("A rough solid", changed(quarter(192), dewetting=weighted)),
    ):
        cases = (changed(tables, dewetting={"attract_thin_films": old}) for old in (False, True))
        solvers, ratios = [started_solver(hpcch.Case(**case), 2) for case in cases], []
        for age in (1, 10):
            for solver in solvers:
                while solver.time < age * THICKNESS**4:
                    solver.advance(1e9)
            rounds = [
                [
                    median_seconds(lambda each=each: [each.advance(1e9) for _ in range(16)], 1)
                    for each in solvers
                ]
                for _round in range(7)
            ]
            ratios.append(f"{median(new / old for new, old in rounds):.2f}")
        rows.append([name, *ratios, f"{solvers[0].steps / solvers[1].steps:.2f}"])
    return table(["Solid", "A step at t = h⁴", "A step at t = 10 h⁴", "Number of steps"], rows)
