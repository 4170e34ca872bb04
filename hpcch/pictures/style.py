"""What all pictures share: colours, labels with units, and saving with no display."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from hpcch.case.crystal import Crystal
from hpcch.case.schema import Case
from hpcch.measure.files import require_suffix
from hpcch.measure.lattice import Floats, Integers
from hpcch.measure.quantities import ANGLE, AREA, ENERGY, Dimension, Measurement
from hpcch.measure.state import surrounding_phase
from hpcch.ownership import MARK
from hpcch.writing import Target, replacing

# Okabe and Ito's colours, then Tol's: both sets stay apart under the common kinds of colour blindness.
COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442"),
    *("#332288", "#88CCEE", "#117733", "#999933", "#DDCC77", "#CC6677", "#882255", "#AA4499", "#44AA99"),
)
# Tol's light and dark sets, for a crystal with more families than there are of those.
_MORE_COLOURS = ("#EE8866", "#BBCC33", "#FFAABB", "#99DDFF", "#225555", "#666633", "#663333", "#222255")
# All but the darkest, against which a boundary would not show. Each is mixed with up to so much white.
_GRAIN_COLOURS, _PALEST_GRAIN = [COLOURS[k] for k in (0, 1, 2, 3, 6, 5, 4, 10, 14, 15, 12)], 0.4
#: The inside of a crystal, against which every family's colour shows.
CRYSTAL = "#E1E8F0"
SOLID_COLOURS = ("#B9B5AD", "#77746E", "#DAD3C0")
CLEAR = "#FFFFFF"
INK = "#222222"
DOTS_PER_INCH = 150
FORMATS = ("png", "pdf", "svg")
_SYMBOLS = {"um": "µm", "angstrom": "Å", "us": "µs"}
_RAISED = str.maketrans("-1234", "⁻¹²³⁴")


def phase_colours(case: Case, pale: bool = False) -> dict[str, str]:
    """A colour for each phase but the surrounding one. A `pale` crystal leaves colour to its families."""
    mobile, solid, frozen = cycle([CRYSTAL] if pale else COLOURS), cycle(SOLID_COLOURS), case.frozen
    clear = surrounding_phase(case)
    return {name: next(solid if name in frozen else mobile) for name in case.names if name != clear}


def family_colours(crystal: Crystal) -> dict[str, str]:
    return dict(zip(crystal.families, cycle(COLOURS + _MORE_COLOURS), strict=False))


def grain_colours(labels: Integers) -> Floats:
    """RGB (label, 3), from the label alone. Each round through the palette starts elsewhere."""
    palette = to_rgba_array(_GRAIN_COLOURS)[:, :3].astype(np.float32)
    rounds, places = np.divmod(labels - 1, len(palette))
    colours = palette[(places + 3 * rounds) % len(palette)]
    return colours + (1 - colours) * (_PALEST_GRAIN * (labels * 2**0.5 % 1)).astype(np.float32)[:, None]


def family_label(family: str) -> str:
    return "{" + " ".join(family.strip().strip("{}()").split()) + "}"


def length_unit(case: Case, power: int = 1) -> str:
    unit = case.units.length
    return _SYMBOLS.get(unit, unit) + str(power).translate(_RAISED) * (power != 1) if unit and power else ""


def unit_of(dimension: Dimension, case: Case) -> str:
    unit = "degrees" if dimension is ANGLE else length_unit(case, dimension.power(case))
    return f"tension × {unit}" if unit and dimension is ENERGY else unit


def time_unit(case: Case) -> str:
    unit = case.units.time
    return _SYMBOLS.get(unit, unit) if unit else ""


def labelled(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit})" if unit else quantity


def title_of(measurement: Measurement, case: Case) -> str:
    flat = measurement.dimension is AREA and case.grid.dimension == 2
    title = measurement.title.replace("area", "length") if flat else measurement.title
    return labelled(title, unit_of(measurement.dimension, case))


def time_label(case: Case, time: float) -> str:
    return f"t = {time:.6g} {time_unit(case)}".strip()


def new_figure(width: float, height: float) -> Figure:
    """A figure that pyplot does not know of, so that no display is needed and none is disturbed."""
    return Figure(figsize=(width, height), dpi=DOTS_PER_INCH, layout="constrained", facecolor="white")


def logarithmic_time(axes: Axes, first: float) -> None:
    """Give a drawn plot decades from `first` on, and a linear stretch back to zero before them."""
    lowest = math.floor(math.log10(first))
    axes.set_xscale("symlog", linthresh=10.0**lowest, linscale=0.5)
    axes.set_xlim(left=-0.08 * 10.0**lowest)  # Room for a marker at zero.
    # Matplotlib's own ticks can fall inside that stretch, on top of the zero.
    decades = np.arange(lowest, math.log10(axes.get_xlim()[1]))
    axes.xaxis.set_major_locator(FixedLocator([0, *10.0 ** decades[::-1][:: len(decades) // 7 + 1][::-1]]))


def finished(figure: Figure, columns: int) -> Figure:
    """A plot with its grid, and the legend of its first axes."""
    for axes in figure.axes:
        axes.grid(color="#E6E6E6", linewidth=0.6)
    if (handles := figure.axes[0].get_legend_handles_labels())[0]:
        figure.legend(*handles, loc="outside upper center", ncols=columns, frameon=False, fontsize=9)
    return figure


def save_figure(figure: Figure, path: Target) -> Path:
    kind = require_suffix(path, FORMATS, "a picture")
    # Journals refuse matplotlib's default Type 3 fonts.
    with replacing(path) as draft, matplotlib.rc_context({"pdf.fonttype": 42}), _ignoring_missing_glyphs():
        maker = f"{MARK}, with Matplotlib"
        if kind == "png":
            # savefig would draw all twice.
            info = PngInfo()
            info.add_text("Software", maker)
            as_image(figure).save(draft, kind, pnginfo=info, dpi=(figure.dpi, figure.dpi), compress_level=3)
        else:
            figure.savefig(draft, format=kind, dpi=figure.dpi, metadata={"Creator": maker})
    return Path(path)


def as_image(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    with _ignoring_missing_glyphs():
        canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


@contextmanager
def _ignoring_missing_glyphs() -> Iterator[None]:
    """A phase may be named in letters that the font lacks. The picture shows that well enough."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
