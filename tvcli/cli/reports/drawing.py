"""Pictures for people to look at: any samples as 8-bit RGB, and labelled sheets of them."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from PIL import Image as PillowImage
from PIL import ImageDraw, ImageFont

from tvcli.core.arrays import invalid_samples
from tvcli.files import Image
from tvcli.files.row_order import must_turn

PAPER, INK, FAINT, ACCENT = "#15181e", "#eef0f4", "#98a1b0", "#f2b455"
MARGIN, GAP, CAPTION = 20, 12, 32
_PANEL_SIDES = (320, 640)
_LEAST_CELL = 320  # room for a caption beside a narrow picture
_NOTHING = PillowImage.new("RGB", (0, 0))


@dataclass(frozen=True)
class Panel:
    title: str
    note: str
    drawn: PillowImage.Image


@cache
def font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)


def shown_plane(image: Image) -> np.ndarray:
    """The middle plane as floats of shape (Y, X, 1 or 3), with NaN where there is no data."""
    samples, layout = image.pixels, image.layout
    window = tuple(
        slice(0, side) if axis in "YXS" else slice(side // 2, side // 2 + 1)
        for axis, side in zip(layout.axes, samples.shape, strict=True)
    )
    cut = np.moveaxis(samples[window], (layout.axes.index("Y"), layout.axes.index("X")), (0, 1))
    cut = cut.reshape(*cut.shape[:2], -1)[:: -1 if must_turn(image, "png", []) else 1]
    plane = np.where(invalid_samples(cut, layout.nodata), np.float32(np.nan), cut)
    if layout.colour == "cmyk":
        return (layout.full_scale - plane[..., :3]) * (1 - plane[..., 3:4] / layout.full_scale)
    return plane[..., : 3 if plane.shape[-1] - layout.alpha >= 3 else 1]


def black_and_white(plane: np.ndarray, full_scale: float) -> tuple[float, float]:
    """The values to show as black and white: full scale if the data suit it, otherwise their own range."""
    valid = plane[np.isfinite(plane)]
    low, high = (float(valid.min()), float(valid.max())) if valid.size else (0.0, 0.0)
    suits = low > -full_scale / 2 and full_scale / 4 < high < 1.5 * full_scale
    return (0.0, full_scale) if suits or low == high else (low, high)


def render(plane: np.ndarray, black: float, white: float) -> PillowImage.Image:
    levels = np.nan_to_num((plane - black) * (255 / (white - black)))
    pixels = np.rint(levels.clip(0, 255)).astype(np.uint8)
    return PillowImage.fromarray(pixels[..., 0] if pixels.shape[-1] == 1 else pixels)


def difference_reach(differences: Sequence[np.ndarray]) -> float:
    """The difference to show as white: nearly the largest, so that a few outliers do not hide the rest."""
    sizes = [np.abs(plane[np.isfinite(plane)]) for plane in differences]
    reaches = [float(np.percentile(size, 99.8) or size.max()) for size in sizes if size.size]
    return float(f"{max(reaches, default=0) or 1:.2g}")


def difference_panel(title: str, difference: np.ndarray, reach: float) -> Panel:
    drawn = render(np.nan_to_num(difference, posinf=0, neginf=0), -reach, reach)
    return Panel(title, f"grey 0, white +{reach:g}", drawn)


def draw_sheet(
    rows: Sequence[Sequence[Panel | None]],
    heading: str = "",
    footer: Callable[[int], PillowImage.Image] | None = None,
) -> bytes:
    """Draw a PNG of panels in a grid, each under its caption. `footer` draws what goes below, given its width."""
    fitted = [[_fitted(panel.drawn) if panel else _NOTHING for panel in row] for row in rows]
    cell = max(_LEAST_CELL, *(drawn.width for row in fitted for drawn in row))
    heights = [CAPTION + max(drawn.height for drawn in row) + GAP for row in fitted]
    top = MARGIN + CAPTION if heading else MARGIN - 8
    width = 2 * MARGIN + max(map(len, rows)) * (cell + GAP) - GAP
    bottom, below = top + sum(heights) - GAP, footer(width - 2 * MARGIN) if footer else _NOTHING
    sheet = PillowImage.new("RGB", (width, bottom + below.height + MARGIN), PAPER)
    sheet.paste(below, (MARGIN, bottom))
    pen = ImageDraw.Draw(sheet)
    pen.text((MARGIN, MARGIN), _shortened(heading, 18, width - 2 * MARGIN), ACCENT, font(18))
    for row, drawings, height in zip(rows, fitted, heights, strict=True):
        for column, (panel, drawn) in enumerate(zip(row, drawings, strict=True)):
            if panel is None:
                continue
            left, baseline = MARGIN + column * (cell + GAP), top + CAPTION - 9
            room = cell - font(14).getlength(panel.note) - GAP
            pen.text((left, baseline), _shortened(panel.title, 16, room), INK, font(16), "ls")
            pen.text((left + cell, baseline), panel.note, FAINT, font(14), "rs")
            sheet.paste(drawn, (left + (cell - drawn.width) // 2, top + CAPTION))
        top += height
    buffer = io.BytesIO()
    sheet.save(buffer, "PNG", compress_level=3)
    return buffer.getvalue()


def _fitted(drawn: PillowImage.Image) -> PillowImage.Image:
    least, most = _PANEL_SIDES
    side = max(drawn.size)
    if side <= most:
        zoom = -(-least // side)
        return drawn.resize((drawn.width * zoom, drawn.height * zoom), PillowImage.Resampling.NEAREST)
    width, height = (max(1, length * most // side) for length in drawn.size)
    return drawn.resize((width, height), PillowImage.Resampling.LANCZOS, reducing_gap=3)


def _shortened(text: str, size: int, room: float) -> str:
    """Cut from the front, since the end of a path says the most."""
    text = "".join(letter if letter.isprintable() else "?" for letter in text)
    while len(text) > 4 and font(size).getlength(text) > room:
        text = "..." + text[4:]
    return text
