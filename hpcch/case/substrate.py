"""The keys that have no meaning on a substrate, its angles, and the height of a solid that is level."""

from hpcch.case.physics import Dewetting
from hpcch.case.schemes import Feature, Scheme
from hpcch.case.settings import Grid, Model
from hpcch.case.shapes import Flat

# A stencil needs so many nodes above a flat sharp solid.
_FEWEST_LAYERS = 4


def young_angles(table: Dewetting | None) -> list[float]:
    """Those of the solid and its patches, from the least."""
    return sorted({table.angle, *(patch.contact_angle for patch in table.patches)}) if table else []


def level_height(table: Dewetting | None) -> float | None:
    """The height of a solid that is given as level `flat` shapes, on either substrate."""
    solid = table.solid if table else []
    level = all(isinstance(shape, Flat) and not shape.tilt and not shape.subtract for shape in solid)
    return max(shape.height for shape in solid) if solid and level else None


def check_substrate_keys(table: Dewetting, grid: Grid, model: Model, scheme: Scheme) -> None:
    """ValueError for a key that belongs to the other substrate, or a flat sharp solid outside the box."""
    if table.substrate == "diffuse":
        if table.attract_thin_films is not None:
            raise ValueError(
                'dewetting.attract_thin_films needs dewetting.substrate = "sharp", since a diffuse solid '
                "always attracts a thin film. Set that, or remove the key"
            )
        return
    able = scheme.supports(Feature.SHARP_SUBSTRATE)
    refusals = {
        "dewetting.localization": (table.localization, "the wall's energy lies on its surface alone"),
        "dewetting.cancel_line_tension": (table.cancel_line_tension, "there is almost none to cancel"),
        "dewetting.interface_diffusivity": (table.interface_diffusivity, "the wetted face cannot conduct"),
        f"time.{scheme.setting}": (not able, f"{scheme.title} needs a diffuse solid"),
        'model.equation = "classic"': (model.equation == "classic", "it is made for surface diffusion"),
    }
    for key, (given, reason) in refusals.items():
        if given:
            raise ValueError(
                f'{key} has no meaning with dewetting.substrate = "sharp": {reason}. Remove it, or use '
                'substrate = "diffuse"'
            )
    height, spacing = level_height(table), grid.spacing[-1]
    lowest, highest = -spacing / 2, grid.size[-1] - (_FEWEST_LAYERS + 0.5) * spacing
    if height is not None and not lowest - 1e-6 * spacing <= height <= highest:
        cure = "Lower it, make the box taller, or check the units"
        if height < lowest:
            cure = "The wall moves with the spacing, and 0 suits every grid: raise solid and liquid alike"
        raise ValueError(
            f"dewetting.solid: a flat sharp solid must lie between the bottom wall, at {lowest:g}, and "
            f"{highest:g}, but its height is {height:g}. {cure}"
        )
