"""Fields of exact shapes, and run folders that hold them."""

from types import SimpleNamespace

import numpy as np
from scipy.special import expit

import hpcch
from hpcch.case.load import dump_case
from hpcch.parallel.world import World
from hpcch.readers.runs.record import DIAGNOSTICS, SNAPSHOTS, Record
from hpcch.shapes.floor import solver_lattice
from hpcch.storage.diagnostics import append_row
from hpcch.storage.snapshots import write_snapshot
from hpcch.storage.xdmf import write_xdmf


def profile(distance):
    return expit(-distance)


def nodes(points, spacing=1.0):
    steps = np.broadcast_to(spacing, len(points))
    return np.meshgrid(*(np.arange(n) * h for n, h in zip(points, steps, strict=True)), indexing="ij")


def ball(grid, center, radius, periods=None):
    """The distance to a sphere, or to the nearest of its periodic images."""
    offsets = [x - c for x, c in zip(grid, center, strict=True)]
    for axis, period in enumerate(periods or ()):
        offsets[axis] = (offsets[axis] + period / 2) % period - period / 2
    return np.sqrt(sum(offset**2 for offset in offsets)) - radius


def on_solid(drop, solid, blend="clipped"):
    """Two common ways to cut a drop off at a solid. They round the contact line differently."""
    room = 1 - profile(solid)
    liquid = np.minimum(profile(drop), room) if blend == "clipped" else profile(drop) * room
    return {"liquid": liquid, "solid": 1 - room}


def dewetting_case(points, angle=90, boundary=None, spacing=1.0, **tables):
    boundary = boundary or ["periodic"] * (len(points) - 1) + ["mirror"]
    return hpcch.Case(
        grid={"size": (np.array(points) * spacing).tolist(), "points": points, "boundary": boundary},
        dewetting={
            "contact_angle": angle,
            "solid": [{"shape": "flat", "height": 1}],
            "liquid": [{"shape": "sphere", "center": [1] * len(points), "radius": 1}],
        },
        time={"end": 1000},
        **tables,
    )


def store(folder, case, states, times=None, finished=True, warnings=(), **columns):
    """Write states as a run's snapshots, with healthy diagnostics except for the given columns."""
    (folder / SNAPSHOTS).mkdir(parents=True)
    times = times or [100.0 * index for index in range(len(states))]
    suffixes = [""] if case.dewetting else [f"_{name}" for name in case.names if name not in case.frozen]
    extras = {"grains": "int32"} if case.grains else {}
    for index, (time, fields) in enumerate(zip(times, states, strict=True)):
        solver = SimpleNamespace(
            extra_types=extras,
            time=time,
            steps=index,
            planes=range(case.grid.points[0]),
            occupied=tuple(map(range, solver_lattice(case).points)),
            read=lambda name, planes, *rows, fields=fields: fields[name][np.array(planes), *rows],
        )
        write_snapshot(folder, index, case, solver, World())
        row = {"time": time, "step": index, "step_size": index, "energy": 100 - index, "u_min": 0, "u_max": 1}
        for suffix in suffixes:
            row |= {f"volume{suffix}": 1, f"volume_correction{suffix}": 0}
        append_row(folder / DIAGNOSTICS, row | {name: values[index] for name, values in columns.items()})
    findings = [hpcch.Finding("other", text) for text in warnings]
    Record(case=dump_case(case), times=times, finished=finished, findings=findings, extra_fields=extras).save(
        folder
    )
    run = hpcch.open_run(folder)
    write_xdmf(run)
    return run
