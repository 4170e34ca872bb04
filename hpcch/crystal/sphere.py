"""Functions on the sphere of normals. Vectors lie along the last axis of an array."""

import math
from collections.abc import Callable

import numpy as np
from ducc0 import sht

from hpcch.case.miller import Vectors, unit
from hpcch.parallel.ducc_pool import reserve_threads

OfNormal = Callable[[Vectors], Vectors]


def spread_normals(count: int, dimension: int = 3) -> Vectors:
    """Evenly over the sphere, or in 2D over the circle through x and z."""
    turns: Vectors = np.arange(count, dtype=float)
    if dimension == 2:
        angles = 2 * np.pi * turns / count
        return np.column_stack([np.cos(angles), 0 * angles, np.sin(angles)])
    return _at(np.arccos(1 - (2 * turns + 1) / count), np.pi * (3 - math.sqrt(5)) * turns)


def _at(polar: Vectors, azimuth: Vectors) -> Vectors:
    parts = np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def tangents(normals: Vectors) -> tuple[Vectors, Vectors]:
    """Two at right angles. The first lies in the plane of x and z."""
    first = np.cross(normals, [0, 1, 0])
    first[np.abs(first).max(axis=-1) < 1e-9] = 1, 0, 0
    return unit(first), np.cross(normals, unit(first))


def stiffnesses(energy: OfNormal, normals: Vectors, dimension: int, step: float) -> Vectors:
    """γ + γ″ along several great circles through each normal. None is negative if the energy is convex."""
    first, second = tangents(normals)
    turns = np.radians([0] if dimension == 2 else [0, 45, 90, 135])[:, None, None]
    aside = math.sin(step) * (np.cos(turns) * first + np.sin(turns) * second)
    ends = energy(math.cos(step) * normals + np.stack([aside, -aside])).mean(axis=0)
    return (ends - math.cos(step) * energy(normals)) / (1 - math.cos(step))


def support(corners: Vectors) -> OfNormal:
    """The energy whose Wulff shape has these corners: how far they reach along each normal."""

    def energy(normals: Vectors) -> Vectors:
        rows = normals.reshape(-1, 3)
        parts = np.array_split(rows, 1 + len(rows) * len(corners) // 200_000)
        return np.concatenate([(part @ corners.T).max(axis=1) for part in parts]).reshape(normals.shape[:-1])

    return energy


def blurred(function: OfNormal, width: float) -> OfNormal:
    """The mean over nearby normals, with Gaussian weights of this width in radians. It keeps convexity."""
    degree = math.ceil(5.5 / width)
    rings = 2 * degree
    polar, azimuth = np.linspace(0, np.pi, rings)[:, None], np.arange(2 * rings) * np.pi / rings
    values = function(_at(polar, azimuth))[None]
    reserve_threads(1)
    harmonics = sht.analysis_2d(map=values, spin=0, lmax=degree, geometry="CC")
    degrees = np.concatenate([np.arange(order, degree + 1) for order in range(degree + 1)])
    harmonics *= np.exp(-degrees * (degrees + 1) * width**2 / 2)

    def mean(normals: Vectors) -> Vectors:
        x, y, z = normals.reshape(-1, 3).T
        places = np.column_stack([np.arctan2(np.hypot(x, y), z), np.arctan2(-y, -x) + np.pi])
        found = sht.synthesis_general(alm=harmonics, spin=0, lmax=degree, loc=places, epsilon=1e-11)
        return found.reshape(normals.shape[:-1])

    return mean


def blurred_at(function: OfNormal, width: float, normal: Vectors) -> float:
    """What `blurred` gives at one normal, by a quick sum."""
    along, across = width * np.mgrid[-4.5:4.5:120j, -4.5:4.5:120j][..., None]
    first, second = tangents(normal[None])
    weights = np.exp(-(along**2 + across**2)[..., 0] / (2 * width**2))
    return float(np.average(function(unit(normal + along * first + across * second)), weights=weights))
