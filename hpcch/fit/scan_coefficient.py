"""Mullins' coefficient, as the case has it, of each interface that a scan shows."""

import numpy as np

from hpcch.case.schema import Case
from hpcch.fit.scan_match import ScanMatch
from hpcch.measure.state import surrounding_phase


def shown_coefficients(case: Case, match: ScanMatch) -> dict[str, float]:
    """B = ν_ij σ_ij under names such as "film/air". The interface that covers most of the scan is first."""
    clear = surrounding_phase(case)
    if case.dewetting:
        return {f"liquid/{clear}": case.mobilities[0] * case.tensions[0]}
    tensions, mobilities = (
        dict(zip(case.names, each, strict=True)) for each in (case.tensions, case.mobilities)
    )
    tops = match.surface.uppermost(round(match.moment))
    areas = {name: np.count_nonzero(match.sample(top.astype(float)) > 0.5) for name, top in tops.items()}
    names = sorted(areas, key=lambda name: -areas[name])
    return {
        f"{name}/{clear}": (tensions[name] + tensions[clear]) / (1 / mobilities[name] + 1 / mobilities[clear])
        for name in names
        if areas[name] or name == names[0]
    }
