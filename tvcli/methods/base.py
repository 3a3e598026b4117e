"""The interface between the pipeline and a restoration method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.forward import IDENTITY
from tvcli.core.model import Block, LazyImage, Model
from tvcli.driver import Solution, SolveOptions
from tvcli.layout import Quantisation, Window
from tvcli.options.plan import Plan
from tvcli.options.values import Amount
from tvcli.records import record
from tvcli.report import Notice

if TYPE_CHECKING:
    from tvcli.core.noise_profile import NoiseProfile
    from tvcli.core.tone import Tone
    from tvcli.estimation.noise import Allowed

SLACK = 1.2  # picked: times a measured peak of memory, for freed blocks that the allocator keeps
Sums = Mapping[str, float]


class Scale(NamedTuple):
    """Converts between units: a value in the file is `offset + factor * working value`."""

    factor: float = 1.0
    offset: float = 0.0
    full_scale: float = 1.0  # in the file's units

    def amount(self, stated: Amount | None) -> float | None:
        """Convert a stated level, such as a deviation, to working units."""
        return None if stated is None else stated.of(self.full_scale) / self.factor

    def value(self, in_file: float) -> float:
        """Convert a sample's value to working units."""
        return (in_file - self.offset) / self.factor

    def described(self, noise: NoiseProfile) -> dict[str, Any]:
        """Describe a noise profile in the file's units."""
        return noise.in_units(1 / self.factor, -self.offset / self.factor).describe()


@record
class Subject:
    """One group of channels, in working units: all that a method may look at while it prepares."""

    plan: Plan
    model: Model  # its weights are not yet set
    scale: Scale
    image: LazyImage  # the middle frame
    channels: int
    noise: Callable[[Allowed], NoiseProfile]  # measures it, once
    options: SolveOptions
    quantisation: Quantisation | None = None  # if the file is a JPEG
    compression: Callable[[], Quantisation | None] = lambda: None  # or an earlier, coarser JPEG's
    where: str = ""  # for notices, as " in channel 2"
    tone: Tone | None = None  # the tone curve, if deblurring is to work in linear light
    iso: float | None = None  # the camera's, if the file states it
    mosaic: bool = False  # its colours repeat every 2 by 2 pixels

    @property
    def white_noise(self) -> float:
        """The stated noise level, or else the deviation of the white part of the noise."""
        level = self.scale.amount(self.plan.noise.level)
        return self.noise("white").sigma if level is None else level


class Place(NamedTuple):
    """Where a block lies in its frame."""

    origin: tuple[int, ...] = (0, 0, 0)  # slice, row and column
    kept: Window = ()  # the part of a tile that is not halo


class Tiles(NamedTuple):
    """The frame may be solved in overlapping tiles."""

    halos: Shape
    best_side: int | None = None  # tiles of this side are better than none, whatever the memory


class Whole(NamedTuple):
    """The frame cannot be cut."""

    reason: str
    way_out: str


class Holes(NamedTuple):
    """The frame is filled hole by hole: by `solve`, and then by `refine` in a window around the hole."""

    halo: int
    largest_group: int  # pixels a side; holes that fit in this share a window
    margins: Callable[[int], Sequence[int]]  # of that window, to try in turn, for a hole's width
    suffices: Callable[[Mask, Mask], bool]  # whether these holes can be filled from these usable pixels
    refine: Callable[[Array, Mask, Mask, Mask, SolveOptions], Array]
    window_bytes: Callable[[int], int]  # for each pixel of the window, given a pixel's samples
    way_out: str


@record
class Findings:
    """What a method reports, in the file's units."""

    names: tuple[str, str, str] = ("", "", "")  # the method, the algorithm and the regulariser
    lam: float | None = None
    mu: float | None = None
    sigma: float | None = None
    noise: Mapping[str, Any] | None = None
    psf: Array | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    repeat: Mapping[str, Any] = field(default_factory=dict)  # options that repeat the run, if any can

    def noting(self, *notices: Notice, **details: Any) -> Findings:
        """Add notices and details."""
        return replace(self, notices=(*self.notices, *notices), details={**self.details, **details})


