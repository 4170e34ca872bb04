"""Checks of hpcch against exact and independently computed results.

Each takes `quick` and yields results. A quick check is smaller, and has the same tolerance.
"""

from validation import accuracy, films, flows, phases, ridges, wetting

CHECKS = {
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
