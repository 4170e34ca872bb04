"""The form that a sharp substrate takes, and the keys that have no meaning on it."""

from typing import TYPE_CHECKING

from hpcch.case.shapes import Flat

if TYPE_CHECKING:
    from hpcch.case.schema import Case

#: A stencil needs so many nodes above a floor.
FEWEST_LAYERS = 4


def is_sharp(case: "Case") -> bool:
    return case.dewetting is not None and case.dewetting.substrate == "sharp"


def spares_films(case: "Case") -> bool:
    """Whether a film may thin to nothing without feeling the solid."""
    return case.dewetting is not None and is_sharp(case) and not case.dewetting.attract_thin_films


def floor_height(case: "Case") -> float | None:
    """The height of a sharp solid that is level, and so can be the solver's floor. None for any other."""
    return level_height(case) if is_sharp(case) else None


def level_height(case: "Case") -> float | None:
    """The height of a solid that is given as level `flat` shapes, on either substrate."""
    if case.dewetting is None:
        return None
    shapes = case.dewetting.solid
    heights = [
        shape.height
        for shape in shapes
        if isinstance(shape, Flat) and not shape.tilt and not getattr(shape, "subtract", False)
    ]
    return max(heights) if len(heights) == len(shapes) else None


def check_sharp_keys(case: "Case") -> None:
    """ValueError for a key that belongs to the other substrate, and for a floor outside the box."""
    if (table := case.dewetting) is None:
        return
    if not is_sharp(case):
        if table.attract_thin_films is not None:
            raise ValueError(
                'dewetting.attract_thin_films needs dewetting.substrate = "sharp", since a diffuse solid '
                "always attracts a thin film. Set that, or remove the key"
            )
        return
    refusals = {
        "dewetting.localization": (table.localization, "the wall's energy lies on its surface alone"),
        "dewetting.cancel_line_tension": (table.cancel_line_tension, "there is almost none to cancel"),
        "dewetting.interface_diffusivity": (table.interface_diffusivity, "the wetted face cannot conduct"),
        'time.scheme = "paper"': (case.time.scheme == "paper", "the paper's scheme needs the paper's solid"),
        'model.equation = "classic"': (case.model.equation == "classic", "it is made for surface diffusion"),
    }
    for key, (given, reason) in refusals.items():
        if given:
            raise ValueError(
                f'{key} has no meaning with dewetting.substrate = "sharp": {reason}. Remove it, or use '
                'substrate = "diffuse"'
            )
    height, spacing = floor_height(case), case.grid.spacing[-1]
    lowest, highest = -spacing / 2, case.grid.size[-1] - (FEWEST_LAYERS + 0.5) * spacing
    if height is not None and not lowest - 1e-6 * spacing <= height <= highest:
        raise ValueError(
            f"dewetting.solid: a flat sharp solid must lie between the bottom wall, at {lowest:g}, and "
            f"{highest:g}, but its height is {height:g}. "
            + (
                "The wall moves with the spacing, and 0 suits every grid: raise solid and liquid alike"
                if height < lowest
                else "Lower it, make the box taller, or check the units"
            )
        )
