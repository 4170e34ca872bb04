"""Telling the heights from the other signals that an instrument saves beside them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from hpcch.case.file_shapes import HeightMap, Voxels
from hpcch.errors import InputError
from hpcch.readers.arrays import KeyNeeded
from hpcch.readers.lengths import length_unit, listed
from hpcch.readers.notes import Notes

_HEIGHT = re.compile(r"\b(height|topo|höhe|hauteur|altura|altezza)|высота|топо|高さ|高度|形貌")
_Z_AXIS = re.compile(r"\bz(sensor|axis|height)?\b|\Bhöhe")
_ERROR = re.compile(r"\berr\b|error|\berreur|fehler")
# Some of these are lengths, and readers give others the unit of x and y, so the unit alone cannot tell.
_SIGNAL = re.compile(
    r"\b(phase(n\w*)?|amp|amplitud\w*|(v|h|l)?defl(ection)?|current|volt(age|s)?|potential|bias|friction|lateral|"
    r"freq(uency)?|adhesion|deformation|indentation|dissipation|modulus|stiffness|force|capacitance|"
    r"intensity|quality|q factor)\b"
)
_MOST_LISTED = 30


@dataclass(frozen=True)
class Channel:
    """`index` is the number that a case calls it by. Units are as the file spells them."""

    index: int
    name: str | None
    unit: str | None = None
    lateral_unit: str | None = None

    def __str__(self) -> str:
        return f"{self.index} ({self.name!r})" if self.name else str(self.index)

    @property
    def _words(self) -> str:
        """Such as "z sensor retrace" for "ZSensorRetrace"."""
        parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|[\d_]", " ", self.name or "")
        return parted.lower()

    @property
    def named_as_heights(self) -> bool:
        return bool(_HEIGHT.search(self._words) or _Z_AXIS.search(self._words))

    @property
    def in_lengths(self) -> bool:
        """Whether every unit that it states is a length."""
        return all(length_unit(unit) for unit in (self.unit, self.lateral_unit) if unit)

    @property
    def may_be_heights(self) -> bool:
        if not self.in_lengths or _ERROR.search(self._words):
            return False
        # In "Height (amplitude modulation)", the first word tells the kind.
        height, signal = _HEIGHT.search(self._words), _SIGNAL.search(self._words)
        return signal is None or (height is not None and height.start() < signal.start())


def warn_of_signal(shape: HeightMap, channel: Channel, notes: Notes) -> None:
    if shape.channel is None and not channel.may_be_heights:
        what = repr(channel.name or "values") + f" in {channel.unit}" * bool(channel.unit)
        cure = "Export the topography, or set channel = 0 to confirm it"
        notes.add("doubtful_channel", name=channel.name, unit=channel.unit).warning(
            f"took its {what} for heights, though the name or unit suggests another signal", cure
        )


def unclear_channel(shape: HeightMap, channels: Sequence[Channel]) -> InputError:
    return KeyNeeded(
        f"{shape.file} does not say which array holds the heights. Set channel to one of {_listed(channels)}"
    )


def _listed(channels: Sequence[Channel]) -> str:
    return listed([str(each) + f" in {each.unit}" * bool(each.unit) for each in channels], _MOST_LISTED)


def require_no_channel(shape: HeightMap | Voxels) -> None:
    if shape.channel is not None:
        raise KeyNeeded(f"{shape.file} has no channels to choose from; remove channel")


def choose_channel(
    shape: HeightMap, channels: Sequence[Channel], notes: Notes, known: Channel | None = None, count: int = 0
) -> Channel:
    """The channel that the case names, or the `known` one, or the first of the likeliest to hold heights.

    `count` is that of all the file's channels, if only some are offered.
    """
    if not channels:
        raise InputError(f"{shape.file} holds no image; export the topography")
    heights = [channel for channel in channels if channel.may_be_heights]
    if shape.channel is not None:
        named = [channel for channel in channels if shape.channel in (channel.index, channel.name)]
        if not named:
            raise KeyNeeded(
                f"{shape.file} has no channel = {shape.channel!r}; use one of {_listed(channels)}"
            )
        chosen = next((channel for channel in named if channel in heights), named[0])
        others = ""
    elif heights:
        chosen = known or min(heights, key=lambda channel: (not channel.unit, not channel.named_as_heights))
        others = ", ".join([str(channel) for channel in heights if channel != chosen][:_MOST_LISTED])
    else:
        raise KeyNeeded(
            f"{shape.file} has no channel of heights, only {_listed(channels)}. Export the topography, or "
            "set channel to take one of these for heights"
        )
    remark = "" if chosen in heights else ", as the case says, though it seems to hold no heights"
    cure = f"Set channel to take {others} instead" if others else ""
    notes.add("channel_read", name=chosen.name, count=count or len(channels)).note(
        f"read channel {chosen} of {count or len(channels)}{remark}", cure
    )
    return chosen
