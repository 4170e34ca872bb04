"""A smooth surface through a table of heights that does not ring at cliffs."""

import numpy as np

from hpcch.shapes.space import Array

# Nodes this near the table's edge have no slopes.
MARGIN = 2


def _slopes(values: Array, axis: int) -> Array:
    """Fourth-order slopes per index step, limited wherever the data are not smooth."""
    far_left, left, right, far_right = (np.roll(values, shift, axis) for shift in (2, 1, -1, -2))
    slopes = (8 * (right - left) - (far_right - far_left)) / 12
    rows = np.stack([far_left, left, values, right, far_right])
    bends = rows[:-2] - 2 * rows[1:-1] + rows[2:]
    # Three bends of one sign mark a smooth crest or trough, which keeps its slope.
    steady_bend = np.maximum(bends.min(axis=0), 0) - np.minimum(bends.max(axis=0), 0)
    before, after = values - left, right - values
    most = 3 * np.maximum(np.minimum(before, after), 0) + 2 * steady_bend
    least = 3 * np.minimum(np.maximum(before, after), 0) - 2 * steady_bend
    return np.clip(slopes, least, most)


def _cubic(low: Array, high: Array, low_slope: Array, high_slope: Array) -> list[Array]:
    rise = high - low
    return [low, low_slope, 3 * rise - 2 * low_slope - high_slope, low_slope + high_slope - 2 * rise]


def _value(c: Array, t: Array) -> Array:
    return c[0] + t * (c[1] + t * (c[2] + t * c[3]))


def _slope(c: Array, t: Array) -> Array:
    return c[1] + t * (2 * c[2] + 3 * t * c[3])


def _bend(c: Array, t: Array) -> Array:
    return 2 * c[2] + 6 * t * c[3]


class Bicubic:
    """Bicubic Hermite patches. Positions are fractional indices into the table without its margin."""

    def __init__(self, table: Array) -> None:
        along_x = _slopes(table, 0)
        inner = (slice(MARGIN, -MARGIN),) * 2
        f, fx, fy, fxy = (part[inner] for part in (table, along_x, _slopes(table, 1), _slopes(along_x, 1)))
        self.heights = f
        values, slopes = (np.array(_cubic(g[:-1], g[1:], gx[:-1], gx[1:])) for g, gx in ((f, fx), (fy, fxy)))
        powers = _cubic(values[..., :-1], values[..., 1:], slopes[..., :-1], slopes[..., 1:])
        # Indexed (power of y, power of x, cell).
        self._coefficients = np.array(powers).reshape(4, 4, -1)

    def _locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        rows, columns = (count - 1 for count in self.heights.shape)
        i, j = np.clip(x.astype(np.intp), 0, rows - 1), np.clip(y.astype(np.intp), 0, columns - 1)
        return self._coefficients.take(i * columns + j, axis=2), x - i, y - j

    def height(self, x: Array, y: Array) -> Array:
        c, s, t = self._locate(x, y)
        return _value(_value(c, t), s)

    def derivatives(self, x: Array, y: Array) -> Array:
        """h, h_x, h_y, h_xx, h_xy and h_yy, stacked."""
        c, s, t = self._locate(x, y)
        f, fy, fyy = _value(c, t), _slope(c, t), _bend(c, t)
        return np.array(
            [_value(f, s), _slope(f, s), _value(fy, s), _bend(f, s), _slope(fy, s), _value(fyy, s)]
        )
