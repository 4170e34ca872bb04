"""Checks of hpcch against exact and independently computed results.

Each takes `quick` and yields results. A quick check is smaller, and has the same tolerance.
"""

from validation import accuracy, crystals, films, flows, phases, ridges, sharp_films, sharp_wetting, wetting

CHECKS = {
    "sharp-ridge": ridges.sharp_ridge,
    "sharp-valley": sharp_films.valley,
    "sharp-island": sharp_films.island,
    "sharp-split": sharp_films.split,
    "sharp-young": sharp_wetting.young,
    "sharp-young-3d": sharp_wetting.young_3d,
    "sharp-curved": sharp_wetting.curved,
    "wulff": crystals.wulff,
    "winterbottom": crystals.winterbottom,
    "crystal-island": crystals.island,
    "crystal-ripple": crystals.ripple,
    "crystal-turning": crystals.turning,
    "ridge": ridges.ridge,
    "ridge-options": ridges.ridge_options,
    "valley": films.valley,
    "island": films.island,
    "edge": films.edge,
    "young": wetting.young,
    "young-3d": wetting.young_3d,
    "line-tension": wetting.line_tension,
    "curved": wetting.curved,
    "step": wetting.wettability_step,
    "ripple": flows.ripple,
    "ellipse": flows.ellipse,
    "cylinder": flows.cylinder,
    "pfhub": flows.pfhub,
    "lens": phases.lens,
    "frozen": phases.frozen_solid,
    "ripening": phases.ripening,
    "time-order": accuracy.time_order,
    "profile": accuracy.profile_order,
    "quarter": accuracy.quarter_box,
}
