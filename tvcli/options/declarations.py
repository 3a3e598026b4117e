"""The one declaration of each option that is both a keyword in Python and a flag in the shell."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypedDict

from tvcli.errors import UsageError
from tvcli.options import catalog, values
from tvcli.records import record


@record
class Flag:
    """How an option is checked, and how help shows it. `accepts` is a parser or the allowed words."""

    group: str
    accepts: values.Parser | tuple[str, ...]
    metavar: str
    help: str

    def parse(self, name: str, value: Any) -> Any:
        """The checked value of the option `name`, as typed in the shell or passed from Python."""
        try:
            if not isinstance(self.accepts, tuple):
                return self.accepts(value)
            if value not in self.accepts:
                raise ValueError(f"needs one of {', '.join(self.accepts)}")
        except ValueError as error:
            raise UsageError(f"{flag_name(name)} {error}, not {value!r}") from None
        return value


STRENGTH, MODEL, SOLVER, MASK, LARGE = "Strength", "Model", "Solver", "Mask", "Stacks and large pictures"
FILES, NOISE, BLUR = "Files", "Noise", "Blur"
Level = float | str | None
MAX_PIXELS = Flag(FILES, values.whole(1), "N", "Raise the limit on a decoded file's size.")


# fmt: off
class CommonOptions(TypedDict, total=False):
    lam: Annotated[Level, Flag(STRENGTH, values.amount, "L",
        "Weight of the penalised problem; larger smooths more. File units, or a percentage of full scale.")]
    sigma: Annotated[Level, Flag(STRENGTH, values.noise_amount, "S",
        "Noise deviation of the constrained problem: file units, a percentage, or auto. "
        "Deblurring by affine-scaling also takes dynamic.")]
    tau: Annotated[float | None, Flag(STRENGTH, values.positive, "T",
        "Factor on --sigma. Default 0.85, or 1 for deblur.")]
    full_scale: Annotated[float | None, Flag(STRENGTH, values.positive, "V",
        "The value of 100%. Default: the integer type's maximum, or 1 for floats.")]
    tv: Annotated[str | None, Flag(MODEL, ("auto", *catalog.REGULARISERS), "NAME",
        "Regulariser. auto is steered, but isotropic with a number or an algorithm. "
        "decompose takes only isotropic, its default, and upwind.")]
    boundary: Annotated[str | None, Flag(MODEL, catalog.BOUNDARIES, "NAME",
        "What lies outside the frame. Default neumann, or free for deblur.")]
    color: Annotated[str | None, Flag(MODEL, ("auto", *catalog.COLOURS), "NAME",
        "How channels are smoothed together. auto is opponent for RGB where possible, else separate.")]
    chroma: Annotated[float | None, Flag(MODEL, values.positive, "W",
        f"Weight of colour against brightness with --color opponent. Default {catalog.DEFAULT_CHROMA}.")]
    algorithm: Annotated[str | None, Flag(SOLVER, ("auto", *catalog.ALGORITHMS), "NAME",
        "Solver; `tvcli algorithms` shows what solves what.")]
    tol: Annotated[float | None, Flag(SOLVER, values.fraction, "X",
        f"Wanted rms distance from the exact solution over the data's range. Default {catalog.DEFAULT_TOL}.")]
    max_iter: Annotated[int | None, Flag(SOLVER, values.whole(1), "N",
        f"Stop after this many iterations. Default {catalog.DEFAULT_MAX_ITER}.")]
    time_limit: Annotated[float | None, Flag(SOLVER, values.positive, "SECONDS",
        "Stop iterating after this long on one picture.")]
    multiscale: Annotated[bool | None, Flag(SOLVER, values.switch, "",
        "Start from a coarse solution. By default on where it pays.")]
    backend: Annotated[str | None, Flag(SOLVER, ("auto", "numpy", "native"), "NAME",
        "auto uses the C sweeps where they exist.")]
    jobs: Annotated[int | None, Flag(SOLVER, values.whole(1), "N",
        "Threads for tiles, files and sweeps together. Default: all cores.")]
    axes: Annotated[str | None, Flag(LARGE, values.axis_letters, "LETTERS",
        "What the axes are, as in ZYX or TCYX; S is a pixel's samples. Default: from the file.")]
    spacing: Annotated[Sequence[float] | str | None, Flag(LARGE, values.voxel_size, "Z,Y,X",
        "Voxel size in any unit, but micrometres for a PSF from the optics. Default: from the file.")]
    slices: Annotated[bool | None, Flag(LARGE, values.switch, "",
        "Solve a stack slice by slice instead of in 3-D.")]
    tile: Annotated[int | None, Flag(LARGE, values.whole(8), "SIZE",
        "Solve in overlapping tiles of this side.")]
    max_memory: Annotated[int | str | None, Flag(LARGE, values.byte_count, "BYTES",
        "Memory budget such as 2G; tiles when needed.")]
    scheduler: Annotated[str | None, Flag(LARGE, values.address, "ADDRESS",
        "Run tiles, or a batch's files, on this Dask scheduler.")]


class RestoreOptions(CommonOptions, total=False):
    strength: Annotated[float | None, Flag(STRENGTH, values.positive, "X",
        "With no number, smooth more or less: 2 doubles the measured variance, or else the chosen weight.")]
    noise: Annotated[str | None, Flag(NOISE, ("auto", *catalog.NOISES, "jpeg", "rician"), "NAME",
        "auto measures it, and is the default with no number. impulse is salt and pepper, poisson is photons, "
        "and, for denoise only, jpeg is compression artefacts alone and rician is MRI magnitudes.")]
    noise_level: Annotated[Level, Flag(NOISE, values.amount, "S",
        "Take the noise to be white with this deviation, instead of measuring it.")]
    noise_from: Annotated[Any, Flag(NOISE, values.image, "FILE",
        "Measure the noise on this picture instead of on each input, so that a series looks alike.")]
    gain: Annotated[float | None, Flag(NOISE, values.positive, "G",
        "With --noise poisson, the variance is G (value - O) + R^2. Default: measured, or 1 with --lambda.")]
    offset: Annotated[float | None, Flag(NOISE, values.finite, "O",
        "With --noise poisson, the value of darkness. Default: measured, or 0 with --lambda.")]
    read_noise: Annotated[float | None, Flag(NOISE, values.non_negative, "R",
        "With --noise poisson, the deviation in darkness. Default: measured, or 0 with --lambda.")]
    huber_eps: Annotated[Level, Flag(MODEL, values.positive_amount, "E",
        "Slope below which --tv huber is quadratic. Default: the data's range / 255.")]
    tgv_ratio: Annotated[float | None, Flag(MODEL, values.positive, "R",
        f"Weight of the second-order part of --tv tgv. Default {catalog.DEFAULT_TGV_RATIO:g}.")]
    eps_rel: Annotated[float | None, Flag(SOLVER, values.fraction, "E",
        "nesterov: stop on its paper's relative duality gap instead of --tol.")]
    rho: Annotated[float | None, Flag(SOLVER, values.fraction, "R",
        "nesterov: drop the blur's eigenvalues below this share of the largest.")]
    gamma: Annotated[float | None, Flag(SOLVER, values.positive, "G",
        "nesterov: bound on the norm of the part that the data do not determine.")]


class DenoiseOptions(RestoreOptions, total=False):
    keep_grain: Annotated[float | None, Flag(STRENGTH, values.share, "FRACTION",
        "Put back this share of the removed brightness noise, and none of the colour noise.")]
    keep_flux: Annotated[bool | None, Flag(STRENGTH, values.switch, "",
        "Keep local sums, for photometry, at some cost in smoothness.")]
    despike: Annotated[bool | None, Flag(NOISE, values.switch, "",
        "Fill hot and dead pixels, small clusters and cosmic-ray tracks, whatever the other noise.")]
    temporal: Annotated[bool | None, Flag(LARGE, values.switch, "",
        "Use the neighbouring frames of a T axis too, or join a long series of volumes.")]


class MaskOptions(RestoreOptions, total=False):
    invert_mask: Annotated[bool | None, Flag(MASK, values.switch, "",
        "Swap marked and unmarked pixels.")]
    grow: Annotated[int | None, Flag(MASK, values.whole(0), "PIXELS",
        "Widen the mask, to cover the soft edge of a scratch.")]


class DeblurOptions(MaskOptions, total=False):
    psf_as_is: Annotated[bool | None, Flag(BLUR, values.switch, "",
        "Only normalise the PSF. By default its origin, offset and pixel size are mended, unless a number is given.")]
    linear: Annotated[bool | None, Flag(BLUR, values.switch, "",
        "Undo the blur in linear light, by the file's tone curve or else sRGB's. "
        "Default: on if the file states a curve, but off with a number, an algorithm or Poisson noise.")]
    nonnegative: Annotated[bool | None, Flag(MODEL, values.switch, "",
        "Keep the result at 0 or above. "
        "Default: on unless the data are negative, but off with a number, an algorithm or impulse noise.")]


class InpaintOptions(MaskOptions, total=False):
    fill: Annotated[str | None, Flag(MASK, ("smooth", "texture"), "NAME",
        "smooth, the default, invents nothing. texture also copies detail from around the hole, to hide it.")]


class DecomposeOptions(CommonOptions, total=False):
    scale: Annotated[float | None, Flag(STRENGTH, values.positive, "PIXELS",
        f"Detail finer than this is texture. Default {catalog.DEFAULT_SCALE:g}. "
        "For background and shading, the width of the largest object, which is otherwise measured.")]
    strength: Annotated[float | None, Flag(STRENGTH, values.positive, "X",
        "For stripes and pattern, scale how much is taken out.")]
    mu: Annotated[Level, Flag(STRENGTH, values.positive_amount, "M",
        "The texture's weight or bound in aujol, meyer, osv and vese-osher.")]
    model: Annotated[str | None, Flag(MODEL, (*catalog.MODELS, *catalog.ARTEFACTS), "NAME",
        "stripes, pattern, background and shading take out that artefact; the others split off texture. "
        f"Default {catalog.DEFAULT_MODEL}, but rof with --sigma, meyer with --mu, and aujol with --mu and --lambda.")]


class EncodingOptions(TypedDict, total=False):
    dtype: Annotated[Any, Flag(FILES, ("same", *catalog.OUTPUT_TYPES), "TYPE",
        "The output's sample type. Full scale maps to full scale.")]
    keep_values: Annotated[bool | None, Flag(FILES, values.switch, "",
        "With --dtype, convert the numbers as they are.")]
    strip: Annotated[bool | None, Flag(FILES, values.switch, "",
        "Leave out the profile, EXIF and other metadata.")]
    quality: Annotated[int | None, Flag(FILES, values.quality, "1-100",
        "For JPEG (default 95), AVIF and HEIC (90), WebP and JPEG XL (lossless).")]
# fmt: on


OPTIONS = {  # by the Python function that takes them
    "denoise": DenoiseOptions,
    "inpaint": InpaintOptions,
    "deblur": DeblurOptions,
    "decompose": DecomposeOptions,
    "save": EncodingOptions,
}


def flags_of(job: str) -> dict[str, Flag]:
    return {name: hint.__metadata__[0] for name, hint in OPTIONS[job].__annotations__.items()}


def flag_name(keyword: str) -> str:
    return "--lambda" if keyword == "lam" else "--" + keyword.replace("_", "-")


def parse_options(job: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Check each value alone. None, and "auto" among allowed words, state nothing and are dropped."""
    flags, stated = flags_of(job), {}
    for name, value in given.items():
        if name not in flags:
            raise UsageError(f"{job} has no option {name!r}; it takes {', '.join(flags)}")
        if value is not None:
            parsed = flags[name].parse(name, value)
            if not (isinstance(flags[name].accepts, tuple) and parsed == "auto"):
                stated[name] = parsed
    return stated
