"""The walls of a grid."""

import numpy as np
import pytest

from hpcch.lattice import Lattice


@pytest.mark.parametrize(("periodic", "mode"), [(True, "wrap"), (False, "symmetric")])
def test_a_halo_may_be_wider_than_the_box(periodic, mode):
    lattice = Lattice((5,), (1.0,), (periodic,))
    np.testing.assert_array_equal(lattice.around(0, range(5), 12), np.pad(np.arange(5), 12, mode))


def test_a_2d_grid_is_one_periodic_layer():
    lattice = Lattice((4, 6), (0.5, 2.0), (False, False)).with_three_axes(3.0)
    assert lattice == Lattice((4, 1, 6), (0.5, 3.0, 2.0), (False, True, False))
    assert lattice.axes == (0, 2)
