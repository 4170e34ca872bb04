"""What each time scheme supports. A case is checked against this, with no solver loaded."""

from dataclasses import dataclass
from enum import Flag, auto


class Feature(Flag):
    """What a case may ask of its scheme."""

    NONE = 0
    SHARP_SUBSTRATE = auto()
    CRYSTAL = auto()
    #: A frozen phase's face that conducts less than a free one.
    INSULATED_FACES = auto()
    #: A term that cancels the line tension with the help of gradients.
    WIDE_JUNCTION = auto()
    MIXED_PRECISION = auto()
    #: It picks its own steps, by `time.tolerance`. Any other scheme takes `time.step`.
    STEP_CONTROL = auto()
    #: It has a solver that steps only a band round the interface.
    BAND = auto()
    GRAINS = auto()


@dataclass(frozen=True)
class Scheme:
    """A solver class names its scheme, and so registers it. Those below are known beforehand."""

    #: As in `time.scheme`, and as messages call it.
    name: str
    title: str
    features: Feature = Feature.NONE
    #: The keys of [time] that not every scheme takes.
    keys: tuple[str, ...] = ("step",)
    #: The equations whose pure phases oscillate under this scheme if the mobility floor is low.
    needs_floor: tuple[str, ...] = ()
    #: The time of a step of one field, over that of a transform there and back.
    step_cost: float = 1.0

    def supports(self, feature: Feature) -> bool:
        return feature in self.features

    @property
    def controls_steps(self) -> bool:
        return self.supports(Feature.STEP_CONTROL)

    @property
    def setting(self) -> str:
        return f'scheme = "{self.name}"'


ADAPTIVE = Scheme("adaptive", "the adaptive scheme", ~Feature.NONE, (), ("m",), 2.2)
PAPER = Scheme("paper", "the paper's scheme", Feature.NONE, ("step", "alpha", "beta", "m"), ("nmn",), 25.0)
SCHEMES = {scheme.name: scheme for scheme in (ADAPTIVE, PAPER)}


def scheme_with(feature: Feature) -> Scheme:
    """The one that a cure names."""
    return next(scheme for scheme in SCHEMES.values() if scheme.supports(feature))
