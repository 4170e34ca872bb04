"""A small island on each form of the sharp substrate."""

import numpy as np

FLAT, ROUGH = {"shape": "flat", "height": 9.5}, {"shape": "rough", "height": 9.5, "rms": 0.7}
SOLIDS = {
    "on a face": FLAT,
    "between faces": FLAT | {"height": 9.8},
    "rough": ROUGH | {"correlation_length": 8},
}
FILM = {"shape": "box", "lower": [12, 0], "upper": [52, 19]}


def tables(solid=FLAT, liquid=FILM, scale=1.0, top="mirror", **keys):
    def scaled(shape):
        return {key: v if key in ("shape", "values") else np.multiply(v, scale) for key, v in shape.items()}

    shapes = {"solid": [scaled(solid)], "liquid": [scaled(liquid)]}
    return {
        "grid": {"size": [64 * scale, 50 * scale], "points": [64, 50], "boundary": ["periodic", top]},
        "dewetting": {"substrate": "sharp", "contact_angle": 120} | shapes | keys,
    }
