"""A picture as displayed, with everything else that its file said."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tvcli.layout import Layout, Quantisation, Samples

INCHES_PER_METRE = 1 / 0.0254
OME_TYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")
_MOST_LISTED = 20
TiffTag = tuple[int, int, int, bytes]  # code, type, count, little-endian content
Header = tuple[tuple[int, ...], np.dtype]  # shape and type of the decoded pixels


@dataclass(frozen=True)
class TiffStorage:
    """How a TIFF stored its samples, so that a TIFF made from it looks familiar to the same programs."""

    compressed: bool = False
    big: bool = False
    dtype: str = ""  # what ImageJ's display ranges and calibration refer to
    packed_bits: int | None = None
    rgb_first: bool = False  # the first three of the bands are shown as red, green and blue


@dataclass(frozen=True)
class ZarrStorage:
    """How a Zarr store was arranged."""

    version: int = 3
    member: str = ""  # the array's path, if the store is a group
    dimensions: tuple[str, ...] = ()  # their names, unless those are just the axes' letters
    coordinates: tuple[str, ...] = ()  # the folders of the arrays that label those dimensions
    consolidated: bool = False
    false_depth: bool = False  # a dimension is called Z only because no other letter was free


@dataclass(frozen=True)
class Metadata:
    """What travels from input to output beside the pixels. `Metadata()` is empty."""

    icc: bytes | None = None
    exif: bytes | None = None  # a TIFF structure, without JPEG's "Exif" prefix
    xmp: bytes | None = None
    iptc: bytes | None = None  # IIM records
    comment: bytes | None = None
    provenance: str | None = None  # the version and flags of tvcli that made the file
    gain_map: bytes | None = None  # a JPEG that says how much brighter each place is in HDR
    gain_map_segments: bytes = b""  # what announces it in the picture's own JPEG header
    video: bytes | None = None  # a motion photo's
    dpi: tuple[float, float] | None = None  # x, y
    unit: str | None = None  # of the layout's spacing
    frame_interval: float | None = None  # seconds
    durations: tuple[float, ...] = ()  # milliseconds
    plays: int | None = None  # 0 is for ever
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()
    geo_tags: tuple[TiffTag, ...] = ()
    lut: bytes | None = None  # an ImageJ display table: a TIFF colour map in 16-bit native order
    imagej: Mapping[str, Any] = field(default_factory=dict)
    ome: str | None = None  # XML
    channels: tuple[Mapping[str, Any], ...] = ()  # a microscope's: each one's name and optics
    attributes: Mapping[str, Any] = field(default_factory=dict)  # a Zarr store's
    array_attributes: Mapping[str, Any] = field(default_factory=dict)  # its array's, if the store is a group
    cicp: tuple[int, int] | None = None  # H.273's codes for the primaries and the transfer, unless sRGB's
    bits: int | None = None  # of a photograph whose 10 or 12 bits were stretched to 16
    fits: Any = None  # the header and the other HDUs: a formats.fits.Surroundings
    nifti: bytes | None = None  # the header with its extensions
    mrc: bytes | None = None  # the header with the extended header
    affine: tuple[tuple[float, ...], ...] = ()  # from (X, Y, Z, 1) to the scanner's right, front and top
    unpacked: bool = False  # the samples are not to be stored with their header's type, scale and offset
    rescaled: bool = False  # they are no longer in their header's unit
    respaced: bool = False  # the layout's spacing overrules their header's
    cautions: tuple[str, ...] = ()  # warnings about the input, given with each output
    side_images: int = 0  # labels, overviews and masks beside the picture, which are not read
    left_behind: tuple[str, ...] = ()  # the names of whatever else the input held and no output will
    images: tuple[str, ...] = ()  # the names of a file's several images, if none was chosen
    mosaic: bool = False  # its colours repeat every 2 by 2 pixels
    guessed_depth: bool = False  # the planes are called Z only because nothing says what they are
    # As FITS's ROWORDER, and empty for a FITS file without it. None for an array, which has no way up.
    row_order: str | None = field(default=None, compare=False)
    as_ome: bool = False  # the output's name asks for OME
    jpeg_tables: Quantisation | None = None  # what a JPEG output is coded with, in place of a quality
    orientation: int = field(default=1, compare=False)  # the tag by which the pixels were turned on reading
    tiff: TiffStorage = TiffStorage()
    zarr: ZarrStorage = ZarrStorage()

    def without(self, *names: str) -> Metadata:
        """Note that these things of the input will reach no output."""
        return replace(self, left_behind=tuple(dict.fromkeys((*self.left_behind, *names))))

    def folded(self, nouns: str) -> Metadata:
        """Note that an axis of these became frames in time, which then have no one interval."""
        lost = [
            f"the axis of {nouns} (now frames in time)",
            *["the frame interval"] * bool(self.frame_interval),
        ]
        return replace(self, frame_interval=None).without(*lost)

    def unchosen(self) -> list[str]:
        """Return a notice if the file has several images and none was named."""
        if not self.images:
            return []
        return [
            f"the first of its {len(self.images)} images ({listed(self.images)}) was taken; "
            f"name another as in FILE/{self.images[1]}"
        ]

    def timing(self, frames: int) -> tuple[float, ...]:
        """How many milliseconds each frame of an animation is shown for."""
        return (
            self.durations
            if len(self.durations) == frames
            else (1000 * (self.frame_interval or 0.1),) * frames
        )

    def describe(self) -> dict[str, Any]:
        """A short account of the fields that are set, fit for JSON."""
        blocks = {"icc": self.icc, "exif": self.exif, "xmp": self.xmp, "iptc": self.iptc, "lut": self.lut}
        blocks |= {"gain_map": self.gain_map, "video": self.video, "nifti": self.nifti, "mrc": self.mrc}
        facts: dict[str, Any] = {name: f"{len(block)} bytes" for name, block in blocks.items() if block}
        facts |= {
            "comment": self.comment and self.comment.decode(errors="replace"),
            "provenance": self.provenance,
            "images": list(self.images),
            "channels": [
                " ".join(value if key == "name" else f"{key}={value:g}" for key, value in channel.items())
                for channel in self.channels
                if channel
            ],
            "dpi": self.dpi and [round(value, 2) for value in self.dpi],
            "bits": self.bits,
            "cicp": self.cicp and list(self.cicp),
            "fits": self.fits and self.fits.describe(),
            "unit": self.unit,
            "frame_interval": self.frame_interval,
            "durations_ms": list(self.durations),
            "png_chunks": sorted({kind.decode("latin-1") for kind, _ in self.png_chunks}),
            "geo_tags": [tag[0] for tag in self.geo_tags],
            "imagej": sorted(self.imagej),
            "ome": self.ome and f"{len(self.ome)} characters",
            "attributes": sorted({*self.attributes, *self.array_attributes}),
        }
        return {name: value for name, value in facts.items() if value}


@dataclass(frozen=True)
class Image:
    """Samples as displayed, with their layout and their file's metadata. `np.asarray(image)` is the samples."""

    pixels: np.ndarray | Samples = field(repr=False)  # an array, or a reader of windows
    layout: Layout
    format: str
    metadata: Metadata = field(default=Metadata(), repr=False)
    quantisation: Quantisation | None = field(default=None, repr=False)  # no output inherits it

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape

    @property
    def dtype(self) -> np.dtype:
        return self.pixels.dtype

    @property
    def axes(self) -> str:
        """A letter for each axis: T time, Z slice, C channel, Y row, X column and S a pixel's samples."""
        return self.layout.axes

    @property
    def spacing(self) -> Mapping[str, float]:
        """The voxel size by axis letter, where the file states it."""
        return self.layout.spacing

    @property
    def nodata(self) -> float | None:
        """The value that marks a missing sample, if the file states one."""
        return self.layout.nodata

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.array(), dtype, copy=copy)

    def array(self) -> np.ndarray:
        """All the pixels, in memory."""
        return np.asarray(self.pixels[tuple(slice(0, side) for side in self.pixels.shape)])

    def frames(self) -> np.ndarray:
        """The pixels of a still or an animation, always with an axis of frames."""
        return self.array() if "T" in self.layout.axes else self.array()[None]


