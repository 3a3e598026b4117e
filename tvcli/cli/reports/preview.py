"""The --preview sheet: input, result, what was removed and any PSF, over the curve of convergence."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from operator import attrgetter

import numpy as np
from PIL import Image as PillowImage
from PIL import ImageDraw

from tvcli.cli.console import rounded
from tvcli.cli.reports import drawing
from tvcli.cli.reports.drawing import ACCENT, FAINT, INK, PAPER, Panel, font
from tvcli.cli.reports.history import HistoryRow
from tvcli.files import Image

_CHART_HEIGHT = 230
_FINE = 3  # Pillow's lines are jagged, so the chart is drawn larger and reduced
_GRID, _GOAL = "#2b313c", "#6fcf97"
_SOLVE = attrgetter("solve")
_MEANINGS = {
    "bound": "Proven distance from the exact solution",
    "gap": "Distance from the exact solution, estimated from the duality gap",
    "residual": "Distance from the exact solution, estimated from the residuals",
    "step": "Distance from the exact solution, estimated from the steps",
}


def draw_preview(
    heading: str,
    source: Image,
    result: Image,
    scale: float,
    steps: Sequence[HistoryRow],
    psf: np.ndarray | None,
) -> bytes:
    """Draw the sheet as a PNG. `scale` takes the source's units to the result's."""
    before, after = drawing.shown_plane(source), drawing.shown_plane(result) / scale
    limits = drawing.black_and_white(np.stack([before, after]), source.layout.full_scale)
    removed = before - after
    panels = [
        Panel("Input", f"{before.shape[1]} x {before.shape[0]}", drawing.render(before, *limits)),
        Panel("Result", "", drawing.render(after, *limits)),
        drawing.difference_panel("Removed", removed, drawing.difference_reach([removed])),
    ]
    if psf is not None:
        panels.append(_psf_panel(psf))
    steps = [step for step in steps if 0 < step.value < math.inf]
    return drawing.draw_sheet([panels], heading, partial(_chart, steps) if steps else None)


def _psf_panel(psf: np.ndarray) -> Panel:
    """Draw the plane through the PSF's peak, as its square root so that a faint trail shows."""
    plane = psf[np.unravel_index(psf.argmax(), psf.shape)[:-2]].clip(min=0)
    drawn = drawing.render(np.sqrt(np.pad(plane, 1))[..., None], 0, math.sqrt(plane.max()))
    return Panel("PSF", f"{plane.shape[1]} x {plane.shape[0]}, square root", drawn)


def draw_step(heading: str, source: Image, current: Image, step: int, residual: float) -> bytes:
    """A PNG of the input beside one step of --interactive."""
    before = drawing.shown_plane(source)
    limits = drawing.black_and_white(before, source.layout.full_scale)
    panels = [
        Panel("Input", "", drawing.render(before, *limits)),
        Panel(
            f"Step {step}", f"residual {residual:.4g}", drawing.render(drawing.shown_plane(current), *limits)
        ),
    ]
    return drawing.draw_sheet([panels], heading)


def _chart(steps: Sequence[HistoryRow], width: int) -> PillowImage.Image:
    chart = PillowImage.new("RGB", (width * _FINE, _CHART_HEIGHT * _FINE), PAPER)
    pen = ImageDraw.Draw(chart)
    left, right, top, bottom = 52, width - 16, 52, _CHART_HEIGHT - 20
    target = steps[-1].target or 0.0
    values = [step.value for step in steps] + [target] * (target > 0)
    lowest = math.floor(math.log10(min(values)) - 0.05)
    highest = math.ceil(math.log10(max(values)) + 0.05)
    last = max(1, *(step.iteration for step in steps))

    def place(iteration: float, value: float) -> tuple[float, float]:
        height = (math.log10(value) - lowest) / (highest - lowest)
        return (left + (right - left) * iteration / last) * _FINE, (bottom + (top - bottom) * height) * _FINE

    def label(at: tuple[float, float], words: str, anchor: str, ink: str = FAINT, size: int = 13) -> None:
        pen.text(at, words, ink, font(size * _FINE), anchor)

    label((0, 36 * _FINE), _MEANINGS[steps[-1].kind], "ls", INK, 16)
    label((chart.width, 36 * _FINE), "rms in the file's units, by iteration", "rs", size=14)
    for power in range(lowest, highest + 1, 1 + (highest - lowest) // 7):
        x, y = place(0, 10.0**power)
        pen.line([(x, y), (right * _FINE, y)], _GRID, _FINE)
        label((x - 8 * _FINE, y), f"{10.0**power:g}", "rm")
    spacing = next(n * 10**power for power in range(12) for n in (1, 2, 5) if 10 * n * 10**power >= last)
    for iteration in range(0, last + 1, spacing):
        x, y = place(iteration, 10.0**lowest)
        pen.line([(x, y), (x, top * _FINE)], _GRID, _FINE)
        label((x, y + 6 * _FINE), str(iteration), "mt")
    if target > 0:
        x, y = place(0, target)
        for start in range(left, right - 6, 10):
            pen.line([(start * _FINE, y), ((start + 6) * _FINE, y)], _GOAL, _FINE)
        label((x + 8 * _FINE, y - 5 * _FINE), f"tolerance {rounded(target)}", "ls", _GOAL)
    for _, solve in groupby(sorted(steps, key=_SOLVE), _SOLVE):
        # An estimate is repeated until it is made afresh.
        points = [place(next(same).iteration, value) for value, same in groupby(solve, attrgetter("value"))]
        pen.line(points, ACCENT, 2 * _FINE, "curve")
        for x, y in points if len(points) < 60 else points[-1:]:
            pen.ellipse((x - 3 * _FINE, y - 3 * _FINE, x + 3 * _FINE, y + 3 * _FINE), ACCENT)
    return chart.reduce(_FINE)
