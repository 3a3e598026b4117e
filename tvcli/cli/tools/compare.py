"""The compare command."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tvcli.cli import console, outputs, paths
from tvcli.cli.folders import expand_folders
from tvcli.cli.reports import drawing
from tvcli.cli.reports.drawing import Panel
from tvcli.cli.tools import metrics
from tvcli.cli.tools.records import Record, report_each
from tvcli.core.arrays import invalid_samples
from tvcli.errors import InputError
from tvcli.files import Image
from tvcli.files.row_order import aligned

_SHEET_COLUMNS = 4


def compare_inputs(flags: Mapping[str, Any]) -> int:
    sheet, everything = flags["sheet"], expand_folders([flags["reference"], *flags["inputs"]]).names
    if sheet:
        paths.check_png_name("--sheet", sheet)
        paths.check_overwrites([(everything, [sheet])], bool(flags["force"]))
        outputs.check_writable([sheet], bool(flags["force"]))

    def read(name: str) -> Image:
        image = paths.stated_view(paths.read_input(name, flags["max_pixels"]), flags)
        for notice in image.metadata.unchosen():
            console.warn(f"{name}: {notice}")
        return image

    reference = read(flags["reference"])
    truth, peak = _planes(reference), reference.layout.full_scale
    if (brightest := float(np.fmax.reduce(truth, axis=None))) > 2 * peak:
        console.warn(
            f"the reference reaches {brightest:g}, but its full scale is {peak:g}; give --full-scale"
        )
    rows: list[list[str]] = []
    shown: list[tuple[str, str, np.ndarray]] = []

    def score(name: str) -> Record:
        image = read(name)
        planes, scale = _planes(aligned(image, reference, [])), peak / image.layout.full_scale
        if planes.shape != truth.shape:
            raise InputError(
                f"it is {_size(planes)}, but the reference is {_size(truth)}; compare like with like"
            )
        planes *= scale
        scores = {
            "psnr": metrics.psnr(truth, planes, peak),
            "ssim": metrics.ssim(truth, planes, peak),
            "rmse": metrics.rmse(truth, planes),
        }
        if sheet:
            note = f"{scores['psnr']:.2f} dB, SSIM {scores['ssim']:.3f}"
            shown.append((paths.label(name), note, drawing.shown_plane(image) * scale))
        return {"reference": flags["reference"], **scores}

    def tabulate(record: Record) -> None:
        figures = f"{record['psnr']:.2f}", f"{record['ssim']:.4f}", f"{record['rmse']:.4g}"
        rows.append([record["input"], *figures])

    status = report_each(flags, score, tabulate)
    if rows:
        console.send_table([["image", "psnr", "ssim", "rmse"], *rows], numbers_from=1)
    if shown:
        outputs.save([], {sheet: _draw_sheet(paths.label(flags["reference"]), reference, shown)})
    return status


def _planes(image: Image) -> np.ndarray:
    """Floats of shape (planes, Y, X), without alpha, and NaN where there is no data."""
    layout, pixels = image.layout, image.array()
    pixels = pixels[..., :-1] if layout.alpha else pixels
    pixels = np.moveaxis(pixels, (layout.axes.index("Y"), layout.axes.index("X")), (-2, -1))
    planes = pixels.astype(np.result_type(pixels, np.float32), order="C")
    planes[invalid_samples(pixels, layout.nodata)] = np.nan
    return planes.reshape(-1, *planes.shape[-2:])


def _size(planes: np.ndarray) -> str:
    count, height, width = planes.shape
    return f"{width}x{height} with {count} plane{'s' * (count > 1)}"


def _draw_sheet(title: str, reference: Image, shown: Sequence[tuple[str, str, np.ndarray]]) -> bytes:
    """Each picture over its difference from the reference, all differences on one scale."""
    truth = drawing.shown_plane(reference)
    limits = drawing.black_and_white(truth, reference.layout.full_scale)
    reach = drawing.difference_reach([plane - truth for _, _, plane in shown])
    rows: list[list[Panel | None]] = []
    for start in range(0, len(shown), _SHEET_COLUMNS - 1):
        part = shown[start : start + _SHEET_COLUMNS - 1]
        images = [Panel(name, note, drawing.render(plane, *limits)) for name, note, plane in part]
        rows.append([Panel(title, "reference", drawing.render(truth, *limits)), *images])
        rows.append([None, *(drawing.difference_panel("Difference", p - truth, reach) for _, _, p in part)])
    return drawing.draw_sheet(rows)
