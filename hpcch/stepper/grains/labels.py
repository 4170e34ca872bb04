"""Between records and plain arrays: the grains of a start, and the label of each node."""

from hpcch.kernels.compiling import Kernel
from hpcch.kernels.lanes import WIDTH, bits_above, like
from hpcch.kernels.windows import Row
from hpcch.parallel.arrays import Array
from hpcch.stepper.grains.motion import project, write_record
from hpcch.stepper.grains.records import (
    HERE,
    MOST_NEAR,
    SLOTS,
    Film,
    Records,
    group_count,
    label_at,
    listed,
    near_of,
    presence,
    shares_at,
)


@Kernel
def fill_records(
    _part: int,
    records: Records,
    film: Film,
    lists: tuple[Array, ...],
    first: int,
    labels: Array,
    scores: Array,
) -> None:
    """On the planes from `first` on, from a map's candidates. Their scores are shares but for a constant."""
    near, extent = near_of(lists, 0), film.extent
    for plane in range(len(labels)):
        for y in range(extent.rows):
            column = (first + plane + 1) * extent.rows + y
            for group in range(group_count(extent)):
                own, count = (
                    presence(film, near.shares, Row(first + plane, y, 0), group * WIDTH, (0, 0, 0)),
                    0,
                )
                if not bits_above(own, 0.0):
                    continue
                for node in range(min(WIDTH, extent.length - group * WIDTH)):
                    z = min(group * WIDTH + node, labels.shape[2] - 1)
                    for candidate in range(labels.shape[3]):
                        if scores[plane, y, z, candidate] > 0 and count < MOST_NEAR:
                            grain = listed(near, count, labels[plane, y, z, candidate])
                            count = max(count, grain + 1)
                            near.shares[grain, HERE, node] = scores[plane, y, z, candidate]
                project(near, count, like(own, 1.0))
                slots = column * records.labels.shape[2] + group * SLOTS
                write_record(
                    near, count, records.labels, slots, records.shares, shares_at(records, column, group, 0)
                )


@Kernel
def read_labels(plane: int, records: Records, planes: Array, rows: Array, out: Array) -> None:
    """The grain with the greatest share of each node, in these planes of the slab and these rows."""
    for index in range(len(rows)):
        column = (planes[plane] + 1) * records.labels.shape[1] + rows[index]
        for z in range(out.shape[2]):
            group, best, most = z // WIDTH, 0, 0.0
            for slot in range(SLOTS if label_at(records, column, group, 1) else 0):
                share = records.shares.flat[shares_at(records, column, group, slot) + z % WIDTH]
                if label_at(records, column, group, slot) and share > most:
                    best, most = slot, share
            out[plane, index, z] = label_at(records, column, group, best)
