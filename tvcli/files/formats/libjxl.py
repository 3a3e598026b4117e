"""The libjxl that imagecodecs brings, called directly for what imagecodecs' own functions cannot do.

They write no profile, and know nothing of durations or premultiplied alpha. Releases without `jpegxl_info` do not tell
a picture's size or colours either. Where libjxl is linked statically, as on Windows, none of this can be called.
"""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_float, c_size_t, c_uint32, c_void_p
from typing import Any

import numpy as np
from imagecodecs import _jpegxl  # type: ignore[attr-defined]

from tvcli.errors import InputError
from tvcli.records import record

_SUCCESS, _ERROR, _MORE, _NEEDS_BUFFER = 0, 1, 2, 5
_BASIC_INFO, _COLOUR, _FRAME, _FULL_IMAGE = 0x40, 0x100, 0x400, 0x1000  # the decoder's events
_OF_THE_PIXELS = 1  # which profile is asked for: that of the decoded pixels, and not the original's
_SAMPLE_TYPES = {"float32": 0, "uint8": 2, "uint16": 3}
_EFFORT_SETTING, EFFORT = 0, 3
_LEAST_HEEDING_EFFORT = 4  # lower ones choose their own predictor
_DIFFERENCING = (25, 27)  # the settings for the colour transform and the predictor, where 0 is none
_FIELDS = """container width height bits exponent_bits intensity min_nits relative linear_below original_profile
    preview animated orientation colours extra_channels alpha_bits alpha_exponent_bits premultiplied
    preview_width preview_height ticks seconds plays timecodes intrinsic_width intrinsic_height"""

_library: Any = ctypes.CDLL(_jpegxl.__file__)  # an extension's handle also finds what it is linked with
AVAILABLE = hasattr(_library, "JxlDecoderCreate")
if AVAILABLE:
    for _name in ("JxlDecoderCreate", "JxlEncoderCreate", "JxlEncoderFrameSettingsCreate"):
        getattr(_library, _name).restype = c_void_p
    _library.JxlEncoderDistanceFromQuality.restype = c_float


class BasicInfo(ctypes.Structure):
    """JxlBasicInfo. Its three floats are never looked at."""

    _fields_ = (*((name, c_uint32) for name in _FIELDS.split()), ("padding", c_uint32 * 25))


class _PixelFormat(ctypes.Structure):
    _fields_ = (("samples", c_uint32), ("type", c_uint32), ("byte_order", c_uint32), ("align", c_size_t))


class _Colour(ctypes.Structure):
    """JxlColorEncoding."""

    _fields_ = (("space", c_uint32), ("white", c_uint32), ("white_xy", ctypes.c_double * 2),
                ("primaries", c_uint32), ("primaries_xy", ctypes.c_double * 6), ("transfer", c_uint32),
                ("gamma", ctypes.c_double), ("intent", c_uint32))  # fmt: skip


_FrameHeader = c_uint32 * 32  # room for a JxlFrameHeader, which begins with the duration in ticks


@record
class Description:
    shape: tuple[int, ...]  # frames, rows, columns and samples, as stored
    bits: int  # 32 for any float
    orientation: int
    other_channels: bool  # beside the colours and alpha
    icc: bytes | None  # None is sRGB
    codes: tuple[int, int] | None  # of the primaries and the transfer, if the file has those and no profile
    converted: bool  # to sRGB, from a profile that libjxl cannot decode to
    durations: tuple[float, ...] = ()  # of each frame, in milliseconds
    plays: int = 0


def _call(name: str, *arguments: Any) -> None:
    if getattr(_library, f"Jxl{name}")(*arguments) != _SUCCESS:
        raise ValueError(f"libjxl's {name} failed")


@contextmanager
def _handle(kind: str) -> Iterator[c_void_p]:
    handle = c_void_p(getattr(_library, f"Jxl{kind}Create")(None))
    try:
        yield handle
    finally:
        getattr(_library, f"Jxl{kind}Destroy")(handle)


def _srgb(grey: bool) -> _Colour:
    _library.JxlColorEncodingSetToSRGB(byref(colour := _Colour()), grey)
    return colour


def _buffer(frame: np.ndarray) -> tuple[Any, c_void_p, c_size_t]:
    layout = _PixelFormat(np.atleast_3d(frame).shape[2], _SAMPLE_TYPES[frame.dtype.name])
    return byref(layout), c_void_p(frame.ctypes.data), c_size_t(frame.nbytes)


def _profile(decoder: c_void_p, info: BasicInfo) -> tuple[bytes | None, tuple[int, int] | None, bool]:
    """Return the decoded pixels' ICC profile and colour codes, and whether they are converted to sRGB."""
    colour, srgb, codes = _Colour(), _srgb(info.colours == 1), None
    if _library.JxlDecoderGetColorAsEncodedProfile(decoder, 0, byref(colour)) == _SUCCESS:
        same_primaries = info.colours == 1 or colour.primaries == srgb.primaries
        if same_primaries and (colour.white, colour.transfer) == (srgb.white, srgb.transfer):
            return None, None, False
        if colour.white == srgb.white:
            codes = srgb.primaries if info.colours == 1 else colour.primaries, colour.transfer
    elif not info.original_profile:  # a lossy picture with an arbitrary profile would come out linear
        _call("DecoderSetPreferredColorProfile", decoder, byref(srgb))
        return None, None, True
    _call("DecoderGetICCProfileSize", decoder, _OF_THE_PIXELS, byref(size := c_size_t()))
    profile = ctypes.create_string_buffer(size.value)
    _call("DecoderGetColorAsICCProfile", decoder, _OF_THE_PIXELS, profile, size)
    return profile.raw, codes, False