def listed(names: Sequence[str]) -> str:
    """Join names for a message of one line."""
    return ", ".join(names[:_MOST_LISTED]) + ", ..." * (len(names) > _MOST_LISTED)


def type_scale(dtype: Any) -> float:
    """The full scale that a sample type implies."""
    return float(np.iinfo(dtype).max) if np.dtype(dtype).kind in "iu" else 1.0


def plain_layout(shape: tuple[int, ...], dtype: Any, frames: str = "") -> Layout:
    """Grey or RGB, with alpha if there are two or four samples; `frames` names the axis before Y, if any."""
    samples = shape[-1] if len(shape) > len(frames) + 2 else 1
    axes = frames + "YX" + "S" * (samples > 1)
    return Layout(axes, "rgb" if samples > 2 else "grey", samples in (2, 4), type_scale(dtype))


def plain_shape(frames: int, height: int, width: int, samples: int) -> tuple[int, ...]:
    """A shape that has axes for frames and samples only where there are several."""
    return (frames,) * (frames > 1) + (height, width) + (samples,) * (samples > 1)


def name_frames(stated: str) -> str:
    """Name each axis before Y as T, Z or C. Those with another letter take what is free, Z first."""
    known = [axis if axis in "TZC" and stated.count(axis) == 1 else "" for axis in stated]
    free = (axis for axis in "ZTC" if axis not in known)
    return "".join([axis or next(free) for axis in reversed(known)][::-1])


def in_order(axes: str, wanted: str) -> tuple[int, ...]:
    """Return the indices that sort `axes` as the letters in `wanted` are. Any others come first."""
    return tuple(sorted(range(len(axes)), key=lambda axis: wanted.find(axes[axis])))


def planes_last(axes: str) -> tuple[int, ...]:
    """The order of axes that ends in Y, X and S, as files have them."""
    return in_order(axes, "YXS")
