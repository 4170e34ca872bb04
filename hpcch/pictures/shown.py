"""The nodes of a snapshot that its picture needs: those near a body, and not too many."""

import math
from collections.abc import Sequence
from itertools import count

from hpcch.measure.state import surrounding_phase
from hpcch.readers.runs.run import Run
from hpcch.substrates.choice import substrate_of

# In all, and in columns: a thin film has few nodes, but several triangles in each column.
_MOST_POINTS, _MOST_COLUMNS = 2_200_000, 80_000
# A smaller share of a phase changes no colour.
_FAINT = 0.004
# In drawn nodes: how far a body's shadow and the smoothing of its normals reach beyond that.
_MARGIN = 4


def picture_stride(points: Sequence[int]) -> int:
    """Draw every n-th node of a grid, so that a picture takes seconds and little memory."""

    def fits(stride: int) -> bool:
        *lateral, layers = (-(-each // stride) for each in points)
        return math.prod(lateral) <= min(_MOST_COLUMNS, _MOST_POINTS / layers)

    return next(filter(fits, count(1)))


def shown_box(run: Run, index: int) -> list[range]:
    """The nodes along each axis beyond which there is nothing but the surrounding phase and a level floor."""
    case, whole = run.case, [range(points) for points in run.points]
    floor, clear = substrate_of(case).floor, surrounding_phase(case)
    names = [name for name in run.names if name != clear and (floor is None or name not in case.frozen)]
    extents = {name: run._unfolding.extent(run.path(name, index), name, _FAINT) for name in names}
    extents = {name: extent for name, extent in extents.items() if all(extent)}
    # Whether a solid at the top is left out depends on how much of the box it covers.
    if not extents or any(whole[-1][-1] in extents[name][-1] for name in extents if name in case.frozen):
        return whole
    ends = [
        (min(span.start for span in spans), max(span.stop for span in spans))
        for spans in zip(*extents.values(), strict=True)
    ]
    if case.dewetting:
        # A solid's heights and patches count from the box's first node.
        ends[-1] = 0, ends[-1][1]
        if case.dewetting.patches:
            ends[:-1] = [(0, points) for points in run.points[:-1]]
    stride = picture_stride([stop - start for start, stop in ends])
    margin = _MARGIN * stride
    return [
        nodes[max(start - margin, 0) : stop + margin]
        for nodes, (start, stop) in zip(whole, ends, strict=True)
    ]
