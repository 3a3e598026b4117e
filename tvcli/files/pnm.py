"""Netpbm's PBM, PGM, PPM and PAM, with their stored counts, and PFM. Concatenated pictures are frames."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np

from tvcli.files.picture import Header, Metadata, Picture, plain_layout, plain_shape
from tvcli.files.raw import native
from tvcli.files.source import Source

_GAP = rb"(?:\s|#[^\r\n]*+)++"
_SIZE = _GAP + rb"(?P<WIDTH>\d+)" + _GAP + rb"(?P<HEIGHT>\d+)"
_HEADERS = [
    re.compile(rb"P[14]" + _SIZE + rb"(?:#[^\r\n]*+)?\s"),
    re.compile(rb"P[2356]" + _SIZE + _GAP + rb"(?P<MAXVAL>\d+)(?:#[^\r\n]*+)?\s"),
    re.compile(rb"P[Ff]" + _SIZE + _GAP + rb"(?P<SCALE>[-+.\deE]+)\s"),
    re.compile(rb"P7\s(?:[^\n]*+\n){1,1000}?ENDHDR\r?\n"),
]
_CUT_HEADER = re.compile(rb"P7(?!.*ENDHDR\s)[\s -~]*+|P.(?:[\s\d.+-]|#[^\r\n]*+)*+", re.DOTALL)
_PAM_FIELD = re.compile(rb"^\s*(WIDTH|HEIGHT|DEPTH|MAXVAL|TUPLTYPE)[ \t]+(\w+)", re.MULTILINE)
_NEXT = re.compile(rb"\s*(?=P[1-7Ff][\s#])")
_COMMENT = re.compile(rb"#([^\r\n]*)")
_PLAIN_RASTER = re.compile(rb"(?:[\d\s]++|#[^\r\n]*+)*+")


class _Frame(NamedTuple):
    magic: str
    shape: tuple[int, int, int]
    stored: np.dtype
    maxval: int
    tuple_type: str


class _Netpbm:
    """A file whose headers have been checked against its length."""

    def __init__(self, source: Source) -> None:
        self.source, self.content = source, source.read()
        self.frame, raster = self._parse(0)
        self.rasters = [raster]
        while following := _NEXT.match(self.content, self.rasters[-1].stop):
            frame, raster = self._parse(following.end())
            if frame != self.frame:
                raise source.refusal("it holds pictures of different sizes or types; split it with pamsplit")
            self.rasters.append(raster)
        self.shape = plain_shape(len(self.rasters), *self.frame.shape)
        self.dtype = self.frame.stored.newbyteorder("=")

    def _parse(self, start: int) -> tuple[_Frame, slice]:
        source, content = self.source, self.content
        header = next(filter(None, (pattern.match(content, start) for pattern in _HEADERS)), None)
        if header is None:
            cut = _CUT_HEADER.fullmatch(content, start)
            raise source.truncated() if cut else source.damaged("its header is unreadable")
        magic, end = header[0][:2].decode(), header.end()
        fields = header.groupdict() or {key.decode(): value for key, value in _PAM_FIELD.findall(header[0])}
        width, height, maxval = (int(fields.get(name, 1)) for name in ("WIDTH", "HEIGHT", "MAXVAL"))
        samples = int(fields.get("DEPTH", 3 if magic in ("P3", "P6", "PF") else 1))
        if not 0 < maxval < 65536 or samples < 1 or not {"WIDTH", "HEIGHT"} <= fields.keys():
            raise source.damaged("its header is unreadable")
        stored: np.dtype = np.dtype(">u2" if maxval > 255 else "u1")
        if "SCALE" in fields:
            stored = np.dtype("<f4" if float(fields["SCALE"]) < 0 else ">f4")
        frame = _Frame(magic, (height, width, samples), stored, maxval, fields.get("TUPLTYPE", b"").decode())
        if magic in ("P1", "P2", "P3"):
            text = _PLAIN_RASTER.match(content, end)
            stop = text.end() if text else end
            source.check_claim(width, height, math.prod(frame.shape), stop - end)
            return frame, slice(end, stop)
        size = height * (-(-width // 8) if magic == "P4" else width * samples * stored.itemsize)
        # Headers written in Windows' text mode end in two characters.
        end += content[end - 1 : end + 1] == b"\r\n" and len(content) - end == size + 1
        source.check_claim(width, height, size, len(content) - end)
        return frame, slice(end, end + size)

    def decode(self, place: slice) -> np.ndarray:
        (magic, shape, stored, _, _), raster = self.frame, memoryview(self.content)[place]
        if magic == "P4":
            return np.unpackbits(np.frombuffer(raster, np.uint8).reshape(shape[0], -1), 1, shape[1]).reshape(
                shape
            )
        if magic not in ("P1", "P2", "P3"):
            samples = np.frombuffer(raster, stored).reshape(shape)
            return samples[::-1] if stored.kind == "f" else samples
        text = _COMMENT.sub(b" ", raster).strip()
        if magic == "P1":  # its digits need no blanks between them
            numbers = np.frombuffer(b"".join(text.split()), np.uint8) - np.int64(ord("0"))
        else:
            numbers = np.fromstring(text, np.int64, sep=" ")
        if numbers.size < math.prod(shape):
            raise self.source.truncated()
        if numbers.size > math.prod(shape) or numbers.max() > self.frame.maxval:
            raise self.source.damaged("its numbers do not fit its header")
        return numbers.astype(self.dtype).reshape(shape)


def peek(source: Source) -> Header:
    netpbm = _Netpbm(source)
    return netpbm.shape, netpbm.dtype


def read(source: Source, lazy: bool) -> Picture:
    netpbm = _Netpbm(source)
    magic, (_, _, samples), stored, maxval, tuple_type = netpbm.frame
    layout = plain_layout(netpbm.shape, netpbm.dtype, "T" * (len(netpbm.rasters) > 1))
    source.check_limit(netpbm.shape, layout.axes)
    pixels = native(np.stack([netpbm.decode(raster) for raster in netpbm.rasters])).reshape(netpbm.shape)
    if stored.kind == "f":
        return Picture(pixels, layout, "pfm")
    if maxval == 1:
        pixels = native(pixels == 0 if magic in ("P1", "P4") else pixels > 0)
    else:
        layout = replace(layout, full_scale=float(maxval))
    if tuple_type.startswith("CMYK") and samples in (4, 5):
        layout = replace(layout, colour="cmyk", alpha=samples == 5)
    elif samples > 4:
        layout = replace(layout, colour="bands")
    notes = [note.strip() for note in _COMMENT.findall(netpbm.content[: netpbm.rasters[0].start])]
    return Picture(
        pixels, layout, "pam" if magic == "P7" else "pnm", Metadata(comment=b"\n".join(notes) or None)
    )


def write(file: BinaryIO, picture: Picture, quality: int | None) -> list[str]:
    pixels, layout, format = picture.array(), picture.layout, picture.format
    frames = pixels if "T" in layout.axes else pixels[None]
    height, width, samples = np.atleast_3d(frames[0]).shape
    notes = b"".join(b"# " + line + b"\n" for line in (picture.metadata.comment or b"").splitlines())
    warnings = []
    if format == "pfm":
        header, rasters = f"P{'fF'[samples > 1]}\n{width} {height}\n-1.0\n", frames[:, ::-1].astype("<f4")
    elif format == "pbm" and samples == 1 and ((pixels == 0) | (pixels == layout.full_scale)).all():
        header, rasters = f"P4\n{width} {height}\n", np.packbits(frames == 0, -1)
    else:
        maxval = max(min(math.ceil(layout.full_scale), np.iinfo(pixels.dtype).max), int(pixels.max()), 2)
        rasters = frames.astype(">u2" if maxval > 255 else "u1", copy=False)
        header = f"P{5 + (samples > 1)}\n{width} {height}\n{maxval}\n"
        if format == "pam":
            kind = {"grey": "GRAYSCALE", "rgb": "RGB"}[layout.colour] + "_ALPHA" * layout.alpha
            header = f"P7\nWIDTH {width}\nHEIGHT {height}\nDEPTH {samples}\nMAXVAL {maxval}\nTUPLTYPE {kind}\nENDHDR\n"
        elif format == "pbm" or (format == "pgm" and samples > 1):
            what, written = ("colour", "PPM") if samples > 1 else ("greys", "PGM")
            warnings.append(f"{format.upper()} cannot hold {what}, so the file's content is {written}")
    for raster in rasters:
        file.write(header[:3].encode() + notes * (format != "pfm") + header[3:].encode())
        file.write(np.ascontiguousarray(raster).data)
    return warnings
