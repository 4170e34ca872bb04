"""The adaptive scheme's tuned constants, each with its reason. Times are in ε⁴/B, and lengths in ε.

analysis/stability.py derives the limits of stability that are named here, and benchmarks/dampers.py measures
what each damper earns. Within those limits the values were found by trial. The bounds on each metric are
in model/metrics, which cannot import from here.
"""

# The increment d, which resolves fast events.
INCREMENT_PER_TOLERANCE = 0.1  # The largest |d| that a step aims at.
REJECTION = 4.0  # Times that aim. Rejections stay rare if steps aim well below what rejects them.
LEAST_RETRY = 0.1  # Of a rejected step. The d of a wild attempt says little of the step that will do.
SMALLEST_STEP = 1e-14  # A run that needs less has broken down.

# The delay, which is most of the error. The first five are in tolerances, and an age is the time run so far.
QUICKENING = 0.5, 0.25  # Of the time in which the speed changes, and at least of the age. Errors grow then.
SLOWING = 1.6, 0.9  # The same while errors fade. The second lets steps grow near rest, at a constant rate.
MOST_AGES = 3.0  # A long step suppresses a slow instability, and so hides it from every other limit.
SWELLING = 0.8  # The share of its volume that an edge may gain by travelling many times its own radius.
SWELLING_AGES = 0.03  # That limit never asks for less, so that the steps keep growing.
SETTLING_TIME = 10.0  # It is added to the age. The profile of an interface settles in about this time.

# Cancelling the delay.
CANCELLED_DELAY = 0.95  # The share that is cancelled. Well above one, slow modes would swing ever wider.
MEAN_SPAN = 1.35  # In delays. A mean that spanned less than the delay it cancels would be unstable.
LEAST_MEAN_STEPS = 3.0  # At short steps the mean must still smooth what alternates from step to step.
DELAY_GAIN = 4.0  # With most of it cancelled, the same error allows a delay so many times longer.
MOST_GAINED = 0.03  # In ages. That holds only while the delay stays short.
TRAVEL_PER_TOLERANCE, MOST_TRAVEL = 60.0, 0.6  # In a delay. The mean stays behind when an interface moves on.
MEAN_INVERSE_SLOPE = 7.5  # For 1/(u (1 − u)). A curved interface gains the same volume, and tails stay quiet.
TAIL_SLOPE = 0.02  # Where u (1 − u) is below this, u says little of the distance from the interface.

# From one step to the next.
FIRST_STEP = 0.01  # Times √tolerance. A start that did not get finer with it would lower the order.
GROWTH, MOST_GROWTH = 1.5, 1.15  # A step is up to 1 + GROWTH √tolerance times the last, for the same reason.
INCREMENT_POWER, DELAY_POWER = 0.15, 0.3  # Both answer a change of step late and overshoot, so follow gently.
LANDING_STEPS = 6  # So many steps before an output time are shortened alike, so that none is tiny.
MOST_STRETCH = 2.0  # After a shortened step. BDF2 is stable while no step is 1 + √2 times the last.

# The stabiliser.
BORNE = 1.2  # The scheme bears 4/3 of the mobility that its stabiliser is made for. This leaves a margin.

# Following the interface.
SURVEY_STEPS = 8  # The nodes to work on and the contact zone are found anew so often.
LOOKING_STEPS, LOOKING_AGES = 8, 0.02  # Between looks for events. Long strides take fewer, for this interval.
SURVEY_TRAVEL = 0.5  # The band also whenever an interface has moved so far, since it has one node to spare.

