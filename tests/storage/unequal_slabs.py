"""Run on three ranks. It takes the MPI-IO path too, if h5py has it."""

from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpcch.parallel.world import World
from hpcch.readers.runs import files
from hpcch.storage.hdf5 import DatasetPart, write_hdf5

files.BLOCK_POINTS = 20_000
world, path, rng = World(MPI.COMM_WORLD), Path("slabs.h5"), np.random.default_rng(0)


def part_of(name, whole, edges, box=None, **more):
    spans = box or tuple(map(range, whole.shape))
    mine = range(max(edges[world.rank], spans[0].start), min(edges[world.rank + 1], spans[0].stop))

    def read(planes):
        return whole[np.ix_(planes, *spans[1:])]

    return DatasetPart(name, whole.shape, whole.dtype, mine, read, box=box, **more)


for ends in ([(1, 40), (2, 70), (0, 19)], [(9, 30), (66, 70), (3, 12)], [(0, 0)] * 3):
    for compress in (False, True):
        box = tuple(range(*pair) for pair in ends)
        arrays = {"u": np.ones((40, 70, 20), np.float32), "list": rng.random((5, 8)), "none": np.ones((0, 8))}
        arrays["u"][np.ix_(*box)] = rng.random([len(span) for span in box])
        parts = [
            part_of("u", arrays["u"], [0, 1, 17, 40], box, reverse=True, compress=compress, fill=1.0),
            part_of("list", arrays["list"], [0, 0, 5, 5]),
            part_of("none", arrays["none"], [0, 0, 0, 0]),
        ]
        write_hdf5(path, world, parts, lambda file: None)
        with files.open_hdf5(path) as file:
            for name, whole in (arrays | {"u": arrays["u"].T}).items():
                assert np.array_equal(file[name][()], whole)
        world.gather_all(None)
