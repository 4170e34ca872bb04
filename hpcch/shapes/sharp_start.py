"""The fields at time zero on a sharp substrate. substrates/profiles.py says what they mean.

u is the profile round the free surface of the shapes, so the region inside u = 1/2 is the shapes' own.
"""

import math
from dataclasses import replace

import numpy as np

from hpcch.logistic import profile
from hpcch.shapes.body import Body
from hpcch.shapes.floor import Floor, within_room
from hpcch.shapes.primitives import norm
from hpcch.shapes.space import Array, Space, Window, kept_planes
from hpcch.shapes.union import Part, Union
from hpcch.substrates.profiles import LEAST_ROOM, WIDTH

# The sine of the flattest angle at which a shape's face counts as running into the solid, and not along it.
_FLATTEST = 1 / 3
# In ε. The two profiles of a solid differ only this near to its face.
_PROFILE_REACH = 6.0
# In ε. Hidden faces are mended this far from the free surface, where u is within 5e-5 of 0 or 1.
_REACH = 10.0


class SharpStart:
    def __init__(self, space: Space, solid: Body, liquid: Body, floor: Floor | None) -> None:
        self._space, self._solid, self._liquid, self._floor = space, solid, liquid, floor
        self._heights, self._given = Window(space, self._height_above_solid), Window(space, liquid.values)
        self._ground = kept_planes(space, self._height_above_top)
        self._own = kept_planes(space, liquid.distance)
        own, inner = Part(self._own, False), space.without_vertical_wrap() if solid.has_ground else space
        inner = replace(inner, reach=_REACH * space.epsilon)
        self._exposed = Union(inner, [own, Part(self._ground, True)])
        self._filled = Union(inner, [own, Part(self._ground, False)])

    def fields(self, planes: range) -> dict[str, Array]:
        space, liquid, floor = self._space, self._liquid, self._floor
        if floor:
            room = np.broadcast_to(floor.room[space.kept[-1]], space.block(planes))
        else:
            room = profile(-self._heights(planes), WIDTH * space.epsilon)
        if liquid.is_geometric:
            values = room * profile(self._from_free_surface(planes, room >= LEAST_ROOM), space.epsilon)
        elif liquid.is_random:
            values = room * liquid.values(planes)
        else:
            values = floor.fit(liquid.values(planes)) if floor else self._fitted(planes, room)
        return {"liquid": values if floor else np.where(room < LEAST_ROOM, 0, values), "solid": 1 - room}

    def _height_above_top(self, planes: range) -> Array:
        """Above the solid without its underside."""
        if self._solid.is_geometric:
            return self._solid.distance(planes)
        # A given profile may be narrower than ε, as a sharp run's is.
        padded = self._solid.distance(planes, 1)
        nodes = np.argwhere(np.ones(self._space.block(planes), bool))
        steepness = norm(list(self._space.gradient(padded, nodes))).reshape(padded[1:-1].shape)
        return padded[1:-1] / np.clip(steepness, 1, 1 / WIDTH)

    def _height_above_solid(self, planes: range) -> Array:
        return self._solid.outline(planes) if self._solid.has_underside else self._ground(planes)

    def _from_free_surface(self, planes: range, held: np.ndarray) -> Array:
        """The signed distance, at the nodes that are `held`. In the solid the surface follows the normal."""
        space, reach = self._space, _REACH * self._space.epsilon
        to_vapor = np.maximum(-self._filled(planes, held), 0)
        # Beneath a wetted face the nearest liquid is that face, which is slow to measure again.
        near_dry = to_vapor < np.maximum(-self._ground(planes), 0) + space.epsilon
        to_liquid = np.maximum(self._exposed(planes, held & near_dry), 0)
        squares = to_liquid**2 - to_vapor**2
        distance = np.sign(squares) * np.sqrt(np.abs(squares))
        # Before a low edge the profile follows the shape's face on into the solid, as it does in a run.
        least = distance * np.minimum(_FLATTEST + (1 - _FLATTEST) * (distance / reach) ** 2, 1)
        distance = np.where(distance > 0, self._own(planes).clip(least, distance), distance)
        if self._solid.has_underside and not self._floor:
            distance[self._heights(planes) > self._ground(planes) + space.slack] = space.reach
        return distance

    def _fitted(self, planes: range, room: Array) -> Array:
        """Given liquid, with what lies in a diffuse solid's profile mirrored in the solid's face."""
        space, reach = self._space, _PROFILE_REACH * self._space.epsilon
        halo = math.ceil(2 * reach / space.spacing[0]) + 1
        liquid, heights = self._given(planes, halo), self._heights(planes, halo)
        gap = profile(-heights, space.epsilon) - profile(-heights, WIDTH * space.epsilon)
        sunk = np.clip(liquid - profile(-heights, WIDTH * space.epsilon), 0, np.maximum(gap, 0))
        liquid, own = liquid[halo:-halo].copy(), heights[halo:-halo]
        near = (own > 0) & (own < reach)
        nodes = np.argwhere(near)
        normals = space.gradient(heights[halo - 1 : len(heights) + 1 - halo], nodes)
        normals /= np.maximum(norm(list(normals)), 0.5)
        images = nodes.T - 2 * own[near] * normals / np.array(space.spacing)[:, None]
        images[0] += halo
        liquid[near] += np.minimum(space.interpolate(sunk, images), np.maximum(room - liquid, 0)[near])
        return within_room(liquid, room)
