"""Made-up electron micrographs of a known film, for tests, for the study and for the example."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy.ndimage import distance_transform_edt, gaussian_filter, map_coordinates
from scipy.spatial import KDTree

import hpcch
from hpcch.measure import State, height_map


@dataclass(frozen=True)
class Style:
    """Grey levels run from 0 to 255, and lengths are in pixels."""

    film: float = 150
    substrate: float = 60
    grains: float = 10
    rim: float = 70
    rim_width: float = 2
    blur: float = 0.8
    noise: float = 10
    #: The change of brightness across the picture, and the loss in its corners, as shares.
    slope: float = 0.2
    vignette: float = 0.1
    #: The banner's grey, or None for no banner.
    banner: int | None = 0
    on_top: bool = False
    form: str = "png"

    @classmethod
    def random(cls, random: np.random.Generator, dark_film: bool = False) -> "Style":
        low, contrast = random.uniform(15, 90), random.uniform(40, 120)
        return cls(
            *((low, low + contrast) if dark_film else (low + contrast, low)),
            grains=contrast * random.uniform(0, 0.15),
            rim=contrast * random.uniform(0, 1.2),
            rim_width=random.uniform(1, 3),
            blur=random.uniform(0.5, 1.5),
            noise=contrast * random.uniform(0.04, 0.45),
            slope=random.uniform(0, 0.5),
            vignette=random.uniform(0, 0.3),
            banner=[0, 0, 255, 40, 200, None][random.integers(6)],
            on_top=random.random() < 0.25,
            form=["png", "png16", "rgb", "jpg", "tif", "tif16"][random.integers(6)],
        )


def blobs(shape: tuple[int, int], coverage: float, width: float, random: np.random.Generator) -> np.ndarray:
    """Holes at high coverage, a maze near a half, and particles at low coverage."""
    field = gaussian_filter(random.standard_normal(shape), width)
    return field < np.quantile(field, coverage)


def grey_levels(film: np.ndarray, style: Style, random: np.random.Generator) -> np.ndarray:
    """`film` and the result are indexed (row from the top, column)."""
    rows, columns = np.indices(film.shape)
    seeds = random.uniform(0, film.shape, (film.size // 700 + 2, 2))
    gaps, grain = KDTree(seeds).query(np.stack([rows, columns], -1), k=2)
    grooves = 3 * np.exp(-((gaps[..., 1] - gaps[..., 0]) ** 2) / 2)
    rim = style.rim * np.exp((0.5 - distance_transform_edt(film)) / style.rim_width)
    inside = style.film + style.grains * (random.standard_normal(len(seeds))[grain[..., 0]] - grooves) + rim
    grey = gaussian_filter(np.where(film, inside, style.substrate), style.blur)
    y, x, angle = rows / film.shape[0] - 0.5, columns / film.shape[1] - 0.5, random.uniform(0, 2 * np.pi)
    grey *= 1 + style.slope * (x * np.cos(angle) + y * np.sin(angle)) - 2 * style.vignette * (x**2 + y**2)
    # Counting electrons is noisier where there are more of them.
    spread = style.noise * np.sqrt(grey.clip(0) / max(style.film, style.substrate))
    return (grey + spread * random.standard_normal(film.shape)).clip(0, 255)


def with_banner(grey: np.ndarray, style: Style, label: str = "200 nm", bar: int = 0) -> np.ndarray:
    if style.banner is None:
        return grey
    width, ink = grey.shape[1], 255 * (style.banner < 128)
    banner = Image.new("L", (width, max(28, len(grey) // 12)), style.banner)
    pen = ImageDraw.Draw(banner)
    pen.rectangle([10, 6, 9 + (bar or width // 5), 9], fill=ink)
    pen.text((10, 13), f"{label}   5.0 kV   WD 4 mm   made up", fill=ink)
    return np.vstack([banner, grey] if style.on_top else [grey, banner])


def save(film: np.ndarray, style: Style, random: np.random.Generator, stem: Path) -> Path:
    grey = with_banner(grey_levels(film, style, random), style)
    deep = style.form.endswith("16")
    picture = Image.fromarray((grey * 257).round().astype("u2") if deep else grey.round().astype("u1"))
    path = stem.with_suffix(".png" if style.form == "rgb" else f".{style.form[:3]}")
    (picture.convert("RGB") if style.form == "rgb" else picture).save(path)
    return path


def seen_from_above(
    run: hpcch.Run,
    index: int,
    corner: tuple[float, float],
    pixels: tuple[int, int],
    pitch: float,
    turn: float,
) -> np.ndarray:
    """Where any film lies above the solid. `corner` is the lower left pixel's place, and `turn` in degrees.

    It is taken from the field u = ½, with none of the fit's code.
    """
    from scipy.special import logit

    u = run.field("liquid", index)
    ground = np.nanmean(height_map(State.of(run, index), "solid"))
    first = int(np.ceil(ground / run.spacing[-1] + 0.49))
    depth = logit(u[..., first:].clip(1e-4, 1 - 1e-4))
    # A film with an acute angle is widest on the solid, below the first whole layer.
    foot = depth[..., 0] + (depth[..., 0] - depth[..., 1]) * (first - ground / run.spacing[-1])
    depth = np.maximum(depth.max(axis=-1), np.where(depth[..., 0] > -4, foot, -9))
    x, y = pitch * np.indices(pixels)
    places = (x + 1j * y) * np.exp(1j * np.radians(turn)) + complex(*corner)
    indices = [along / step for along, step in zip((places.real, places.imag), run.spacing, strict=False)]
    mode = "grid-wrap" if run.case.grid.periodic[0] else "reflect"
    return (map_coordinates(depth, indices[: depth.ndim], order=1, mode=mode) > 0).T[::-1]
