"""Solving a tile or a whole frame, and turning the solutions into the outputs' samples."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tvcli.core.arrays import Array, within
from tvcli.core.model import Block, Model
from tvcli.driver import Solution, SolveOptions
from tvcli.errors import InputError
from tvcli.layout import Sink, Window
from tvcli.methods.base import Method, Place
from tvcli.pipeline.channels import Channel, RawBlock, Units
from tvcli.pipeline.geometry import Frame
from tvcli.pipeline.job import Images, Job
from tvcli.pipeline.tiled.grid import Tile, open_cuts
from tvcli.records import record
from tvcli.report import Certificate, Observer, Progress

if TYPE_CHECKING:
    from tvcli.pipeline.tiled.holes import CoarseFill


@record
class BlockResult:
    """The figures of one solve, in the file's units."""

    samples: int
    certificate: Certificate
    converged: bool
    iterations: int
    energy: float | None
    lam: float | None
    backend: str
    details: Mapping[str, Any]
    sums: Mapping[str, float] = field(default_factory=dict)


@record
class ChannelSetup:
    """The job, methods and settings that all frames of one channel share."""

    job: Job
    channel: Channel
    methods: Sequence[Method]  # one for each group
    outlier_factor: float  # the range of all its samples over the range without outliers
    opacity: float | None = None  # replaces alpha
    fills_samples: bool = False  # only the invalid samples of a marked pixel are replaced
    detector: Mapping[str, Any] | None = None  # the measured Poisson gain and offset, for the report

    def solve(self, method: Method, block: Block, place: Place, options: SolveOptions) -> Solution:
        """Solve one block, with the options converted to working units."""
        if "gamma" in options.tuning:  # the only tuning option with a unit
            gamma = options.tuning["gamma"] / self.channel.units.scale
            options = replace(options, tuning={**options.tuning, "gamma": gamma})
        if method.model.holds_known and self.channel.mask is None and not self.job.plan.despike:
            block = Block(block.data)  # invalid samples are copied through, so none needs a fill
        # --tol is relative to the whole range, outliers included.
        tol = options.tol * (self.outlier_factor if self.job.plan.states("tol") else method.tol_factor)
        observer = _InFileUnits(options.observer, self.channel.units, method.energy_unit)
        solution = method.solve(block, place, replace(options, tol=tol, observer=observer))
        options.share.reach(1)
        return solution

    def outputs(self, raw: RawBlock, images: Images) -> list[Array]:
        """Turn the groups' solutions into the outputs' samples, with the axes (samples, *spatial)."""
        with np.errstate(over="ignore"):
            outputs = self.job.outputs(self.channel, self.methods[0], raw, images)
        if clamp := self.channel.units.clamp:
            self._unclamp(raw, outputs[0], clamp)
        for output in outputs:
            self._copy_unchanged(raw, output)
            _check_finite(output, raw)
        return outputs

    def result(self, method: Method, solution: Solution) -> BlockResult:
        scale = self.channel.units.scale
        lam = solution.lam and solution.lam * method.lam_unit
        return BlockResult(
            solution.image.size,
            replace(solution.certificate, value=solution.certificate.value * scale),
            solution.converged,
            solution.iterations,
            None if solution.energy is None else solution.energy * method.energy_unit,
            lam,
            solution.backend,
            solution.details,
            solution.sums,
        )

    def _unclamp(self, raw: RawBlock, output: Array, clamp: tuple[float, float]) -> None:
        """Put back the samples that were clamped, unless they were filled or taken for impulses."""
        colours = self.channel.colours
        still_far = np.abs(output[colours] - sum(clamp) / 2) > (clamp[1] - clamp[0]) / 4
        clamped = self.channel.units.is_extreme(raw.planes[colours])
        np.copyto(output[colours], raw.planes[colours], where=clamped & still_far)

    def _copy_unchanged(self, raw: RawBlock, output: Array) -> None:
        """Copy from the input, bit for bit, the samples that the job must not change."""
        nodata = self.channel.layout.nodata
        for group, method in zip(self.channel.groups, self.methods, strict=True):
            if nodata is not None:  # a result clipped at 0 must not read as no-data
                np.nextafter(output[group], np.inf, out=output[group], where=output[group] == nodata)
            filled = raw.marked
            if filled is not None and self.fills_samples and raw.invalid is not None:
                filled = raw.invalid[group]
            if method.model.holds_known and not self.job.plan.despike:
                kept = np.True_ if filled is None else ~filled
            elif raw.invalid is not None:
                kept = raw.invalid[group] if filled is None else raw.invalid[group] & ~filled
            else:
                continue
            np.copyto(output[group], raw.planes[group], where=kept, casting="unsafe")
        if self.opacity is not None:
            output[-1] = self.opacity


