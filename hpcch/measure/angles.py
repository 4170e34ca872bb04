"""Contact angles, junction angles and the lines on which they are measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcch.measure.junctions import sections
from hpcch.measure.state import State
from hpcch.shapes.space import Array


@dataclass(frozen=True)
class Line:
    """Points on a contact or triple line, with the angle inside one phase at each. In 2D each is a corner.

    Attributes:
        points: Indexed (point, axis).
        angles: In degrees; NaN where the interfaces are too short, too close or too sharply bent.
        lengths: The length of line that each point stands for; 1 in 2D.
    """

    points: Array
    angles: Array
    lengths: Array

    @property
    def length(self) -> float:
        """The line's length; in 2D, the number of corners."""
        return float(self.lengths.sum())

    @property
    def angle(self) -> float:
        """The mean angle along the line. NaN unless at least half of the line could be measured."""
        return self._mean(self.angles)

    @property
    def spread(self) -> float:
        """The standard deviation of the angle along the line."""
        return self._mean((self.angles - self.angle) ** 2) ** 0.5

    def _mean(self, values: Array) -> float:
        weights = self.lengths * np.isfinite(self.angles)
        if not 0 < self.length <= 2 * weights.sum():
            return float("nan")
        return float(np.average(np.where(weights > 0, values, 0), weights=weights))


def contact_line(state: State, phase: str | None = None, against: str | None = None) -> Line:
    """Where a phase (by default the first) meets a solid and another phase (by default any)."""
    phase = state._mobile_phase(phase)
    others = state._rivals(phase) if against is None else [state._mobile_phase(against)]
    return _line(state, phase, [{phase, other, solid} for other in others for solid in state.solids])


def contact_angle(state: State, phase: str | None = None, against: str | None = None) -> float:
    """The mean angle inside a phase against the local surface of the solid, in degrees, or NaN."""
    return contact_line(state, phase, against).angle


def triple_lines(state: State) -> dict[tuple[str, str, str], dict[str, Line]]:
    """For each three moving phases that meet, their line with the angles inside each of them."""
    triples = [cuts.phases for cuts in sections(state) if cuts.phases[2] not in state.solids]
    return {triple: {name: _line(state, name, [set(triple)]) for name in triple} for triple in triples}


def junction_angles(state: State) -> dict[tuple[str, str, str], dict[str, float]]:
    """For each three moving phases that meet, the mean angle inside each of them, in degrees, or NaN."""
    found = triple_lines(state)
    return {triple: {name: line.angle for name, line in found[triple].items()} for triple in found}


def edge_positions(state: State, phase: str | None = None, axis: int = 0) -> tuple[float, float]:
    """The least and the greatest coordinate of a phase's contact line along an axis; NaN if it has none."""
    places = contact_line(state, phase).points[:, axis]
    return (float(places.min()), float(places.max())) if len(places) else (float("nan"), float("nan"))


def _line(state: State, phase: str, triples: Sequence[set[str]]) -> Line:
    found = [cuts for cuts in sections(state) if set(cuts.phases) in triples]
    points = state._in_case_units(np.concatenate([np.empty((0, 3)), *(cuts.points for cuts in found)]))
    angles = np.concatenate([np.empty(0), *(cuts.angles[:, cuts.phases.index(phase)] for cuts in found)])
    lengths = np.concatenate([np.empty(0), *(cuts.lengths for cuts in found)])
    order = np.lexsort(points.T[::-1])
    scale = state.epsilon ** (state.dimension - 2)
    return Line(points[order], angles[order].astype(float), lengths[order] * scale)