@record
class Method(ABC):
    """Restores one group of channels. It holds no image or observer, since it is pickled to Dask workers."""

    plan: Plan
    model: Model
    scale: Scale = field(default_factory=Scale)
    found: Findings = field(default_factory=Findings)  # by `prepared`

    frame_share: ClassVar[float] = 0.0  # the share of its work done in `for_frame`, which 0 skips

    def prepared(self, subject: Subject) -> Method | None:
        """Measure what the method needs and set its weights. None passes the picture on to the next method."""
        return self

    def for_frame(self, image: LazyImage, options: SolveOptions) -> Method:
        """Measure what the tiles of one frame must share. A frame that is not cut goes straight to `solve`."""
        return self

    @abstractmethod
    def cutting(self, frame: Shape, options: SolveOptions) -> Tiles | Holes | Whole:
        """Say how a frame of this shape may be divided."""

    @abstractmethod
    def memory(self, shape: Shape, channels: int, masked: bool) -> int:
        """Estimate the bytes that solving a block takes. It may be asked before the method has prepared."""

    @abstractmethod
    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        """Restore one block: a whole frame, or a tile with its halo."""

    def describe(self, sums: Sums) -> Findings:
        """Report on the run, given the totals of the `sums` of all its solutions."""
        return self.found

    def noting(self, *notices: Notice) -> Self:
        return replace(self, found=self.found.noting(*notices))

    def with_model(self, model: Model) -> Self:
        return replace(self, model=model)

    def for_holes(self, reduction: int) -> Method:
        """Give the method that fills a deep hole before the tiles, in a copy this many times smaller."""
        if reduction == 1:
            return self
        model = self.model
        return self.with_model(replace(model, forward=IDENTITY, lam=model.lam and model.lam / reduction))

    def deviation(self, samples: Array) -> Array | float | None:
        """Give the noise's deviation at these samples, if the method has measured it."""
        return None

    @property
    def tol_factor(self) -> float:
        """The factor on the default tolerance."""
        return 1.0

    @property
    def lam_unit(self) -> float:
        """The factor that converts the model's weight to the file's units."""
        return self.scale.factor if self.plan.lam_has_unit else 1.0

    @property
    def energy_unit(self) -> float:
        return self.scale.factor * (1.0 if self.model.lam is None else self.lam_unit)


Prepare = Callable[[Subject], Method]
Stage = Callable[[Subject, Prepare], Method]  # may change what is measured, and wraps the prepared method


@record
class Wrapper(Method):
    """A method with steps before or after it. What a subclass does not override goes to the inner method."""

    inner: Method = field(kw_only=True)

    @classmethod
    def around(cls, inner: Method, **own: Any) -> Self:
        return cls(inner.plan, inner.model, inner.scale, inner=inner, **own)

    def cutting(self, frame: Shape, options: SolveOptions) -> Tiles | Holes | Whole:
        return self.inner.cutting(frame, options)

    def memory(self, shape: Shape, channels: int, masked: bool) -> int:
        return self.inner.memory(shape, channels, masked)

    def solve(self, block: Block, place: Place, options: SolveOptions) -> Solution:
        return self.inner.solve(block, place, options)

    def describe(self, sums: Sums) -> Findings:
        return self.inner.describe(sums).noting(*self.found.notices, **self.found.details)

    def with_model(self, model: Model) -> Self:
        return replace(self, model=model, inner=self.inner.with_model(model))

    def for_holes(self, reduction: int) -> Method:
        return self.inner.for_holes(reduction)

    @property
    def tol_factor(self) -> float:
        return self.inner.tol_factor

    @property
    def energy_unit(self) -> float:
        return self.inner.energy_unit
