"""The four jobs as functions: arrays in, arrays out. The keywords are the command's flags."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tvcli.api.arguments import as_image, channels_last
from tvcli.api.io import load
from tvcli.api.keywords import errors_in_keywords, in_keywords
from tvcli.api.signatures import with_options
from tvcli.errors import UsageError
from tvcli.files.to_inputs import make_inputs
from tvcli.jobs import restore
from tvcli.layout import Window
from tvcli.options.declarations import DeblurOptions, DecomposeOptions, DenoiseOptions, InpaintOptions
from tvcli.options.planning import make_plan
from tvcli.pipeline.channels import result_type
from tvcli.report import Observer, Report

Callback = Callable[[float], object]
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


@with_options
def denoise(
    image: ArrayLike,
    *,
    channel_axis: int | None = None,
    callback: Callback | None = None,
    **options: Unpack[DenoiseOptions],
) -> Result:
    """Remove noise and keep edges.

    For an image f, `lam` minimises 1/2 |u - f|^2 + lam TV(u), and `sigma` minimises TV(u) with an rms
    residual of at most tau * sigma. With neither, the noise is measured and removed by a collaborative
    filter like BM3D, followed by a light pass of steered TV.

    Parameters
    ----------
    {image}
    {controls}
    {options}

    Returns
    -------
    {result}

    {raises}

    References
    ----------
    Chambolle, Levine and Lucier, "An upwind finite-difference method for total variation-based image
    smoothing".

    Dahl, Hansen, Jensen and Jensen (2010), "Algorithms and software for total variation image
    reconstruction via first-order methods".

    Examples
    --------
    >>> import numpy as np, tvcli
    >>> clean = np.kron([[60.0, 200.0], [140.0, 90.0]], np.ones((16, 16)))
    >>> noisy = np.random.default_rng(0).normal(clean, 15)
    >>> result = tvcli.denoise(noisy, lam=20)
    >>> result.converged, bool(np.std(result.image - clean) < 5)
    (True, True)
    """
    (restored,), report = _run("denoise", image, options, channel_axis, callback)
    return Result(image=restored, **vars(report))


@with_options
def inpaint(
    image: ArrayLike,
    mask: ArrayLike | str,
    *,
    channel_axis: int | None = None,
    callback: Callback | None = None,
    **options: Unpack[InpaintOptions],
) -> Result:
    """Fill scratches and holes.

    Keeps the known pixels, and continues edges and shading into the holes by steered TV. With `lam` or
    `sigma` the known pixels are denoised too, by plain TV. fill="texture" also copies detail from matching
    patches, so the result minimises nothing and has no certificate.

    Parameters
    ----------
    {image}
    mask : array_like or str
        True where pixels are to be filled, with the image's rows and columns or all its axes.
        A painted copy of the image marks where the two differ. "alpha" marks the transparent pixels,
        "nan" the missing samples, and "color:#RRGGBB[,TOLERANCE]" the pixels of that colour.
    {controls}
    {options}

    Returns
    -------
    {result}

    {raises}

    References
    ----------
    Dahl, Hansen, Jensen and Jensen (2010), "Algorithms and software for total variation image
    reconstruction via first-order methods".

    Examples
    --------
    >>> import numpy as np, tvcli
    >>> clean = np.kron([[60.0, 200.0], [140.0, 90.0]], np.ones((16, 16)))
    >>> scratched = clean.copy()
    >>> scratched[8, 4:12] = 0
    >>> round(tvcli.inpaint(scratched, scratched == 0).image[8, 8])
    60
    """
    (restored,), report = _run("inpaint", image, options, channel_axis, callback, mask)
    return Result(image=restored, **vars(report))


@with_options
def deblur(
    image: ArrayLike,
    psf: ArrayLike | str | Sequence[ArrayLike | str],
    *,
    mask: ArrayLike | str | None = None,
    channel_axis: int | None = None,
    callback: Callback | None = None,
    **options: Unpack[DeblurOptions],
) -> Result:
    """Undo a blur.

    For an image f and a blur K, `lam` minimises 1/2 |Ku - f|^2 + lam TV(u), and `sigma` minimises TV(u)
    with an rms residual of at most tau * sigma. With neither, a photograph gets Wiener steps and
    collaborative filtering in turn, and a stack or a star field is modelled as photons on a background.
    Hot pixels, padding and burnt-out parts are then allowed for. The result's `psf` is the one that was used.

    Parameters
    ----------
    {image}
    psf : array_like, str, Image, or a list of them
        The point spread function, which is normalised to a sum of 1. Or a shape in pixels:
        "gaussian:STD[,Z_STD]", "disk:RADIUS", "box:WIDTH" or "motion:LENGTH[,DEGREES]". Or a microscope's
        optics, as in "widefield:na=1.4,wavelength=520,index=1.515" or "confocal:". Or "auto[:SIZE]", to
        estimate it from a shaken or soft photograph, or "disk:auto", "motion:auto" or "gaussian:auto", to fit
        that shape. Angles run anticlockwise from the horizontal. A list has one for each channel.
    mask : array_like or str, optional
        True where pixels are not to be trusted, as for `inpaint`.
    {controls}
    {options}

    Returns
    -------
    {result}

    {raises}

    References
    ----------
    Dahl, Hansen, Jensen and Jensen (2010), "Algorithms and software for total variation image
    reconstruction via first-order methods".

    Chan and Chen (2010), "A multilevel algorithm for simultaneously denoising and deblurring images".

    Examples
    --------
    >>> import numpy as np, tvcli
    >>> clean = np.kron([[60.0, 200.0], [140.0, 90.0]], np.ones((16, 16)))
    >>> from scipy.ndimage import gaussian_filter
    >>> blurred = gaussian_filter(clean, 1.5)
    >>> sharp = tvcli.deblur(blurred, "gaussian:1.5", lam=0.1).image
    >>> bool(np.std(sharp - clean) < np.std(blurred - clean) / 2)
    True
    """
    (restored,), report = _run("deblur", image, options, channel_axis, callback, mask, psf)
    return Result(image=restored, **vars(report))


@with_options
def decompose(
    image: ArrayLike,
    *,
    channel_axis: int | None = None,
    callback: Callback | None = None,
    **options: Unpack[DecomposeOptions],
) -> Decomposition:
    """Split an image into cartoon, texture and residual.

    The default model, "osv", minimises 1/2 |g|^2 + lam TV(u) with u + div g equal to the image: u is the
    cartoon and div g the texture. With no number, the weights are chosen so that detail finer than `scale`
    pixels is texture. The models "stripes", "pattern", "background" and "shading" instead put that artefact
    into the texture, and the rest into the cartoon.

    Parameters
    ----------
    {image}
    {controls}
    {options}

    Returns
    -------
    Decomposition
        Its `cartoon`, `texture` and `residual` are floats that add up to the input. Its other fields
        are those of a `Result`.

    {raises}

    References
    ----------
    Goldfarb and Yin (2005), "Second-order cone programming methods for total variation-based image
    restoration".

    Examples
    --------
    >>> import numpy as np, tvcli
    >>> clean = np.kron([[60.0, 200.0], [140.0, 90.0]], np.ones((16, 16)))
    >>> stripes = 20 * np.sin(1.7 * np.arange(32))
    >>> parts = tvcli.decompose(clean + stripes, scale=4)
    >>> np.allclose(parts.cartoon + parts.texture + parts.residual, clean + stripes)
    True
    """
    (cartoon, texture, residual), report = _run("decompose", image, options, channel_axis, callback)
    return Decomposition(cartoon=cartoon, texture=texture, residual=residual, **vars(report))


@errors_in_keywords()
def _run(
    job: str,
    given: ArrayLike,
    options: Mapping[str, Any],
    channel_axis: int | None,
    callback: Callback | None,
    mask: Any = None,
    psf: Any = None,
) -> tuple[list[Floats], Report]:
    plan = make_plan(job, options)
    if channel_axis is not None and plan.axes:
        raise UsageError("channel_axis and axes each say where the channels are; give one of them")
    if callback is not None and not callable(callback):
        raise UsageError(f"callback needs a function that takes the share done, not {callback!r}")
    alpha = isinstance(mask, str) and mask == "alpha"
    image = as_image(given, plan.axes, alpha)
    if channel_axis is not None:
        shape, image = image.shape, channels_last(image, channel_axis, alpha)
        if np.shape(mask) == shape:
            mask = np.moveaxis(np.asarray(mask), channel_axis, -1)
    other = None
    if isinstance(plan.noise.source, (str, os.PathLike)):
        other = load(plan.noise.source)
    elif plan.noise.source is not None:
        other = as_image(
            plan.noise.source, plan.axes if np.ndim(plan.noise.source) == len(image.shape) else None
        )
        other = other if channel_axis is None else channels_last(other, channel_axis, alpha)
    source, notices = make_inputs(plan, image, mask, psf, other)
    sinks = [_Collector(image.shape) for _ in plan.job_row.outputs]
    # A stated budget is for the work alone, but what the machine has must hold the results too.
    held = (
        0 if plan.machine.max_memory else len(sinks) * image.array().size * result_type(image.dtype).itemsize
    )
    report = restore(plan, source, sinks, _Listener(callback, notices), held)
    arrays = [sink.values for sink in sinks]
    if channel_axis is not None:
        arrays = [np.moveaxis(array, -1, channel_axis) for array in arrays]
    return arrays, replace(report, notices=tuple(map(in_keywords, (*notices, *report.notices))))


class _Listener(Observer):
    """Passes progress to the caller's function, and keeps warnings among the notices."""

    def __init__(self, callback: Callback | None, notices: list[str]) -> None:
        self._callback, self._notices = callback, notices

    def advance(self, share: float) -> None:
        if self._callback:
            self._callback(share)

    def warn(self, text: str) -> bool:
        self._notices.append(text)
        return False


class _Collector:
    """A sink that gathers windows into one array. A window that is the whole array is kept without a copy."""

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
