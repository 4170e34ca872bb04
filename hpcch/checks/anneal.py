"""What an anneal amounts to, and signs that its table is not what was meant."""

from collections.abc import Iterator

from hpcch.case.anneal import Ageing, both_scales, reference_temperature
from hpcch.case.schema import Case
from hpcch.findings import Fact, Finding
from hpcch.model.unknowns import find_unknowns

# Of the age.
_NOTABLE = 0.01


def anneal_findings(case: Case) -> Iterator[Finding]:
    if not case.anneal:
        return
    ageing, end, last = Ageing.of(case), case.time.end, case.anneal.times[-1]
    age, unit = ageing.age(end), f" {case.units.time}" if case.units.time else ""
    yield Fact("anneal_summary", age=age, peak=max(case.anneal.temperatures)).note(
        f"the anneal peaks at {both_scales(max(case.anneal.temperatures))}. By t = {end:g}{unit} it does as "
        f"much as {age:.4g}{unit} at the reference, {both_scales(reference_temperature(case))}"
    )
    if age < find_unknowns(case).time_unit:
        yield Fact("anneal_too_cold", age=age).warning(
            f"by t = {end:g}{unit} the anneal will have moved no surface by as much as ε",
            "Check the units of its temperatures and times, and material.mullins_coefficient",
        )
    elif 0 < last < end and age - ageing.age(last) > _NOTABLE * age:
        yield Fact("anneal_ends_early", time=last).note(
            f"the anneal's table ends at t = {last:g}{unit}, and the film stays at "
            f"{both_scales(case.anneal.temperatures[-1])} from then to time.end = {end:g}",
            "Add rows if it cools",
        )
    elif ageing.age(last) - age > _NOTABLE * age:
        message = f"the run ends at t = {end:g}{unit}, before the anneal does, at {last:g}"
        yield Fact("anneal_cut_short", suggested=last).note(message, "Raise time.end to see all of it")
