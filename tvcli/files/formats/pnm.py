"""Netpbm's PBM, PGM, PPM and PAM, with their stored counts, and PFM. Concatenated pictures are frames."""

from __future__ import annotations

import io
import math
import re
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import netpbmfile
import numpy as np

from tvcli.files.image import Header, Image, Metadata, plain_layout, plain_shape
from tvcli.files.input import InputFile
from tvcli.files.provenance import split_comment
from tvcli.files.strided import native, native_type

# Headers are delimited here: netpbmfile fails on long or indented comments, and on PFM data that opens with \n.
_HEADER = re.compile(
    rb"(?:P[14](?:%(gap)s\d++){2}|P[2356](?:%(gap)s\d++){3}|P[Ff](?:%(gap)s[-+.\deE]++){3})(?:#[^\r\n]*+)?\s"
    rb"|P7\s(?:[^\n]*+\n){1,1000}?ENDHDR\r?\n" % {b"gap": rb"(?:\s|#[^\r\n]*+)++"}
)
_CUT_HEADER = re.compile(rb"P7(?!.*ENDHDR\s)[\s -~]*+|P.(?:[\s\d.+-]|#[^\r\n]*+)*+", re.DOTALL)
_NEXT = re.compile(rb"\s*(?=P[1-7Ff][\s#])")
_COMMENT = re.compile(rb"#([^\r\n]*)")
_PIECE = re.compile(rb"\d.{0,65536}+\d*", re.DOTALL)  # of text, with no number cut in two
_PLAIN, _PLAIN_RASTER = ("P1", "P2", "P3"), re.compile(rb"(?:[\d\s]++|#[^\r\n]*+)*+")


class _StoredFrame(NamedTuple):
    header: bytes  # a word to a line, without comments
    raster: slice


