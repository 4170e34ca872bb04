"""Which phase of a case only fills the room round the others."""

from hpcch.case.schema import Case

_GASES = ("vapor", "vapour", "air", "gas", "vacuum")


def surrounding_phase(case: Case) -> str:
    """The phase around the drops. It follows from the case alone, so it holds for a whole run."""
    if case.dewetting:
        return "vapor"
    frozen = case.frozen
    mobile = [phase for phase in case.phases if phase.name not in frozen]
    gases = [phase for phase in mobile if phase.name.lower() in _GASES]
    return (gases or [phase for phase in mobile if not phase.shapes] or mobile)[-1].name
