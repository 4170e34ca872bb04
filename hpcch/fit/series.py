"""One coefficient from the fits of several images of one anneal."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcch.findings import Fact, Finding

Record = dict[str, Any]
_SCALED = ("mullins_coefficient", "material_coefficient")
# The entries that are null unless there is a coefficient.
_OF_A_FIT = (*_SCALED, "uncertainty", "uncertainty_shares", "coefficients")


def joined(records: Sequence[Record]) -> tuple[Record, Finding | None]:
    """What fit.json holds, with the reason if there is no coefficient. Its pose is that of the surest image.

    The images share their run, their sample and their microscope, so their errors are not independent, and
    the uncertainty is the weighted mean of theirs.
    """
    fitted = [each for each in records if each["status"] == "fits"]
    least = max((each["at_least"] for each in records if each["at_least"] is not None), default=None)
    most = min((each["at_most"] for each in records if each["at_most"] is not None), default=None)
    unlike = [each for each in records if each["status"] == "no_fit"]
    if unlike:
        names = ", ".join(f"image {records.index(each) + 1}" for each in unlike)
        reason = Fact("no_fit", misfit=unlike[0]["misfit"]).error(
            f"No moment of the run fits {names}", "Mend that as its own message says, or leave it out"
        )
        return _without_value(unlike[0], "no_fit", None, None), reason
    if least is not None and most is not None and least > most:
        return _without_value(records[0], "no_fit", None, None), Fact("fits_disagree").error(
            f"No one B suits all the images: one needs at least {least:.3g}, and another at most {most:.3g}",
            "Check the order of the durations, and each image's scale. If those are right, the film's "
            "thickness or angle may be wrong, or the sample took long to heat up",
        )
    if not fitted:
        status = "undetermined" if (least is None) == (most is None) else "at_start" if most else "at_end"
        return _without_value(records[0], status, least, most), Fact("fit_undetermined").error(
            "No image gives a value of B", "Follow the advice for each of them"
        )
    values, errors = (
        np.array([each[key] for each in fitted]) for key in ("mullins_coefficient", "uncertainty")
    )
    weights = (values / errors) ** 2 / ((values / errors) ** 2).sum()
    value, surest = float(np.exp(weights @ np.log(values))), fitted[weights.argmax()]
    factor = value / surest["mullins_coefficient"]

    def mean(numbers: Sequence[float]) -> float:
        return float(weights @ numbers)

    return surest | {
        **{key: factor * surest[key] for key in _SCALED},
        **{
            key: value * mean([each[key] / each["mullins_coefficient"] for each in fitted])
            for key in ("uncertainty", "at_least", "at_most")
        },
        "uncertainty_shares": {
            part: mean([each["uncertainty_shares"][part] for each in fitted])
            for part in surest["uncertainty_shares"]
        },
        "coefficients": {name: factor * each for name, each in surest["coefficients"].items()},
    }, None


def _without_value(record: Record, status: str, least: float | None, most: float | None) -> Record:
    return record | dict.fromkeys(_OF_A_FIT) | {"status": status, "at_least": least, "at_most": most}
