"""Measurements of the sharp-interface geometry that phase fields stand for, in the case's units."""

from hpcch.measure.angles import (
    Line,
    contact_angle,
    contact_line,
    edge_positions,
    junction_angles,
    triple_lines,
)
from hpcch.measure.pieces import Drop, drops
from hpcch.measure.sizes import areas, height_map, thickness_map, volumes, wetted_area
from hpcch.measure.state import State

__all__ = [
    "Drop",
    "Line",
    "State",
    "areas",
    "contact_angle",
    "contact_line",
    "drops",
    "edge_positions",
    "height_map",
    "junction_angles",
    "thickness_map",
    "triple_lines",
    "volumes",
    "wetted_area",
]
