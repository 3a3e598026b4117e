"""Netpbm's PBM, PGM, PPM and PAM, with their stored counts, and PFM. Concatenated pictures are frames."""

from __future__ import annotations

import io
import math
import re
import string
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import netpbmfile
import numpy as np

from tvcli.files.formats.picture import Picture
from tvcli.files.image import Image, Metadata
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
_PLAIN, _PLAIN_RASTER = ("P1", "P2", "P3"), re.compile(rb"(?:[\d\s]++|#[^\r\n]*+)*+")


class _StoredFrame(NamedTuple):
    header: bytes  # a word to a line, without comments
    raster: slice


class _Netpbm(Picture):
    """A file cut into frames that fit its length. netpbmfile would take a second header for samples."""

    def __init__(self, source: InputFile) -> None:
        self.content = source.read()
        first, frame = _locate(source, self.content, 0)
        self.stated, self.frames = first, [frame]
        while following := _NEXT.match(self.content, frame.raster.stop):
            stated, frame = _locate(source, self.content, following.end())
            if _kind(stated) != _kind(first):
                raise source.refusal("it holds pictures of different sizes or types; split it with pamsplit")
            self.frames.append(frame)
        notes = [note.strip() for note in _COMMENT.findall(self.content, 0, self.frames[0].raster.start)]
        provenance, comment = split_comment(b"\n".join(notes))
        sides = len(self.frames), first.height, first.width, first.depth
        super().__init__(sides, native_type(first.dtype), Metadata(comment=comment, provenance=provenance))

    def decode(self, source: InputFile) -> Image:
        stated, layout = self.stated, self.layout
        decode = self._decode_text if stated.magicnumber in _PLAIN else self._decode_binary
        pixels = native(np.stack([decode(frame) for frame in self.frames]))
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
        return Image(pixels, layout, "pam" if stated.magicnumber == "P7" else "pnm", self.metadata)

    def _decode_binary(self, frame: _StoredFrame) -> np.ndarray:
        netpbm = netpbmfile.NetpbmFile(io.BytesIO(frame.header + self.content[frame.raster]))
        netpbm.dataoffset = len(frame.header)
        samples = netpbm.asarray()
        return samples[::-1] if samples.dtype.kind == "f" else samples  # PFM's rows run upwards

    def _decode_text(self, frame: _StoredFrame) -> np.ndarray:
        """Parse the numbers with NumPy. netpbmfile needs 70 bytes for each, and would drop a surplus."""
        text = _COMMENT.sub(b" ", self.content[frame.raster]).strip()
        if self.stated.magicnumber == "P1":  # its digits need no blanks between them
            numbers = np.frombuffer(text.translate(None, string.whitespace.encode()), np.uint8) - ord("0")
        else:
            numbers = np.fromstring(text, np.float32, sep=" ")  # a small integer type would wrap around
        surplus = numbers.size - math.prod(self.sides[1:])
        if surplus < 0:
            raise EOFError
        if surplus or numbers.max() > self.stated.maxval:
            raise ValueError("its numbers do not fit its header")
        return numbers.astype(self.dtype)


peek, read = _Netpbm.peek, _Netpbm.read


def _locate(source: InputFile, content: bytes, start: int) -> tuple[netpbmfile.NetpbmFile, _StoredFrame]:
    """Parse the header that begins here, and find its raster."""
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
    size = height * (-(-width // 8) if stated.magicnumber == "P4" else width * depth * stated.dtype.itemsize)
    # Headers written in Windows' text mode end in two characters.
    end += content[end - 1 : end + 1] == b"\r\n" and len(content) - end == size + 1
    source.check_claim(width, height, size, len(content) - end)
    return stated, _StoredFrame(header, slice(end, end + size))


def _kind(stated: netpbmfile.NetpbmFile) -> tuple[object, ...]:
    return stated.magicnumber, stated.shape, stated.dtype, stated.maxval, stated.tupltype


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
