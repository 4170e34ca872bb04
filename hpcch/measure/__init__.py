"""Measurements of the sharp-interface geometry that phase fields stand for, in the case's units."""

from hpcch.measure.angles import (
    Line,
    contact_angle,
    contact_line,
    edge_positions,
    junction_angles,
    triple_lines,
)
from hpcch.measure.cavities import Void, genus, voids
from hpcch.measure.curvature import Curvatures, curvatures
from hpcch.measure.events import Event
from hpcch.measure.exponent import PowerLaw, power_law
from hpcch.measure.families import area_shares
from hpcch.measure.grain_sizes import Grain, grains
from hpcch.measure.pieces import Drop, drops
from hpcch.measure.series import Measurements, measure_run
from hpcch.measure.sizes import areas, height_map, thickness_map, volumes, wetted_area
from hpcch.measure.spots import Spot, holes, particles
from hpcch.measure.state import State, surrounding_phase
from hpcch.measure.surfaces import save_surface
from hpcch.measure.top_view import coverage

__all__ = [
    "Curvatures",
    "Drop",
    "Event",
    "Grain",
    "Line",
    "Measurements",
    "PowerLaw",
    "Spot",
    "State",
    "Void",
    "area_shares",
    "areas",
    "contact_angle",
    "contact_line",
    "coverage",
    "curvatures",
    "drops",
    "edge_positions",
    "genus",
    "grains",
    "height_map",
    "holes",
    "junction_angles",
    "measure_run",
    "particles",
    "power_law",
    "save_surface",
    "surrounding_phase",
    "thickness_map",
    "triple_lines",
    "voids",
    "volumes",
    "wetted_area",
]
