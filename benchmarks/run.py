"""Measure the tables and the plot of docs/performance.md and docs/schemes.md, side by side in one run.

python benchmarks/run.py [--out runs/bench] [PART ...]

Run nothing else meanwhile. `full-tube` takes long, so it runs only when it is named.
"""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import band
import band_messages
import band_profile
import crystal
import dampers
import equal_error
import film
import full_tube
import grains
import measuring
import memory
import peers
import sharp
import speed
import steps

PARTS = {
    "speed": speed.measure,
    "equal-error": equal_error.measure,
    "sharp": sharp.measure,
    "crystal": crystal.measure,
    "band-60": partial(band.patch, 60),
    "band-100": partial(band.patch, 100),
    "band-sizes": band.sizes,
    "band-kinds": partial(band.kinds, 10),
    "band-kinds-60": partial(band.kinds, 60),
    "band-wide": band.wide,
    "band-messages": band_messages.measure,
    "band-profile": band_profile.measure,
    "grains": grains.steps,
    "grains-memory": grains.memory,
    "cluster": film.cluster,
    "peers": peers.measure,
    "transforms": steps.transforms,
    "cores": steps.cores,
    "variants": steps.variants,
    "term": steps.added_term,
    "start-up": steps.start_up,
    "memory": memory.measure,
    "measuring": measuring.measure,
    "dampers": dampers.measure,
    "full-tube": full_tube.measure,
}
# As in the tests: Open MPI must be told to run in a container, as root, and to put four ranks on two cores.
LAUNCHING = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(PARTS)}")
    parser.add_argument("--out", type=Path, default=Path("runs/bench"), help="where the results go")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; use any of {', '.join(PARTS)}")
    os.environ.update(LAUNCHING | dict(os.environ))
    arguments.out.mkdir(parents=True, exist_ok=True)
    with (arguments.out / "results.md").open("w", encoding="utf-8") as results:
        for name in arguments.parts or list(PARTS)[:-1]:
            # A new process for each, so that none inherits another's threads or memory.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                text = f"## {name}\n\n{process.submit(PARTS[name], arguments.out).result()}"
            print(text, flush=True)
            print(text, file=results, flush=True)


if __name__ == "__main__":
    main()
