"""The correction that keeps each volume constant."""

import numpy as np

from hpcch.parallel.arrays import Array

# Beyond this, adding c u(1 − u) could push u out of [0, 1]. Only a phase with no interface gets there.
_LARGEST = 0.25


def restore_volumes(missing: Array, overlaps: Array) -> tuple[Array, Array]:
    """Find the c_k for which adding Σ_j u_k u_j (c_k − c_j) to each phase k makes up what is missing.

    The last phase has c = 0 and no row in either argument. `overlaps[k, j]` is Σ u_k u_j for j > k,
    and 0 elsewhere. Returns the c_k and the volumes that they add.
    """
    count = len(missing)
    if count == 1:
        overlap = float(overlaps[0, 1])
        factor = min(max(float(missing[0]) / (overlap + 1e-30), -_LARGEST), _LARGEST)
        return np.array([factor, 0.0]), np.array([factor * overlap, -factor * overlap])
    exchange = np.zeros((count + 1, count + 1))
    exchange[:count] = -overlaps
    exchange += exchange.T
    np.fill_diagonal(exchange, -exchange.sum(axis=1))
    # The small diagonal keeps the system regular when a phase touches no other.
    regular = exchange[:count, :count] + (1e-13 * exchange.max() + 1e-30) * np.eye(count)
    factors = np.append(np.linalg.solve(regular, missing).clip(-_LARGEST, _LARGEST), 0.0)
    return factors, exchange @ factors
