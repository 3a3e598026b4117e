"""The plan: checked options with their defaults."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import field, replace
from typing import Any

from tvcli.machine import usable_cores
from tvcli.options import catalog
from tvcli.options.values import Amount
from tvcli.records import record


@record
class NoisePlan:
    """What the user stated about the noise."""

    kind: str = "gaussian"  # a key of `catalog.NOISE_MODELS`
    is_automatic: bool = True  # no kind was stated, so its dependence on brightness is measured too
    jpeg_only: bool = False  # --noise jpeg
    level: Amount | None = None
    source: Any = None  # --noise-from: a file's name or an array
    gain: float | None = None
    offset: float | None = None
    read_noise: float | None = None
    rician: bool = False  # --noise rician: Gaussian noise whose level follows the brightness, and a floor

    @property
    def row(self) -> catalog.NoiseRow:
        return catalog.NOISE_MODELS[self.kind]


@record
class SolverPlan:
    """Which solver runs, and when it stops."""

    algorithm: str
    tol: float = catalog.DEFAULT_TOL
    max_iter: int = catalog.DEFAULT_MAX_ITER
    time_limit: float | None = None
    multiscale: bool | None = None
    backend: str | None = None
    tuning: Mapping[str, float] = field(default_factory=dict)  # the algorithm's own options


@record
class MachinePlan:
    """The threads, memory and cluster that a run may use."""

    jobs: int = field(default_factory=usable_cores)
    tile: int | None = None
    max_memory: int | None = None
    scheduler: str | None = None


@record
class Plan:
    """What to solve and how. None means that the picture decides."""

    job: str
    noise: NoisePlan
    solver: SolverPlan
    machine: MachinePlan
    stated: frozenset[str]  # the keywords of the options that the user gave
    tv: str
    boundary: str
    tau: float
    model: str | None = None
    automatic: bool = False  # no number or algorithm was stated, so the problem may be adapted to the image
    lam: Amount | None = None
    sigma: Amount | str | None = None
    mu: Amount | None = None
    scale: float | None = None
    strength: float = 1.0
    full_scale: float | None = None
    despike: bool = False
    keep_flux: bool = False
    keep_grain: float = 0.0
    color: str | None = None
    chroma: float = catalog.DEFAULT_CHROMA
    huber_eps: Amount | None = None
    tgv_ratio: float = catalog.DEFAULT_TGV_RATIO
    invert_mask: bool = False
    grow: int = 0
    fill: str | None = None  # None is smooth, with a notice if a hole is wide
    psf_as_is: bool | None = None
    nonnegative: bool | None = None
    linear: bool | None = None
    axes: str | None = None
    spacing: tuple[float, ...] | None = None
    slices: bool = False
    temporal: bool = False

    def states(self, *keywords: str) -> bool:
        """Tell whether the user gave any of these options."""
        return not self.stated.isdisjoint(keywords)

    def on_machine(self, **changes: Any) -> Plan:
        """Copy the plan with other threads, memory or scheduler."""
        return replace(self, machine=replace(self.machine, **changes))

    @property
    def job_row(self) -> catalog.JobRow:
        return catalog.JOBS[self.job]

    @property
    def has_number(self) -> bool:
        return self.states("lam", "sigma", "mu")

    @property
    def denoises_known(self) -> bool:
        """Whether inpainting was told that the known pixels are noisy, by other means than a number."""
        return self.states("noise_level", "noise_from") or self.noise.kind != "gaussian"

    @property
    def only_fills(self) -> bool:
        """Whether the job is to fill holes and keep the known pixels as they are."""
        weighed = {self.lam, self.sigma} - {None, Amount(0)}
        return self.job_row.needs_mask and not weighed and (self.has_number or not self.denoises_known)

    @property
    def adapts_denoising(self) -> bool:
        """Whether denoising may regroup the samples: a mosaic into its planes, or many bands into components."""
        return self.job == "denoise" and self.automatic

    @property
    def joins_bands(self) -> bool:
        """Whether many bands may be denoised together."""
        measured = self.noise.row.quadratic and self.noise.source is None
        return self.adapts_denoising and measured and self.color is None

    @property
    def lam_has_unit(self) -> bool:
        """Whether lam is in the file's units. An l1, Poisson or G-norm term grows like TV, so there it is not."""
        return self.noise.row.quadratic and self.model not in ("tv-l1", "meyer")