def decode(content: bytes, frames: np.ndarray | None = None) -> Description:
    """Read the headers. If `frames` is given, also decode into it, without applying the orientation."""
    info, icc, codes, converted, durations = BasicInfo(), None, None, False, []
    with _handle("Decoder") as decoder:
        _call(
            "DecoderSubscribeEvents",
            decoder,
            _BASIC_INFO | _COLOUR | _FRAME | _FULL_IMAGE * (frames is not None),
        )
        _call("DecoderSetKeepOrientation", decoder, 1)
        _call("DecoderSetUnpremultiplyAlpha", decoder, 1)
        _call("DecoderSetInput", decoder, content, c_size_t(len(content)))
        while (event := _library.JxlDecoderProcessInput(decoder)) != _SUCCESS:
            if event == _ERROR:
                raise ValueError("libjxl cannot decode it")
            if event == _MORE:
                raise EOFError
            if event == _BASIC_INFO:
                _call("DecoderGetBasicInfo", decoder, byref(info))
            elif event == _COLOUR:
                icc, codes, converted = _profile(decoder, info)
            elif event == _FRAME:
                _call("DecoderGetFrameHeader", decoder, header := _FrameHeader())
                durations.append(1000 * header[0] * info.seconds / (info.ticks or 1))
            elif event == _NEEDS_BUFFER and frames is not None:
                _call("DecoderSetImageOutBuffer", decoder, *_buffer(frames[len(durations) - 1]))
    shape = len(durations), info.height, info.width, info.colours + bool(info.alpha_bits)
    bits, others = 32 if info.exponent_bits else info.bits, info.extra_channels > bool(info.alpha_bits)
    return Description(
        shape, bits, info.orientation, others, icc, codes, converted, tuple(durations), info.plays
    )


def encode(
    frames: np.ndarray,
    bits: int,
    icc: bytes | None,
    codes: tuple[int, int],
    durations: tuple[float, ...],
    plays: int,
    quality: int,
) -> bytes:
    """Encode contiguous frames as a bare codestream. Quality 100 is lossless."""
    _library.JxlEncoderInitBasicInfo(byref(info := BasicInfo()))
    info.height, info.width, samples = np.atleast_3d(frames[0]).shape
    info.bits, info.exponent_bits = bits, np.finfo(frames.dtype).nexp if frames.dtype.kind == "f" else 0
    info.colours, info.original_profile = 3 if samples > 2 else 1, quality == 100 or bool(icc)
    if samples in (2, 4):
        info.extra_channels, info.alpha_bits, info.alpha_exponent_bits = 1, info.bits, info.exponent_bits
    info.animated, info.ticks, info.seconds, info.plays = len(frames) > 1, 1000, 1, plays
    with _handle("Encoder") as encoder:
        _call("EncoderSetBasicInfo", encoder, byref(info))
        if icc:
            _call("EncoderSetICCProfile", encoder, icc, c_size_t(len(icc)))
        else:
            colour = _srgb(samples < 3)
            colour.primaries, colour.transfer = codes
            _call("EncoderSetColorEncoding", encoder, byref(colour))
        settings = c_void_p(_library.JxlEncoderFrameSettingsCreate(encoder, None))
        choices = {_EFFORT_SETTING: EFFORT}
        if quality == 100:
            _call("EncoderSetFrameLossless", settings, 1)
            # Differences between the bits of floats of both signs overflow, which libjxl 0.13 refuses.
            if frames.dtype.kind == "f" and np.signbit(frames).any():
                choices = {_EFFORT_SETTING: _LEAST_HEEDING_EFFORT, **dict.fromkeys(_DIFFERENCING, 0)}
        else:
            distance = _library.JxlEncoderDistanceFromQuality(c_float(quality))
            _call("EncoderSetFrameDistance", settings, c_float(distance))
        for setting, choice in choices.items():
            _call("EncoderFrameSettingsSetOption", settings, setting, ctypes.c_int64(choice))
        for frame, duration in zip(frames, durations, strict=True):
            _library.JxlEncoderInitFrameHeader(header := _FrameHeader())
            # A frame of no duration would be a layer of the next.
            header[0] = max(round(duration), 1) * info.animated
            _call("EncoderSetFrameHeader", settings, header)
            _call("EncoderAddImageFrame", settings, *_buffer(frame))
        _library.JxlEncoderCloseInput(encoder)
        pieces, status, room = [], _MORE, ctypes.create_string_buffer(1 << 20)
        while status == _MORE:
            place, left = c_void_p(ctypes.addressof(room)), c_size_t(len(room))
            status = _library.JxlEncoderProcessOutput(encoder, byref(place), byref(left))
            pieces.append(room.raw[: len(room) - left.value])
        if status != _SUCCESS:
            raise InputError("libjxl cannot encode this picture; write a .png or .tif file")
    return b"".join(pieces)
