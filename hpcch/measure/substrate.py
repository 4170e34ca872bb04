"""Telling the fields of a sharp substrate from those of a diffuse one, when no case says which they are."""

from collections.abc import Mapping

import numpy as np

from hpcch.errors import InputError
from hpcch.measure.lattice import Floats, Level, ScaledLattice
from hpcch.substrates.choice import named_substrate
from hpcch.substrates.profiles import WIDTH, floor_in
from hpcch.substrates.sharp import sharp_at
from hpcch.substrates.substrate import Substrate

_MOST_SAMPLES = 2000
# In ε. No run is this coarse, so such fields have lost nodes, and with them the floor's cut cell.
_THINNED = 1.5


def recognised(
    fields: Mapping[str, Floats], lattice: ScaledLattice, epsilon: float, substrate: str | float | None
) -> Substrate:
    """With its lengths in ε."""
    fitting = set(fields) == {"liquid", "solid", "vapor"}
    named = None if substrate is None else named_substrate(substrate)
    if not (named.hides_liquid if named else fitting):
        return Substrate()
    if not fitting:
        raise InputError('a sharp substrate needs the fields "liquid" and "solid", and no others')
    liquid, solid, step = fields["liquid"], fields["solid"], lattice.step[2]
    floor = floor_in(solid, step)
    if named and named.floor is not None:
        if floor is None or not abs(named.floor / epsilon - floor) <= step:
            raise InputError(
                f'the field "solid" is not a flat sharp solid of height {substrate}. Give its height in the '
                "units of spacing, or leave substrate out"
            )
        return named.in_units_of(epsilon)
    if floor is None:
        return sharp_at(None) if named or _is_narrow(solid, lattice) else Substrate()
    if not named:
        if not solid.any():
            # With no solid node, only liquid that ends at the bottom wall shows a floor.
            beyond = liquid[..., -1] if lattice.periodic[2] else 0
            if (liquid[..., 0] - beyond).max() < 0.5 + 0.25 * lattice.periodic[2]:
                return Substrate()
        if step > _THINNED:
            raise InputError(
                "the solid looks flat and sharp, but nodes this far apart do not tell its height. Use "
                'State.of(run), or give the height as substrate, or substrate="diffuse"'
            )
    return sharp_at(floor)


def _is_narrow(solid: Floats, lattice: ScaledLattice) -> bool:
    """Whether the profile has the width that a sharp solid is stored with."""
    nodes = np.flatnonzero((solid > 0.2) & (solid < 0.8))
    if not len(nodes):
        nodes = np.flatnonzero((solid > 0.02) & (solid < 0.98))
    nodes = nodes[:: 1 + len(nodes) // _MOST_SAMPLES]
    points = np.column_stack(np.unravel_index(nodes, lattice.points)) * lattice.step
    slopes = np.linalg.norm(Level(lattice, solid).gradient(points), axis=1) if len(nodes) else [0.0]
    return bool(abs(np.median(slopes) * WIDTH - 1) < 0.15)
