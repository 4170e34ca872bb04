"""What makes a chord thin, for checks/thickness.py and its compiled twin alike. Lengths are in ε."""

import math

SQUARE = math.cos(math.radians(12))
#: A field that changes more slowly than this share of the profile's slope has no interface there.
LEAST_SLOPE = 0.4
#: A cap, such as a drop or a tube on a solid, is no film. It is sound down to this height.
LOWEST_CAP = 5.5
#: A sharp solid holds angles below 12°, and their wedges are no films.
PARALLEL = math.cos(math.radians(4))
#: Nearer to a sharp solid than this, the slope of the surface is not known.
LEAST_HEIGHT = 1.0
#: A thin neck or drop on a sharp solid lies below this height, and has dry solid this far away on both sides.
LOW, ASIDE = 6.0, 12.0
#: That way is gone in so many parts, between which it turns with the solid.
STRIDES = 3
#: The depth at LEAST_HEIGHT above dry solid is below this. It is −1 in a film of no thickness.
DRY = -2.0
