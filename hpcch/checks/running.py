"""Warnings about a run so far as a whole. Later ones replace them."""

from collections.abc import Iterator, Mapping

from hpcch.case.schema import Case
from hpcch.case.settings import LOW_FLOOR
from hpcch.findings import Fact, Finding
from hpcch.model.unknowns import find_unknowns

#: Of a phase's volume.
LARGE_SHARE = 0.01


def running_warnings(case: Case, corrections: Mapping[str, float]) -> Iterator[Finding]:
    """`corrections` are the shares of each phase's volume that were added to keep it constant."""
    accurate = find_unknowns(case).time_unit
    if case.time.step and case.time.step > accurate * (1 + 1e-6):
        yield Fact("long_step", suggested=accurate).warning(
            f"time.step is {case.time.step / accurate:.3g} times ε⁴/B. The paper's scheme then moves "
            "interfaces too slowly and loses volume, with no visible sign",
            f'Use a step of {accurate:.3g} or less, or scheme = "adaptive".',
        )
    can_lower = case.model.equation == "nmn" and case.model.mobility_floor > LOW_FLOOR
    other_cure = f", or model.mobility_floor = {LOW_FLOOR:g} if the box is mostly empty" * can_lower
    for name, share in corrections.items():
        if abs(share) > LARGE_SHARE:
            yield Fact("volume_correction", phase=name, share=share).warning(
                f"Keeping the volume of {name!r} constant has taken a correction of {share:+.1%}, so its "
                "shape is uncertain by about as much",
                f"Use a finer grid{other_cure}.",
            )
