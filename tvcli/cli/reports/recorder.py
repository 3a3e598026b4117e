"""Watching one run for --history, --preview, --snapshots and --interactive."""

from __future__ import annotations

import math
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from tvcli import files
from tvcli.cli import outputs
from tvcli.cli.paths import label, stem_of
from tvcli.cli.reports.history import HistoryRow, history_csv
from tvcli.cli.request import Request
from tvcli.layout import Layout
from tvcli.report import Observer, Progress, Report

_SNAPSHOT_GROWTH = 1.05  # every iteration at first, then ever fewer, so that a long run cannot fill the disk
_FINE_CURVE_SAMPLES = 500_000  # above this, a preview's curve is not worth judging every iteration


class Recorder(Observer):
    """Records history and snapshots, and passes everything on to the observer that shows progress."""

    def __init__(self, request: Request, output: files.Output, display: Observer) -> None:
        self._request, self._output, self._display = request, output, display
        small = math.prod(output.source.pixels.shape) <= _FINE_CURVE_SAMPLES
        fine_curve = request.preview and small
        self.every_iteration = bool(request.history or request.snapshots or fine_curve)
        self._start = time.perf_counter()
        self._lock = threading.Lock()
        self._steps: list[HistoryRow] = []
        self._latest: dict[int, HistoryRow] = {}  # by thread
        self._next_snapshot: dict[int, int] = {}  # by solve
        self.warnings: list[str] = []
        self.shown = 0  # of the warnings, which come first
        if request.snapshots:
            outputs.make_folder(request.snapshots)

    def check_cancelled(self) -> None:
        self._display.check_cancelled()

    def advance(self, share: float) -> None:
        self._display.advance(share)

    def warn(self, text: str) -> bool:
        self.warnings.append(text)
        self.shown += (shown := self._display.warn(f"{label(self._request.input)}: {text}"))
        return shown

    def progress(self, progress: Progress) -> None:
        self._display.progress(progress)
        request = self._request
        if request.history or request.preview or request.snapshots:
            step = self._record(progress)
            if request.snapshots and step.iteration >= self._next_snapshot[step.solve]:
                self._next_snapshot[step.solve] = int(step.iteration * _SNAPSHOT_GROWTH) + 1
                self._save_snapshot(Path(request.snapshots), step, progress.image())

    def sharp_enough(self, step: int, residual: float, image: np.ndarray) -> bool | None:
        if self._request.interactive and self._request.preview:
            from tvcli.cli.reports.preview import draw_step

            sheet = draw_step(
                label(self._request.input), self._output.source, self._part(image), step, residual
            )
            outputs.save([], {self._request.preview: sheet})
        return self._display.sharp_enough(step, residual, image)

    def finish(self, report: Report) -> dict[str, bytes]:
        """Return the content of the history and the preview, by name."""
        request, output, contents = self._request, self._output, {}
        if request.snapshots and not self._steps:
            self.warnings.append("no snapshots were saved; they need one whole plane or volume to solve")
        if request.history:
            contents[request.history] = history_csv(self._steps or [_last_step(report)])
        if request.preview:
            from tvcli.cli.reports.preview import draw_preview

            weight = "" if report.lam is None else f", lambda {report.lam:.4g}"
            heading = f"{label(request.input)}: {report.method}, {report.tv} by {report.algorithm}{weight}"
            contents[request.preview] = draw_preview(
                heading, output.source, output.result, output.depth.scale, self._steps, report.psf
            )
        return contents

    def _record(self, progress: Progress) -> HistoryRow:
        energy = float(progress.energy()) if self._request.history else None
        seconds, certificate = round(time.perf_counter() - self._start, 6), progress.certificate
        with self._lock:
            latest = self._latest.get(threading.get_ident())
            if latest and latest.iteration < progress.iteration:
                solve = latest.solve
            else:
                solve = len(self._next_snapshot) + 1
                self._next_snapshot[solve] = 0
            value, target = float(certificate.value), float(progress.target)
            step = HistoryRow(solve, progress.iteration, seconds, energy, certificate.kind, value, target)
            self._latest[threading.get_ident()] = step
            self._steps.append(step)
        return step

    def _part(self, values: np.ndarray) -> files.Image:
        """Wrap a solver's current plane or volume, of one channel or all, as an image."""
        source = self._output.source
        whole = source.layout
        channels = source.pixels.shape[-1] - whole.alpha if whole.axes.endswith("S") else 1
        coloured = values.ndim > 2 and values.shape[-1] == channels > 1
        axes = "ZYX"[coloured - values.ndim :] + "S" * coloured
        layout = Layout(axes, whole.colour if coloured else "grey", full_scale=whole.full_scale)
        return files.Image(values, layout, source.format, files.Metadata(row_order=source.metadata.row_order))

    def _save_snapshot(self, folder: Path, step: HistoryRow, values: np.ndarray) -> None:
        """Save an iterate in the output's format and depth."""
        output, part = self._output, self._part(values)
        format = output.result.format
        stem = stem_of(self._request.input)
        name = f"{stem}.solve{step.solve}.{step.iteration:05}.{files.FORMATS[format].suffixes.split()[0]}"
        layout = replace(part.layout, full_scale=output.depth.full_scale)
        result = files.Image(np.empty(part.pixels.shape, output.depth.dtype), layout, format, part.metadata)
        snapshot = files.Output(str(folder / name), part, output.depth, result, output.quality)
        snapshot[()] = part.array()
        outputs.save([snapshot], {})


def _last_step(report: Report) -> HistoryRow:
    """Make the one history row of a run that reported no iterations, such as a copy or a tiled one."""
    certificate = report.certificate
    return HistoryRow(
        1, report.iterations, report.seconds, report.energy, certificate.kind, certificate.value, None
    )
