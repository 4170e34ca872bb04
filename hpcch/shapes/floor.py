"""A level sharp solid as the floor of the solver's box: its layers, and how they map to the grid's nodes."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from hpcch.case.schema import Case
from hpcch.lattice import Lattice
from hpcch.logistic import profile
from hpcch.shapes.space import SLACK, Array, Space
from hpcch.substrates.choice import substrate_of

# The nodes of one interpolation, and the weight of smoothness where the layers outnumber the nodes.
_ORDER, _SMOOTHING = 6, 1e-3


class Floor:
    """Layers of equal thickness between the solid and the top wall.

    If the solid lies on a face of the grid's cells, they are those cells. Arrays have the vertical axis last.
    """

    def __init__(self, space: Space, height: float) -> None:
        self.height, self._space = height, space
        step, points = space.spacing[-1], space.points[-1]
        buried = (height - space.wall(-1)) / step
        self.on_face = abs(buried - round(buried)) < SLACK
        buried = round(buried) if self.on_face else buried
        #: The nearest height that lies on a face. The bottom wall is left out, since a finer grid moves it.
        self.face = space.wall(-1) + max(round(buried), 1) * step
        #: The share of each cell that the solid leaves free.
        self.room = np.clip(np.arange(1.0, points + 1) - buried, 0, 1)
        #: The first cell that has any room.
        self._first = math.floor(buried)
        self.layers = points - self._first
        self.spacing = step if self.on_face else step * (points - buried) / self.layers
        self.levels = height + (np.arange(self.layers) + 0.5) * self.spacing

    @classmethod
    def of(cls, case: Case) -> "Floor | None":
        """None unless the case's substrate is sharp and level."""
        height = substrate_of(case).floor
        return None if height is None else cls(Space.of(case), height)

    def to_nodes(self, u: Array) -> Array:
        """The liquid's share of each cell. Every column keeps its volume."""
        liquid = np.zeros((*u.shape[:-1], len(self.room)))
        liquid[..., self._first :] = u if self.on_face else _along_columns(self._reading, u)
        return liquid

    def nodes_of(self, layers: range) -> range:
        """Those beyond which `to_nodes` gives zero, if u is zero beyond these layers."""
        if self.on_face:
            return range(self._first + layers.start, self._first + layers.stop)
        return range(self._first, min(self._first + layers.stop + _ORDER, len(self.room)))

    def to_layers(self, liquid: Array) -> Array:
        """The inverse of `to_nodes`, for liquid that lies within the room."""
        above = liquid[..., self._first :]
        return above if self.on_face else _along_columns(self._loading, above)

    def from_nearest_layer(self, values: Array) -> Array:
        """Any other field at the grid's nodes. It is zero in the solid."""
        return values[..., (np.arange(len(self.room)) - self._first).clip(0)] * (self.room > 0)

    def fit(self, liquid: Array) -> Array:
        """Lift what lies in a diffuse solid's profile to where that profile takes room above the floor."""
        diffuse = profile(self.height - self._space.nodes(-1), self._space.epsilon)
        gap = self.room - diffuse
        sunk = np.clip(liquid - self.room, 0, np.maximum(-gap, 0)).sum(axis=-1, keepdims=True)
        lift = sunk * np.maximum(gap, 0) / max(np.maximum(gap, 0).sum(), SLACK)
        return within_room(liquid + np.minimum(lift, np.maximum(self.room - liquid, 0)), self.room)

    def at_surface(self, field: Array) -> Array:
        """A field of the grid's nodes at the floor's height."""
        place = min(max(self.height / self._space.spacing[-1], 0), len(self.room) - 2)
        below = math.floor(place)
        return field[..., below] + (place - below) * (field[..., below + 1] - field[..., below])

    @cached_property
    def _reading(self) -> Array:
        """Polynomial interpolation, as a matrix. The cut cell takes the rest of its column."""
        order = min(_ORDER, self.layers)
        places = (self._space.nodes(-1)[self._first :] - self.levels[0]) / self.spacing
        matrix = np.zeros((self.layers, self.layers))
        for row, place in zip(matrix[1:], places[1:], strict=True):
            start = min(max(math.floor(place) + 1 - order // 2, 0), self.layers - order)
            for node in (nodes := np.arange(start, start + order)):
                others = nodes[nodes != node]
                row[node] = np.prod((place - others) / (node - others))
        matrix[0] = self.spacing / self._space.spacing[-1] - matrix.sum(axis=0)
        return matrix

    @cached_property
    def _loading(self) -> Array:
        """A thin cut cell says little, so of the layers that fit the nodes, take smooth ones."""
        from scipy.sparse.linalg import splu

        reading, bends = _sparse(self._reading), _sparse(np.diff(np.eye(self.layers), 3, axis=0))
        factors = splu((reading.T @ reading + _SMOOTHING * bends.T @ bends).tocsc())
        matrix: Any = np.column_stack([factors.solve(row) for row in self._reading])
        matrix[0] += self._space.spacing[-1] / self.spacing - matrix.sum(axis=0)
        return matrix


def solver_lattice(case: Case) -> Lattice:
    """The nodes on which a solver works. A floor makes both vertical walls mirrors."""
    points, spacing, periodic = case.grid.points, case.grid.spacing, case.grid.periodic
    if floor := Floor.of(case):
        return Lattice((*points[:-1], floor.layers), (*spacing[:-1], floor.spacing), (*periodic[:-1], False))
    return Lattice(points, spacing, periodic)


def solver_levels(case: Case) -> Array:
    """The heights of their layers."""
    return floor.levels if (floor := Floor.of(case)) else solver_lattice(case).nodes(-1)


def within_room(liquid: Array, room: Array) -> Array:
    """Cut off what lies in the solid. Elsewhere u may stray a little from 0 to 1, as it does in a run."""
    return np.where(room < 0.99, np.clip(liquid, 0, room), liquid)


def _sparse(matrix: Array) -> Any:
    """Unlike BLAS, sparse algebra gives the same bits with any threads, however the columns are split."""
    from scipy.sparse import csr_array

    return csr_array(np.where(np.abs(matrix) > 1e-15, matrix, 0))


def _along_columns(matrix: Array, field: Array) -> Any:
    columns = field.reshape(-1, field.shape[-1])
    return (_sparse(matrix) @ columns.T).T.reshape(field.shape)
