"""The tables: jobs, regularisers, noise models, forward operators and algorithms. Each row names its file."""

from __future__ import annotations

from typing import NamedTuple

GRID_BOUNDARIES = ("neumann", "periodic", "dirichlet")
BOUNDARIES = (*GRID_BOUNDARIES, "free")
COLOURS = ("opponent", "coupled", "separate")
OUTPUT_TYPES = ("uint8", "uint16", "float32", "float64")
MODELS = ("aujol", "meyer", "vese-osher", "osv", "tv-l1", "rof")
LOCAL_MODELS = ("tv-l1", "rof")  # the others measure texture by a field that spans the picture, weighed by mu
PENALISED_OR_BOUNDED = ("meyer", "osv")  # these take lam or mu, and not both
# Models of an artefact, each with the option that guides it. They take one plane of one channel at a time.
ARTEFACTS = {"stripes": "strength", "pattern": "strength", "background": "scale", "shading": "scale"}
DECOMPOSITION_REGULARISERS = ("isotropic", "upwind")

MANY_BANDS = 8  # from this many, channels or a series of volumes are denoised together
DEFAULT_MODEL = "osv"
DEFAULT_SCALE = 6.0
DEFAULT_TOL = 0.002
DEFAULT_MAX_ITER = 20_000
DEFAULT_CHROMA = 2.5
DEFAULT_TGV_RATIO = 2.0


class JobRow(NamedTuple):
    """A job, whose own steps are in `tvcli.jobs.<name>`."""

    forward: str = "identity"
    needs_mask: bool = False
    tau: float = 0.85
    outputs: tuple[str, ...] = ("output",)


JOBS = {
    "denoise": JobRow(),
    "inpaint": JobRow(needs_mask=True),
    "deblur": JobRow("convolution", tau=1.0),
    "decompose": JobRow(outputs=("output", "texture", "residual")),
}
RESTORING_JOBS = ("denoise", "inpaint", "deblur")


class Regulariser(NamedTuple):
    """A function of the row's name, in `tvcli.core.regularisers.<module>`, gives its terms."""

    module: str
    arrays: tuple[int, int]  # of the image's size that a solve holds, in 2-D and 3-D; measured
    relative_weight: tuple[float, float]  # its best lam over isotropic TV's, in other noise and in impulses
    order: int = 1  # of its differences
    stencil: int = 2  # how far apart the pixels that it ties together can be
    plain: bool = False  # a norm of first differences, which a coarse start speeds up
    has_field: bool = False  # a second unknown
    halo: tuple[int, int] = (0, 0)  # pixels that it reads beyond its stencil, in 2-D and 3-D


REGULARISERS = {
    "isotropic": Regulariser("first_order", (14, 17), (1.0, 1.0), stencil=1, plain=True),
    "anisotropic": Regulariser("first_order", (14, 17), (0.8, 1.05), stencil=1, plain=True),
    "upwind": Regulariser("first_order", (24, 32), (1.2, 1.4), plain=True),
    "huber": Regulariser("first_order", (16, 19), (1.1, 1.0)),
    "llt": Regulariser("second_order", (15, 19), (0.45, 0.53), order=2),
    "llt-mixed": Regulariser("second_order", (19, 31), (0.27, 0.36), order=2),
    "tgv": Regulariser("second_order", (27, 40), (1.0, 1.12), has_field=True),
    "steered": Regulariser("steered", (31, 52), (1.0, 1.15), halo=(12, 4)),
}


class NoiseRow(NamedTuple):
    """A noise model, which is `NOISE_MODEL` in `tvcli.core.noise_models.<name>`."""

    quadratic: bool = False  # its data term is a sum of squares, so lam has the image's unit
    robust: bool = False  # its data term grows like l1, and gives way to outliers
    counts: bool = False  # its samples are measured from a true zero


NOISE_MODELS = {
    "gaussian": NoiseRow(quadratic=True),
    "impulse": NoiseRow(robust=True),
    "poisson": NoiseRow(counts=True),
}
NOISES = tuple(NOISE_MODELS)

# The forward operators of `tvcli.core.forward`, each with the arrays of the image's size that it adds to a solve.
FORWARD_OPERATORS = {"identity": 0, "convolution": 7}