class _Netpbm:
    """A file cut into frames that fit its length. netpbmfile would take a second header for samples."""

    def __init__(self, source: InputFile) -> None:
        self.source, self.content = source, source.read()
        self.stated, frame = self._locate(0)
        self.frames = [frame]
        while following := _NEXT.match(self.content, self.frames[-1].raster.stop):
            stated, frame = self._locate(following.end())
            if _kind(stated) != _kind(self.stated):
                raise source.refusal("it holds pictures of different sizes or types; split it with pamsplit")
            self.frames.append(frame)
        self.shape = plain_shape(len(self.frames), self.stated.height, self.stated.width, self.stated.depth)
        self.dtype = native_type(self.stated.dtype)

    def _locate(self, start: int) -> tuple[netpbmfile.NetpbmFile, _StoredFrame]:
        source, content = self.source, self.content
        unreadable = source.damaged("its header is unreadable")
        if not (found := _HEADER.match(content, start)):
            raise source.truncated() if _CUT_HEADER.fullmatch(content, start) else unreadable
        header, end = b"\n".join([*_COMMENT.sub(b" ", found[0]).split(), b""]), found.end()
        if header.startswith(b"P7"):  # netpbmfile takes only one word after TUPLTYPE
            fields = re.findall(rb"(?:WIDTH|HEIGHT|DEPTH|MAXVAL|TUPLTYPE)\n\w+\n", header)
            header = b"".join([b"P7\n", *fields, b"ENDHDR\n"])
        try:
            stated = netpbmfile.NetpbmFile(io.BytesIO(header))
        except ValueError:
            raise unreadable from None
        width, height, depth = stated.width, stated.height, stated.depth
        if depth < 1 or not (stated.dtype.kind == "f" or 0 < stated.maxval < 65536):
            raise unreadable
        if stated.magicnumber in _PLAIN:
            text = _PLAIN_RASTER.match(content, end)
            stop = text.end() if text else end
            source.check_claim(width, height, width * height * depth, stop - end)
            return stated, _StoredFrame(header, slice(end, stop))
        size = height * (
            -(-width // 8) if stated.magicnumber == "P4" else width * depth * stated.dtype.itemsize
        )
        # Headers written in Windows' text mode end in two characters.
        end += content[end - 1 : end + 1] == b"\r\n" and len(content) - end == size + 1
        source.check_claim(width, height, size, len(content) - end)
        return stated, _StoredFrame(header, slice(end, end + size))

    def decode(self, frame: _StoredFrame) -> np.ndarray:
        raster = self.content[frame.raster]
        if self.stated.magicnumber in _PLAIN:
            return self._decode_text(_COMMENT.sub(b" ", raster))
        samples = _samples(frame.header, raster)
        return samples[::-1] if samples.dtype.kind == "f" else samples  # PFM's rows run upwards

    def _decode_text(self, text: bytes) -> np.ndarray:
        """A piece at a time, each as a row: netpbmfile needs 70 bytes a number, and would drop a surplus."""
        stated, rows, misfit = self.stated, [], self.source.damaged("its numbers do not fit its header")
        bits = stated.magicnumber == "P1"  # they need no blanks between them
        for piece in _PIECE.findall(text):
            if bits and re.search(rb"[2-9]", piece):
                raise misfit
            if bits:
                digits = b"".join(piece.split())
                rows.append(_samples(b"P1 %d 1\n" % len(digits), digits))
            else:
                rows.append(_samples(b"P2 %d 1 %d\n" % (len(piece.split()), stated.maxval), piece))
        surplus = sum(row.size for row in rows) - stated.width * stated.height * stated.depth
        if surplus < 0:
            raise self.source.truncated()
        samples = np.concatenate(rows, None)
        if surplus or samples.max() > stated.maxval:
            raise misfit
        return samples


def _samples(header: bytes, raster: bytes) -> np.ndarray:
    netpbm = netpbmfile.NetpbmFile(io.BytesIO(header + raster))
    netpbm.dataoffset = len(header)
    return netpbm.asarray()


def _kind(stated: netpbmfile.NetpbmFile) -> tuple[object, ...]:
    return stated.magicnumber, stated.shape, stated.dtype, stated.maxval, stated.tupltype


def peek(source: InputFile) -> Header:
    netpbm = source.parsed(_Netpbm)
    return netpbm.shape, netpbm.dtype


def read(source: InputFile, lazy: bool) -> Image:
    netpbm = source.parsed(_Netpbm)
    stated = netpbm.stated
    layout = plain_layout(netpbm.shape, netpbm.dtype, "T" * (len(netpbm.frames) > 1))
    source.check_limit(netpbm.shape, layout.axes)
    pixels = native(np.stack([netpbm.decode(frame) for frame in netpbm.frames])).reshape(netpbm.shape)
    if pixels.dtype.kind == "f":
        return Image(pixels, layout, "pfm")
    if stated.maxval == 1:  # PBM's 1 is black
        pixels = native(pixels == 0 if stated.dtype.kind == "b" else pixels > 0)
    else:
        layout = replace(layout, full_scale=float(stated.maxval))
    if stated.tupltype.startswith("CMYK") and stated.depth in (4, 5):
        layout = replace(layout, colour="cmyk", alpha=stated.depth == 5)
    elif stated.depth > 4:
        layout = replace(layout, colour="bands")
    notes = [note.strip() for note in _COMMENT.findall(netpbm.content[: netpbm.frames[0].raster.start])]
    format = "pam" if stated.magicnumber == "P7" else "pnm"
    provenance, comment = split_comment(b"\n".join(notes))
    return Image(pixels, layout, format, Metadata(comment=comment, provenance=provenance))


def write(file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    frames, format, full_scale = image.frames(), image.format, image.layout.full_scale
    coloured = frames.ndim > 3
    if format == "pfm":  # netpbmfile refuses to write floats
        file.write(f"P{'fF'[coloured]}\n{frames.shape[2]} {frames.shape[1]}\n-1.0\n".encode())
        file.write(frames[0, ::-1].astype("<f4").tobytes())
        return []
    magic: netpbmfile.netpbmfile.MagicNumber = "P7" if format == "pam" else "P6" if coloured else "P5"
    maxval = max(min(math.ceil(full_scale), np.iinfo(frames.dtype).max), int(frames.max()), 2)
    if format == "pbm" and not coloured and ((frames == 0) | (frames == full_scale)).all():
        frames, magic, maxval = frames == 0, "P4", 1
    texts = (image.metadata.provenance or "").encode(), image.metadata.comment or b""
    notes = [b"# " + line for text in texts for line in text.splitlines()]
    for frame in frames:
        still = io.BytesIO()
        netpbmfile.imwrite(still, frame, magicnumber=magic, maxval=maxval)
        # netpbmfile would cut the comment to 66 ASCII characters. Simple readers want the usual three lines.
        still.seek(0)
        first, *numbers = still.readline().split()
        lines = [first, *notes, b" ".join(numbers[:2]), *numbers[2:]]
        file.writelines([*(line + b"\n" for line in lines if line), still.read()])
    if (format, magic) in (("pbm", "P5"), ("pbm", "P6"), ("pgm", "P6")):
        what, written = ("colour", "PPM") if coloured else ("greys", "PGM")
        return [f"{format.upper()} cannot hold {what}, so the file's content is {written}"]
    return []
