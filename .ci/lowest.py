"""Print pip requirements that hold each dependency at the lowest version that pyproject.toml allows.

Usage: lowest.py numpy1|numpy2
SurfaceTopography needs NumPy 2, so numpy1 leaves it out, and numpy2 raises what must rise with NumPy.
"""

import re
import sys
import tomllib
from pathlib import Path

# The first releases that work with NumPy 2. The older ones mostly do not tell pip that they fail.
FOR_NUMPY_2 = {
    "h5py": "3.11",
    "imagecodecs": "2024.6.1",
    "matplotlib": "3.8.4",
    "numpy": "2.0",
    "scikit-image": "0.23.1",
    "scipy": "1.13",
    "tifffile": "2024.4.24",
}


def bounds() -> dict[str, str]:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras, found = project["optional-dependencies"], {}
    for requirement in [*project["dependencies"], *extras["all"], *extras["mpi"]]:
        bound = re.match(r"([\w-]+)>=([\d.]+)", requirement)
        if bound is None:
            raise SystemExit(f"{requirement} needs a lower bound in pyproject.toml")
        found[bound[1]] = bound[2]
    return found


versions = bounds()
if sys.argv[1:] == ["numpy1"]:
    del versions["SurfaceTopography"]
elif sys.argv[1:] == ["numpy2"]:
    for name, first in FOR_NUMPY_2.items():
        versions[name] = max(versions[name], first, key=lambda version: [*map(int, version.split("."))])
else:
    raise SystemExit(__doc__)
for name, version in versions.items():
    print(f"{name}=={version}")
