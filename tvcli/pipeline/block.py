"""What the pieces of one channel share: solving a group, and making the outputs' samples."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import Block, Model
from tvcli.driver import Solution, SolveOptions
from tvcli.pipeline.channels import Channel, RawBlock
from tvcli.report import Certificate, Observer, Progress
from tvcli.strategies.dispatch import solve_block


@dataclass(frozen=True)
class BlockResult:
    """What is kept of one solve, in the file's units."""

    samples: int
    certificate: Certificate
    converged: bool
    iterations: int
    energy: float | None
    lam: float | None
    backend: str
    details: Mapping[str, Any]
    misfit: tuple[float, int] | None = None  # squared residuals in working units, and how many


@dataclass(frozen=True, eq=False)
class ChannelSetup:
    """All that the frames of one channel share."""

    channel: Channel
    models: Sequence[Model]  # one for each group
    lam_has_unit: bool
    opacity: float | None = None  # replaces alpha
    fills_samples: bool = False  # only the invalid samples of a marked pixel are replaced

    def solve(self, model: Model, block: Block, options: SolveOptions) -> Solution:
        if "gamma" in options.tuning:  # the one option of an algorithm that has a unit
            gamma = options.tuning["gamma"] / self.channel.units.scale
            options = replace(options, tuning={**options.tuning, "gamma": gamma})
        return solve_block(model, block, replace(options, observer=_Relay(options.observer, self, model)))

    def outputs(
        self, raw: RawBlock, images: Sequence[Array], textures: Sequence[Array | None]
    ) -> list[Array]:
        """From each group's picture and texture, with the axes (samples, *spatial)."""
        restored = self.channel.join(raw, images)
        outputs = self._parts(raw, restored, textures) if self.models[0].decomposition else [restored]
        for output in outputs:
            self._carry(raw, output)
        return outputs

    def outcome(self, model: Model, solution: Solution) -> BlockResult:
        scale = self.channel.units.scale
        lam = solution.lam and solution.lam * (scale if self.lam_has_unit else 1.0)
        return BlockResult(
            solution.image.size,
            replace(solution.certificate, value=solution.certificate.value * scale),
            solution.converged,
            solution.iterations,
            None if solution.energy is None else solution.energy * self.energy_unit(model),
            lam,
            solution.backend,
            solution.details,
        )

    def energy_unit(self, model: Model) -> float:
        scale = self.channel.units.scale
        return scale * scale if self.lam_has_unit and model.lam is not None else scale

    def _parts(self, raw: RawBlock, cartoon: Array, textures: Sequence[Array | None]) -> list[Array]:
        """Cartoon, texture and residual. The last that the model allows is a difference, so that they add up."""
        colours = slice(0, self.channel.groups[-1].stop)
        data = raw.planes[colours].astype(cartoon.dtype)
        texture, residual = cartoon.copy(), cartoon.copy()
        with np.errstate(invalid="ignore", over="ignore"):
            if self.models[0].decomposition in ("aujol", "vese-osher"):
                fields = [np.zeros_like(data) if field is None else field for field in textures]
                texture = self.channel.join(raw, fields, difference=True)
                residual[colours] = data - (cartoon[colours] + texture[colours])
            else:
                texture[colours] = data - cartoon[colours]
                cartoon[colours] = data - texture[colours]
                residual[colours] = 0
        return [cartoon, texture, residual]

    def _carry(self, raw: RawBlock, output: Array) -> None:
        """Put back, bit for bit, every sample that was not to be changed."""
        for group, model in zip(self.channel.groups, self.models, strict=True):
            filled = raw.marked
            if filled is not None and self.fills_samples and raw.invalid is not None:
                filled = raw.invalid[group]
            if model.exact and model.psf is None:
                kept = np.True_ if filled is None else ~filled
            elif raw.invalid is not None:
                kept = raw.invalid[group] if filled is None else raw.invalid[group] & ~filled
            else:
                continue
            np.copyto(output[group], raw.planes[group], where=kept, casting="unsafe")
        if self.opacity is not None:
            output[-1] = self.opacity


class _Relay(Observer):
    """Passes a solve's news on in the file's units."""

    def __init__(self, observer: Observer, setup: ChannelSetup, model: Model) -> None:
        self._observer, self._units, self._energy_unit = (
            observer,
            setup.channel.units,
            setup.energy_unit(model),
        )
        self.every_iteration = observer.every_iteration

    def _displayed(self, image: Array) -> Array:
        planes = self._units.to_file(image, image.dtype)
        return np.array(planes[0] if len(planes) == 1 else np.moveaxis(planes, 0, -1))

    def check_cancelled(self) -> None:
        self._observer.check_cancelled()

    def pieces(self, done: int, total: int) -> None:
        self._observer.pieces(done, total)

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