class Algorithm(NamedTuple):
    """One solver, in `tvcli.solvers.<module>` under the algorithm's name, and the problems that it takes."""

    name: str
    module: str
    summary: str
    jobs: tuple[str, ...]  # restoring jobs; it also decomposes if `models` is not empty
    regularisers: tuple[str, ...]  # the first is what `--tv auto` means with this algorithm
    boundaries: tuple[str, ...] = GRID_BOUNDARIES
    noises: tuple[str, ...] = ("gaussian",)
    models: tuple[str, ...] = ()
    forwards: tuple[str, ...] = ("identity", "convolution")
    arrays: int = 0  # of the image's size that it holds beyond pdhg's; measured
    couples_channels: bool = False
    volumes: bool = False
    missing_samples: bool = False  # takes a mask or NaNs
    constrained: bool = True  # if not, --sigma is met by a search over penalised solves
    warm_starts: bool = False  # can begin from a coarse solution
    bounds: bool = False  # can keep the result above a floor
    options: tuple[str, ...] = ()

    @property
    def choices(self) -> dict[str, tuple[str, ...]]:
        """The words that it takes for each of these options."""
        colours = COLOURS if self.couples_channels else ("separate",)
        return {"tv": self.regularisers, "boundary": self.boundaries, "noise": self.noises, "color": colours}


def _general(name: str, summary: str, arrays: int = 0) -> Algorithm:
    return Algorithm(
        name, name, summary, RESTORING_JOBS, tuple(REGULARISERS), BOUNDARIES, NOISES, MODELS,
        tuple(FORWARD_OPERATORS), arrays,
        couples_channels=True, volumes=True, missing_samples=True, warm_starts=True, bounds=True,
    )  # fmt: skip


def _dual(name: str, summary: str, regularisers: tuple[str, ...]) -> Algorithm:
    return Algorithm(
        name, "dual_projection", summary, ("denoise",), regularisers,
        models=("rof",), forwards=("identity",), volumes=True, warm_starts=True,
    )  # fmt: skip


_ROWS = (
    _general("pdhg", "Primal-dual hybrid gradient (Chambolle and Pock)"),
    _general("admm", "Alternating directions with FFT or DCT solves", arrays=7),
    _dual(
        "fista", "Dual projection with momentum (Beck and Teboulle)", ("isotropic", "anisotropic", "upwind")
    ),
    _dual(
        "projection",
        "Dual projected gradient (Chambolle, Levine and Lucier)",
        ("isotropic", "anisotropic", "upwind"),
    ),
    _dual("chambolle", "Semi-implicit dual iteration (Chambolle)", ("isotropic",)),
    Algorithm(
        "nesterov",
        "nesterov",
        "Smoothing with an optimal gradient method (Dahl, Hansen, Jensen and Jensen)",
        RESTORING_JOBS,
        ("isotropic",),
        ("neumann", "periodic"),
        missing_samples=True,
        arrays=22,
        options=("eps_rel", "rho", "gamma"),
    ),
    Algorithm(
        "socp",
        "socp",
        "Interior-point second-order cone programming (Goldfarb and Yin)",
        RESTORING_JOBS,
        ("isotropic", "anisotropic", "upwind", "llt", "llt-mixed"),
        BOUNDARIES,
        ("gaussian", "impulse"),
        ("meyer", "vese-osher", "osv", "tv-l1", "rof"),
        missing_samples=True,
    ),
    Algorithm(
        "affine-scaling",
        "affine_scaling",
        "Affine scaling with a breakpoint line search (Li and Santosa)",
        ("denoise", "deblur"),
        ("anisotropic",),
        ("neumann", "periodic"),
        arrays=360,
    ),
    Algorithm(
        "multilevel",
        "multilevel",
        "Multilevel coordinate descent (Chan and Chen)",
        ("denoise", "deblur"),
        ("isotropic",),
        ("neumann", "periodic"),
        arrays=72,
        constrained=False,
    ),
    Algorithm(
        "alternating",
        "alternating",
        "Two alternating projections (Aujol, Aubert, Blanc-Feraud and Chambolle)",
        (),
        DECOMPOSITION_REGULARISERS,
        models=("aujol",),
        forwards=("identity",),
        arrays=14,
    ),
)
ALGORITHMS = {row.name: row for row in _ROWS}


def default_algorithm(job: str, model: str | None) -> str:
    """Choose ADMM where the data term couples distant pixels, since its transforms pay there, and else PDHG."""
    distant = JOBS[job].forward == "convolution" or (model in MODELS and model not in LOCAL_MODELS)
    return "admm" if distant else "pdhg"
