"""The four jobs as functions: arrays in, arrays out. The keywords are the command's flags."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tvcli.errors import InputError
from tvcli.jobs import restore
from tvcli.layout import Window, bare_layout
from tvcli.options import DecomposeOptions, DenoiseOptions, MaskOptions
from tvcli.pipeline import Inputs, stated_layout
from tvcli.pipeline.channels import result_type
from tvcli.plan import make_plan
from tvcli.report import Report

Floats = NDArray[np.floating[Any]]


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(Report):
    """A restored picture, as unrounded floats in the input's units, with the report of its run."""

    image: Floats = field(repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class Decomposition(Report):
    """Three parts that add up to the input, with the report of their run."""

    cartoon: Floats = field(repr=False)
    texture: Floats = field(repr=False)
    residual: Floats = field(repr=False)


def denoise(image: ArrayLike, **options: Unpack[DenoiseOptions]) -> Result:
    """Remove noise.

    `lam=L` minimises 1/2 |u - f|^2 + L TV(u). `sigma=S` minimises TV(u) with an rms residual of at most
    tau * S. With neither, the noise is estimated and the weight and regulariser are chosen to suit it.
    """
    (restored,), report = _run("denoise", image, options)
    return Result(image=restored, **vars(report))


def inpaint(
    image: ArrayLike, mask: ArrayLike | Literal["alpha", "nan"], **options: Unpack[MaskOptions]
) -> Result:
    """Fill the pixels where `mask` is true. The others stay as they are, unless `lam` or `sigma` is given."""
    (restored,), report = _run("inpaint", image, options, mask=mask)
    return Result(image=restored, **vars(report))


def deblur(
    image: ArrayLike,
    psf: ArrayLike | str,
    *,
    mask: ArrayLike | Literal["alpha", "nan"] | None = None,
    **options: Unpack[MaskOptions],
) -> Result:
    """Undo a known blur: an array, or a name such as "gaussian:2". Pixels where `mask` is true are not trusted."""
    (restored,), report = _run("deblur", image, options, mask=mask, psf=psf)
    return Result(image=restored, **vars(report))


def decompose(image: ArrayLike, **options: Unpack[DecomposeOptions]) -> Decomposition:
    """Split a picture into cartoon, texture and residual. Detail finer than `scale` pixels is texture."""
    (cartoon, texture, residual), report = _run("decompose", image, options)
    return Decomposition(cartoon=cartoon, texture=texture, residual=residual, **vars(report))


def _run(
    job: str, image: ArrayLike, options: Mapping[str, Any], mask: Any = None, psf: Any = None
) -> tuple[list[Floats], Report]:
    plan = make_plan(job, options)
    samples = np.asarray(image)
    if samples.dtype.kind not in "biuf":
        raise InputError(f"the picture holds {samples.dtype}; give an array of real numbers")
    full_scale = float(np.iinfo(samples.dtype).max) if samples.dtype.kind in "iu" else 1.0
    layout = stated_layout(plan, samples.shape, bare_layout(samples.shape, full_scale, plan.axes))
    if type(image) is not np.ndarray and np.ma.is_masked(image):  # the first test saves loading numpy.ma
        samples = np.where(np.ma.asarray(image).mask, np.nan, samples)
    sinks = [_Collector(samples.shape) for _ in range(3 if job == "decompose" else 1)]
    # A stated budget is for the work alone, but what the machine has must hold the results too.
    held = 0 if plan.max_memory else len(sinks) * samples.size * result_type(samples.dtype).itemsize
    report = restore(plan, Inputs(samples, layout, mask, psf), sinks, held=held)
    return [sink.values for sink in sinks], report


class _Collector:
    """A sink that keeps a whole picture as it comes, to save a copy."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._arrays: dict[str, Floats] = {}

    @property
    def values(self) -> Floats:
        return self._arrays["all"]

    def __setitem__(self, window: Window, values: Floats) -> None:
        if values.shape == self._shape:
            self._arrays["all"] = np.ascontiguousarray(values)
        else:  # setdefault is atomic, and an array that is never written costs nothing
            self._arrays.setdefault("all", np.empty(self._shape, values.dtype))[window] = values
