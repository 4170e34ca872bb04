"""Miller indices of cubic, tetragonal and hexagonal lattices, as vectors in the crystal's axes.

In those axes x lies along a, or a₁, and z along c.
"""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Vectors = NDArray[np.float64]
LatticeName = Literal["cubic", "tetragonal", "hexagonal"]
#: Of close-packed spheres.
IDEAL_C_OVER_A = math.sqrt(8 / 3)
_LOW_FAMILIES = {
    "cubic": ("100", "110", "111"),
    "tetragonal": ("001", "100", "110", "101", "111"),
    "hexagonal": ("0001", "10-10", "11-20", "10-11"),
}


def family_indices(name: str) -> tuple[int, ...]:
    """Of a family as people write it: "110", "{10-10}", "1 1 13" or with a bar over a digit."""
    bare = name.strip().strip("{}()").replace("−", "-").replace("–", "-")
    text = re.sub(r"(\d)[\u0304\u0305]", r"-\1", bare)
    parts = re.split(r"[\s,]+", text.strip())
    if len(parts) < 3 and re.fullmatch(r"(-?[0-9])+", joined := "".join(parts)):
        parts = re.findall(r"-?[0-9]", joined)
    if len(parts) not in (3, 4) or not all(re.fullmatch(r"-?[0-9]{1,3}", part) for part in parts):
        raise ValueError(
            f'{name!r} is no Miller family. Write three indices, as in "111" or "1 1 13", or four for a '
            'hexagonal lattice, as in "10-10"'
        )
    indices = tuple(map(int, parts))
    if not any(indices):
        raise ValueError(f"the family {name!r} has no normal. Give it an index that is not zero")
    return indices


@dataclass(frozen=True)
class Symmetry:
    """A lattice with its full symmetry: m-3m, 4/mmm or 6/mmm."""

    lattice: LatticeName = "cubic"
    c_over_a: float = 1.0

    def __str__(self) -> str:
        return f"{self.lattice} lattice" + f" with c/a = {self.c_over_a:.4g}" * (self.lattice != "cubic")

    @property
    def low_families(self) -> tuple[str, ...]:
        return _LOW_FAMILIES[self.lattice]

    @property
    def _basis(self) -> Vectors:
        second = [-0.5, math.sqrt(0.75), 0] if self.lattice == "hexagonal" else [0, 1, 0]
        return np.array([[1, 0, 0], second, [0, 0, self.c_over_a]])

    def direction(self, indices: Sequence[float]) -> Vectors:
        """The unit vector along [u v w], or [u v t w]."""
        if len(indices) == 4:
            self._require_four(indices)
            u, v, t, w = indices
            indices = u - t, v - t, w
        return unit(np.divide(indices, np.abs(indices).max()) @ self._basis)

    def normals(self, name: str) -> Vectors:
        """The unit normals of all of a family's planes, one to a row."""
        indices: Sequence[float] = family_indices(name)
        if len(indices) == 4:
            self._require_four(indices)
        h, k, *_, last = indices
        if self.lattice == "hexagonal":
            signs = np.array([[1, 1, 1], [1, 1, -1], [-1, -1, 1], [-1, -1, -1]])
            planes = [signs * (*pair, last) for pair in itertools.permutations((h, k, -h - k), 2)]
        else:
            signs = np.array(list(itertools.product((1, -1), repeat=3)))
            turns = itertools.permutations(indices) if self.lattice == "cubic" else [indices, (k, h, last)]
            planes = [signs * turned for turned in turns]
        return unit(np.unique(np.vstack(planes), axis=0) @ np.linalg.inv(self._basis).T)

    def normal_direction(self, plane: Sequence[float]) -> Vectors:
        """The indices of the direction that is normal to the plane (h k l), or (h k i l)."""
        if len(plane) == 4:
            return np.array([*plane[:3], 1.5 * plane[3] / self.c_over_a**2])
        return np.linalg.solve(self._basis @ self._basis.T, np.array(plane, float))

    def _require_four(self, indices: Sequence[float]) -> None:
        shown = " ".join(f"{index:g}" for index in indices)
        if self.lattice != "hexagonal":
            raise ValueError(f'four indices ({shown}) need lattice = "hexagonal". Set it, or give three')
        if abs(sum(indices[:3])) > 1e-6 * max(map(abs, indices)):
            raise ValueError(
                f"of the four indices {shown}, the first three must sum to zero. Make the third "
                f'{0 - indices[0] - indices[1]:g}: a bar is written as a minus, as in "10-10". A cubic '
                'index above 9 needs spaces, as in "1 1 13"'
            )


def unit(vectors: Vectors) -> Vectors:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
