"""Names, defaults, and what each algorithm can solve. A new algorithm is one row here and one solver file."""

from __future__ import annotations

from dataclasses import dataclass

RESTORING_JOBS = ("denoise", "inpaint", "deblur")
REGULARISERS = ("isotropic", "anisotropic", "upwind", "huber", "llt", "llt-mixed", "tgv", "steered")
NOISES = ("gaussian", "impulse", "poisson")
GRID_BOUNDARIES = ("neumann", "periodic", "dirichlet")
BOUNDARIES = (*GRID_BOUNDARIES, "free")
COLOURS = ("opponent", "coupled", "separate")
MODELS = ("aujol", "meyer", "vese-osher", "osv", "tv-l1", "rof")
LOCAL_MODELS = ("tv-l1", "rof")  # the others measure texture by a field that spans the picture
DECOMPOSITION_REGULARISERS = ("isotropic", "upwind")

DEFAULT_MODEL = "osv"
DEFAULT_SCALE = 6.0
DEFAULT_TOL = 0.002
DEFAULT_MAX_ITER = 20_000
DEFAULT_CHROMA = 2.5
DEFAULT_TGV_RATIO = 2.0

# The weights that a decomposition model needs. Meyer takes either of its two.
MODEL_WEIGHTS = {
    "aujol": ("lam", "mu"),
    "meyer": ("lam", "mu"),
    "vese-osher": ("lam", "mu"),
    "osv": ("lam",),
    "tv-l1": ("lam",),
    "rof": ("lam",),
}


@dataclass(frozen=True)
class Algorithm:
    """One solver, in `tvcli.solvers.<module>` under the algorithm's name, and the problems that it takes."""

    name: str
    module: str
    summary: str
    jobs: tuple[str, ...]  # restoring jobs; it also decomposes if `models` is not empty
    regularisers: tuple[str, ...]  # the first is what `--tv auto` means with this algorithm
    boundaries: tuple[str, ...] = GRID_BOUNDARIES
    noises: tuple[str, ...] = ("gaussian",)
    models: tuple[str, ...] = ()
    couples_channels: bool = False
    volumes: bool = False
    missing_samples: bool = False  # takes a mask or NaNs
    constrained: bool = True  # if not, --sigma is met by a search over penalised solves
    warm_starts: bool = False  # can begin from a coarse solution
    options: tuple[str, ...] = ()


def _general(name: str, summary: str) -> Algorithm:
    return Algorithm(
        name, name, summary, RESTORING_JOBS, REGULARISERS, BOUNDARIES, NOISES, MODELS,
        couples_channels=True, volumes=True, missing_samples=True, warm_starts=True,
    )  # fmt: skip


def _dual(name: str, summary: str, regularisers: tuple[str, ...]) -> Algorithm:
    return Algorithm(
        name, "dual_projection", f"{summary} (Chambolle, Levine and Lucier)", ("denoise",), regularisers,
        models=("rof",), volumes=True, warm_starts=True,
    )  # fmt: skip


_ROWS = (
    _general("pdhg", "Primal-dual hybrid gradient (Chambolle and Pock)"),
    _general("admm", "Alternating directions with FFT or DCT solves"),
    _dual("fista", "Dual projection with momentum", ("isotropic", "anisotropic", "upwind")),
    _dual("projection", "Dual projected gradient", ("isotropic", "anisotropic", "upwind")),
    _dual("chambolle", "Semi-implicit dual iteration", ("isotropic",)),
    Algorithm(
        "nesterov",
        "nesterov",
        "Smoothing with an optimal gradient method (Dahl, Hansen, Jensen and Jensen)",
        RESTORING_JOBS,
        ("isotropic",),
        ("neumann", "periodic"),
        missing_samples=True,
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
    ),
    Algorithm(
        "multilevel",
        "multilevel",
        "Multilevel coordinate descent (Chan and Chen)",
        ("denoise", "deblur"),
        ("isotropic",),
        ("neumann", "periodic"),
        constrained=False,
    ),
    Algorithm(
        "alternating",
        "alternating",
        "Two alternating projections (Aujol, Aubert, Blanc-Feraud and Chambolle)",
        (),
        DECOMPOSITION_REGULARISERS,
        models=("aujol",),
    ),
)
ALGORITHMS = {row.name: row for row in _ROWS}


def default_algorithm(job: str, model: str | None) -> str:
    """Transforms pay where the data term ties distant pixels together."""
    return "admm" if job == "deblur" or model not in (None, "rof", "tv-l1") else "pdhg"
