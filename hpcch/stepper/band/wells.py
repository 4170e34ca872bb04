"""The well V in L = V − Δ, the operator that the band's stabiliser is made of.

With V = Δs/s, a shift of the profile is a null vector of L. So is it, nearly, of the metric and of the
energy's second derivative, and L stands for both. A stabiliser in L then hardly resists a moving interface.
Under a sharp solid's weight, s is multiplied by r.
"""

from typing import Any

from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import Lanes, larger, like, smaller
from hpcch.model.nodes import Nodes, is_3d, u_beside
from hpcch.model.weights import times_root
from hpcch.stepper.tuning import BAND_SLOPE, DEEPEST_WELL, HIGHEST_WELL, WELL_SLOPE


@helper
def _slope(at: Nodes, root: Any, x: int, y: int, z: int) -> Lanes:
    u = like(at.u, u_beside(at, x, y, z))
    return times_root(abs(u * (1.0 - u)) + BAND_SLOPE, root, at.line.extent, at.line.row, at.z, (x, y, z))


@helper
def _bend(at: Nodes, root: Any, own: Lanes, x: int, y: int, z: int) -> Lanes:
    return _slope(at, root, x, y, z) + _slope(at, root, -x, -y, -z) - 2.0 * own


@helper
def well_at(metric: Any, at: Nodes) -> Lanes:
    """In the far tails s says little, and V becomes 1, the energy's second derivative in a pure phase."""
    halves, root = metric.stencil, metric.root
    own = _slope(at, root, 0, 0, 0)
    bend = halves.in_x * _bend(at, root, own, 1, 0, 0) + halves.in_z * _bend(at, root, own, 0, 0, 1)
    if is_3d(at):
        bend += halves.in_y * _bend(at, root, own, 0, 1, 0)
    bend = smaller(larger(2.0 * bend, DEEPEST_WELL * own), HIGHEST_WELL * own)
    return 1.0 + (bend - own) * own / (own * own + WELL_SLOPE**2)
