"""Removing stripes, patterns, background and shading. Each is measured once a frame, and removed tile by tile."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from typing import Any, ClassVar, Self

import numpy as np

from tvcli.core.arrays import Array, Shape, dot
from tvcli.core.model import Block, LazyImage
from tvcli.driver import Solution, SolveOptions
from tvcli.methods.base import SLACK, Findings, Method, Place, Subject, Sums, Tiles
from tvcli.records import record
from tvcli.report import Certificate, Notice

_READ = 512  # picked: pixels a side that are read at once, as in a Zarr store's chunks


@record
class Fit:
    """The artefact that was measured in one frame."""

    facts: Mapping[str, Sequence[float]] = field(default_factory=dict)  # for the report, in the file's units
    part: Callable[[Array, Place, SolveOptions], Array] | None = None  # gives the artefact in a tile
    sure: bool = False  # whether the evidence is more than a clean scene is likely to give


@record
class Remover(Method, ABC):
    """Removes an artefact from one channel. A subclass measures it and words the report."""

    frame: Shape = ()
    fit: Fit | None = None  # None until the frame has been measured

    halo: ClassVar[int] = 0
    pixel_bytes: ClassVar[int]  # measured peak memory, for each pixel of a block
    measuring: ClassVar[tuple[int, int]]  # likewise for `measure`: bytes a pixel, and the most pixels

    @abstractmethod
    def measure(self, image: LazyImage, options: SolveOptions) -> Fit | None:
        """Measure the artefact of a whole frame. None means that it has none."""

    @abstractmethod
    def finding(self, facts: Mapping[str, list[float]], size: float) -> tuple[str, dict[str, Any]]:
        """Give the report's text and figures from all frames' facts, commonest first. `size` is the rms removed."""

    def prepared(self, subject: Subject) -> Self:
        return replace(self, frame=subject.image.shape)

    def for_frame(self, image: LazyImage, options: SolveOptions) -> Self:
        return replace(self, fit=self.measure(image, options) or Fit())

    def cutting(self, frame: Shape, options: SolveOptions) -> Tiles:
        return Tiles((self.halo, self.halo))

    def memory(self, shape: Shape, channels: int, masked: bool) -> int:
        each, most = self.measuring
        return int(
            SLACK * max(each * min(math.prod(self.frame or shape), most), self.pixel_bytes * math.prod(shape))
        )

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        fit, plane = self.fit, plane_of(block)
        if fit is None:
            fit = self.measure(block, options.part(self.frame_share)) or Fit()
            options = options.part(1 - self.frame_share)
        part = fit.part(plane, place, options) if fit.part else np.zeros_like(plane)
        part = np.nan_to_num(part.astype(plane.dtype), copy=False)
        known = ~np.isnan(plane[place.kept])
        kept = part[place.kept] * known
        # A fact is counted under a name that holds its value, since only sums are gathered from the tiles.
        counts = {f"{name}={value}": kept.size for name, values in fit.facts.items() for value in values}
        solution = Solution(block.data - part, Certificate("none", math.nan))
        return solution.counting(
            squares=dot(kept, kept), known=int(known.sum()), sure=int(fit.sure), **counts
        )

    def describe(self, sums: Sums) -> Findings:
        if not sums.get("squares"):
            words = f"found no {self.plan.model}"
            notice = Notice("nothing-found", f"{words}, so the picture is returned as it was")
            return self.found.noting(notice, artefact={"description": words, "rms": 0.0})
        facts: dict[str, list[float]] = {}
        for key in sorted((key for key in sums if "=" in key), key=lambda key: -sums[key]):
            name, value = key.split("=")
            facts.setdefault(name, []).append(float(value))
        size = self.scale.factor * math.sqrt(sums["squares"] / sums["known"])
        words, figures = self.finding(facts, size)
        unsure = Notice(
            "artefact-unsure", "what was taken out may belong to the scene; look at it with --preview"
        )
        return self.found.noting(
            *[unsure] * (not sums["sure"]), artefact={"description": words, "rms": size, **figures}
        )


def plane_of(block: Block) -> Array:
    """Give a block's one channel, with NaN where it is missing."""
    return block.data[0] if block.missing is None else np.where(block.missing, np.nan, block.data[0])


def reduced(
    image: LazyImage, factors: Shape, options: SolveOptions, read: Callable[[Block], Array] = plane_of
) -> Array:
    """Average the known samples in boxes of these sides, reading a piece at a time. An empty box gives NaN."""
    means = np.empty(
        [-(-side // factor) for side, factor in zip(image.shape, factors, strict=True)], np.float32
    )
    (tall, wide), (rows, columns) = factors, (max(_READ // factor, 1) for factor in factors)
    for top, left in itertools.product(range(0, len(means), rows), range(0, means.shape[1], columns)):
        options.check_cancelled()
        plane = read(image[top * tall : (top + rows) * tall, left * wide : (left + columns) * wide])
        sums = np.array([np.nan_to_num(plane), ~np.isnan(plane)])
        for axis, factor in enumerate(factors, 1):
            sums = np.add.reduceat(sums, range(0, sums.shape[axis], factor), axis)
        means[top : top + rows, left : left + columns] = sums[0] / np.where(sums[1], sums[1], np.nan)
    return means


def quantile(values: Array, share: float = 0.5) -> Array:
    """Give a quantile along the first axis, ignoring NaN. `np.nanquantile` is slow, as it loops over the columns."""
    place = share * (np.count_nonzero(~np.isnan(values), axis=0, keepdims=True) - 1)
    ordered = np.sort(values, axis=0)
    below, above = (
        np.take_along_axis(ordered, near(place).astype(int), 0)[0] for near in (np.floor, np.ceil)
    )
    return (below + above) / 2


def ramp(value: Array | float, start: float, end: float) -> Array:
    """Rise evenly from 0 at `start` to 1 at `end`: a gradual threshold."""
    return np.clip((value - start) / (end - start), 0, 1)