def _check_finite(output: Array, raw: RawBlock) -> None:
    """Refuse a result that is not finite where the input was."""
    with np.errstate(over="ignore", invalid="ignore"):
        suspect = not np.isfinite(output.sum())  # one quick pass clears nearly every result
    if suspect and (np.isfinite(raw.planes) & ~np.isfinite(output)).any():
        raise InputError(
            f"the result overflows {output.dtype}; give the picture as float64, or a weight nearer its range"
        )


@record
class TileTask:
    """One tile to solve, on this machine or a Dask worker. A frame that is not cut is one tile."""

    setup: ChannelSetup
    frame: Frame
    tile: Tile
    fills: Mapping[int, Sequence[CoarseFill]] = field(default_factory=dict)  # by group
    writes: bool = True

    @property
    def window(self) -> Window:
        """The window that it writes, on the whole array."""
        return self.setup.channel.geometry.window(self.frame, self.tile.own)

    def solve(self, options: SolveOptions) -> tuple[list[Array], list[BlockResult]]:
        """Solve the tile. Returns the outputs, with the array's own axes, and a result for each group."""
        setup, tile, channel = self.setup, self.tile, self.setup.channel
        raw, images, results = channel.gather(self.frame, tile.gather), dict[str, list[Array]](), []
        place = Place((0, *(span.start for span in tile.window))[-3:], tile.kept)
        for index, (group, method) in enumerate(zip(channel.groups, setup.methods, strict=True)):
            block, fills = channel.block(raw, group), self.fills.get(index, ())
            if tile.cuts:
                model, block = self._cut_problem(method.model, block, fills, options)
                method = method.with_model(model)
            solution = setup.solve(method, block, place, options.part(1 / len(channel.groups)))
            for fill in fills:  # a TV fill is not unique, so all tiles must show the same one
                if fill.reduction == 1 and raw.marked is not None:
                    fill.paint(solution.image, tile, raw.marked)
            for name, image in {"image": solution.image, **solution.parts}.items():
                images.setdefault(name, []).append(image[within(tile.kept)])
            result = setup.result(method, solution)
            # The energy of a tile counts its halos too, so the tiles' energies do not add up to the picture's.
            results.append(replace(result, energy=None if tile.cuts else result.energy))
            del block, solution  # its dual fields take several times the image's memory
        outputs = setup.outputs(raw[tile.kept], images) if self.writes else []
        return list(map(channel.geometry.from_planes, outputs)), results

    def _cut_problem(
        self, model: Model, block: Block, fills: Sequence[CoarseFill], options: SolveOptions
    ) -> tuple[Model, Block]:
        if fills:
            from tvcli.pipeline.tiled.holes import follow_fills

            block = follow_fills(model, block, self.tile, fills)
        if model.holds_known and not (block.missing is None or block.missing[self.tile.kept].any()):
            return model, Block(block.data)  # its holes lie only in the halo
        return open_cuts(model, block, self.tile, options)


def store(outputs: Sequence[Array], sinks: Sequence[Sink | None], window: Window) -> None:
    for sink, output in zip(sinks, outputs, strict=False):
        if sink is not None:
            sink[window] = output


class _InFileUnits(Observer):
    """Converts a solve's progress to the file's units."""

    def __init__(self, observer: Observer, units: Units, energy_unit: float) -> None:
        self._observer, self._units, self._energy_unit = observer, units, energy_unit
        self.every_iteration = observer.every_iteration

    def _displayed(self, image: Array) -> Array:
        planes = self._units.to_file(image, image.dtype)
        return np.array(planes[0] if len(planes) == 1 else np.moveaxis(planes, 0, -1))

    def check_cancelled(self) -> None:
        self._observer.check_cancelled()

    def progress(self, progress: Progress) -> None:
        scale = self._units.scale
        self._observer.progress(
            Progress(
                progress.iteration,
                replace(progress.certificate, value=progress.certificate.value * scale),
                progress.target * scale,
                lambda: progress.energy() * self._energy_unit,
                lambda: self._displayed(progress.image()),
            )
        )