# The band.
BAND_SLOPE = 1e-3  # It holds the nodes where u (1 − u) is above this, which is 6.9 from the interface.
FIRST_SLOPE_SHARE = 0.01  # It grows with the age. Cutting a start's tails at once would raise the energy.
USUAL_BAND = 30.0  # For forecasts: the height of its groups in a column, with a rim or a contact line in it.
MOST_OVERSHOOT = 1.1  # Of the polynomial over 1/(a + P). With BORNE that stays below 4/3.
LEAST_EXCESS, MOST_EXCESS = 0.5, 2.0  # Of its inertia, which means little while steps are short.
STRIDE_SQUARED = 0.3  # In tolerances. It keeps a young crystal's error as small as the spectral solver's.
WELL_SLOPE = 0.01  # The well fades out below this u (1 − u). At 0.04 a travelling edge gains volume.
DEEPEST_WELL, HIGHEST_WELL = -1.0, 2.0  # They bound L's spectrum. A settled profile's well is −0.5 to 1.1.
CALM_PER_TOLERANCE = 1e-3  # Film sleeps where its slope is below this share of the steepest in the box.
WAKING_REACH = 8  # In nodes, round all that is not calm. Unrest spreads by about two between surveys.
MOST_LEAD = 1e-3  # Sleeping film is owed its part of the volume correction until that is so high a shift.

# The dampers.
BETA_DECAY = 0.98  # β rises at once when the metric stiffens, and falls by this factor a step.
DELAY_GROWTH = 0.5  # The most in a unit of time. From 2 (1 − CANCELLED_DELAY/MEAN_SPAN) on, it feeds swings.
SWING_STEPS = 48  # Barely damped short waves peak about so many steps apart. Steps that followed would pump.
RING_DAMPING = 1.0  # Times √tolerance, which keeps the order: the share taken off v in M-CH's pure phases.
PURITY = 10.0  # Nothing is taken where u (1 − u) exceeds its inverse, so the interface keeps its speed.
FAINT_SLOPE = 3e-3  # Below this u (1 − u) a band has inertia but next to no restoring force, and would drift.
FAINT_DAMPING = 0.2  # The share taken off v there. On a weighted solid 0.02 is too little.
FAINT_FRICTION = 6000.0  # In tolerances, the most for that share times the step. It slows a surface by 0.3%.
SHORTFALL = 0.2  # Times √tolerance. Extrapolated in full, a multiplier's slow modes ring and can wreck a run.
RINGING_SHORTFALL = 0.5  # A metric that rings makes the multiplier ring too.
INSULATED_SHORTFALL = 0.05  # Beside an insulated face the multiplier is slow, and its lag most of the error.
RAMP_STEPS, RINGING_RAMP_STEPS = 5, 10  # The shortfall is larger at first, while λ finds its level.
MULTIPLIER_LAG = 1.5  # A multiplier's own lag is not cancelled, so steps allow for so much more inertia.
CRYSTAL_MEAN_STEPS = 30  # About half the period of a crystal's swings.
CRYSTAL_DAMPING, DAMPING_PER_CONTRAST = 0.2, 0.5  # With an even mobility, and for each factor e of contrast.

# Grains. A presence is the root of a boundary's weight ψ u² (3 − 2u), which is 0.71 at the surface.
BOUNDARY_CELLS = 6  # The width of the shares' profile. A groove squeezes it to about four.
JUNCTION_WELL = 2.5  # It narrows a junction, so that grains of 16 to 36 cells follow one von Neumann's law.
BOUNDARY_STEP = 0.8  # Of the explicit limit on an even weight. The weight's slope takes the rest.
BOUNDARY_WAIT = 4.0  # In tolerances, the least ∫ Mγ dt of a move. A usual boundary then goes 0.004.
BOUNDARY_TRAVEL = 2.5  # Times √tolerance, in a step of the film. Beyond it a boundary skips its groove.
FAINT_FILM, FADING_FILM = 0.005, 0.02  # Grains end at the first, and their energy fades below the second.
INNER_TAIL, OUTER_TAIL = 0.45, 0.2  # Between these, even fixed grains begin to follow the surface.
TAIL_TRAVEL = 0.25  # They do so whenever it has moved this far.
BAND_GROOVE, SPECTRAL_GROOVE = 0.25, 1.5  # The stabiliser's shift, over g. The band's wells follow a groove.
