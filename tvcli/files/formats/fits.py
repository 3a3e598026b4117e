"""FITS, with Astropy's headers. The first image is the picture, and the other HDUs are copied byte for byte."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from tvcli.files.formats import volume as volumes
from tvcli.files.formats.fits_cards import (
    AXES_CARD,
    TYPES,
    arrangement_of,
    axis_numbers,
    history_of,
    packing_of,
    spacing_of,
    stated_sides,
)
from tvcli.files.formats.fits_checksum import NO_CHECKSUM, checksum, ones_complement_sum
from tvcli.files.formats.quiet import quiet
from tvcli.files.formats.volume import Draft, Packing, Volume
from tvcli.files.image import Image, Metadata, in_order
from tvcli.files.input import InputFile
from tvcli.files.provenance import as_cards
from tvcli.files.units import is_length
from tvcli.layout import Window
from tvcli.records import record

_RECORD, _HISTORY_WIDTH = 2880, 72
_STORAGE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|BSCALE|BZERO|BLANK|Z?DATASUM|(CHECK|ZHECK)SUM"
)
_COUNTS, _LARGEST_COUNT = ("NAXIS", "ZNAXIS", "TFIELDS"), 999
_HELD_BYTES = 1 << 23  # other HDUs that are larger stay in their file until they are copied


@record
class Surroundings:
    """What a FITS file holds beside the picture's samples."""

    header: str
    source: InputFile  # holds the other HDUs
    before: range  # their bytes in it
    after: range
    hdus: int
    name: str  # of the picture's HDU

    def describe(self) -> str:
        return f"{self.name} of {self.hdus}, {len(self.header.rstrip()) // 80} cards"

    def copy(self, span: range, file: BinaryIO) -> None:
        if span:
            file.writelines(self._pieces(span))
            file.write(bytes(-len(span) % _RECORD))

    def _pieces(self, span: range) -> Iterator[bytes]:
        with self.source.decoding(), volumes.opened(self.source) as stored:
            stored.seek(span.start)
            for position in span[:: 1 << 20]:
                yield stored.read(min(1 << 20, span.stop - position))


def _hdus(file: BinaryIO) -> Any:
    return fits.open(file, memmap=False, do_not_scale_image_data=True, ignore_missing_simple=True)


def _check_counts(source: InputFile, file: BinaryIO) -> None:
    """Refuse a count of axes or columns that FITS forbids, before Astropy loops over it."""
    position = 0
    while True:
        try:
            file.seek(position)
            header = fits.Header.fromfile(file)
            counts = [(card.keyword, card.value) for card in header.cards if card.keyword in _COUNTS]
        except Exception:  # the end, or a fault that is named when the HDU is read
            return
        for keyword, count in counts:
            if not (isinstance(count, int) and 0 <= count <= _LARGEST_COUNT):
                raise source.damaged(f"{keyword} is {count}, and must be from 0 to {_LARGEST_COUNT}")
        if header.get("GROUPS") and header.get("NAXIS1") == 0:  # random groups have no first axis
            header["NAXIS1"] = 1
        position = file.tell() + max(header.data_size_padded, 0)


def open_image(source: InputFile) -> Image:
    with quiet(), volumes.opened(source) as file:
        if (size := file.seek(0, io.SEEK_END)) < _RECORD:
            raise source.truncated()
        _check_counts(source, file)
        file.seek(0)
        hdus = _hdus(file)
        spans: list[Any] = []
        for hdu in hdus:  # one at a time, since a false size sends the search for the next astray
            if not hasattr(hdu, "fileinfo"):
                raise source.damaged(f"the header of HDU {len(spans)} does not conform to FITS")
            spans.append(place := hdu.fileinfo())
            if place["datSpan"] < 0:
                raise source.damaged("an HDU has a negative size")
            if place["datLoc"] + place["datSpan"] - _RECORD >= size:  # the last padding is often missing
                raise source.truncated()
        ends = [min(place["datLoc"] + place["datSpan"], size) for place in spans]
        file.seek(ends[-1])
        if (rest := file.read(8)) and b"XTENSION".startswith(rest):
            raise source.truncated()
        images = [index for index, hdu in enumerate(hdus) if hdu.is_image and len(hdu.shape) > 1 and hdu.size]
        images = [index for index in images if not isinstance(hdus[index], fits.GroupsHDU)]
        if not images:
            raise source.refusal("it holds no image, only tables or spectra; give a FITS file with an image")
        index = next((index for index in images if hdus[index].name == "SCI"), images[0])
        header, place = hdus[index].header, spans[index]
        tiled, packing = isinstance(hdus[index], fits.CompImageHDU), packing_of(header)
        held = math.inf if tiled else size - place["datLoc"]
        volumes.check_sides(source, stated_sides(header), packing.stored.itemsize, held)
        axes, shape, order = arrangement_of(header)
        if "?" in axes:
            raise source.refusal(
                f"an array of shape {stated_sides(header)} is not a picture; give 2 to 5 axes"
            )
        name = f"HDU {index}" + f" ({hdus[index].name})" * bool(hdus[index].name)
        before, after = range(place["hdrLoc"]), range(ends[index], ends[-1])
        others = Surroundings(header.tostring(), source, before, after, len(hdus), name)
        if len(before) + len(after) <= _HELD_BYTES:
            content = io.BytesIO()
            others.copy(before, content)
            others.copy(after, content)
            kept = InputFile(content.getvalue(), source.name)
            others = replace(others, source=kept, after=range(len(before), kept.size))
        spacing, unit = spacing_of(header)
        cautions = [f"of its {len(images)} images, only {name} was processed"] * (len(images) > 1)
        rows = str(header.get("ROWORDER")).strip().upper()
        metadata = Metadata(
            fits=others,
            unit=unit,
            provenance=history_of(header)[0],
            cautions=tuple(cautions),
            mosaic="BAYERPAT" in header and len(shape) == 2 and min(shape) > 1,
            row_order=rows if rows in ("BOTTOM-UP", "TOP-DOWN") else "",
        )
    volume = Volume(place["datLoc"], shape, order, packing)
    windows = volume.windows(source)
    if tiled:
        windows = replace(windows, read=partial(_decompress, volume, index), whole_only=True)
    return Image(windows, volume.layout(axes, spacing), "fits", metadata)


def _decompress(volume: Volume, index: int, source: InputFile, window: Window) -> np.ndarray:
    with quiet(), volumes.opened(source) as file:
        values = volume.packing.unpack(_hdus(file)[index].data.reshape(volume.array.shape))
    return np.ascontiguousarray(values.transpose(np.argsort(volume.order))[window])


def write(file: BinaryIO, image: Image, quality: int | None) -> list[str]:
    if image.format != "fits.fz":
        return volumes.write(_begin, file, image, quality)
    # Astropy compresses the stored numbers, without loss, and its table's header takes the picture's cards.
    header, draft = _describe(image, image.dtype)
    if header["BITPIX"] == 64:
        warning = "64-bit integers were left uncompressed, since CFITSIO cannot unpack such tiles"
        return [warning, *volumes.write(_begin, file, image, quality)]
    plain, packed = io.BytesIO(), io.BytesIO()
    draft.put(plain, (), image.array())
    _add_extremes(header, draft.volume, plain)
    numbers = np.frombuffer(plain.getbuffer(), draft.volume.packing.stored).reshape(stated_sides(header))
    method = "GZIP_2" if numbers.dtype.kind == "f" else "RICE_1"
    with quiet():
        tiles = fits.CompImageHDU(numbers, compression_type=method, quantize_level=0)
        fits.HDUList([fits.PrimaryHDU(), tiles]).writeto(packed)
        packed.seek(_RECORD)
        table = fits.Header.fromfile(packed)
        if "EXTNAME" in header:
            table.remove("EXTNAME", ignore_missing=True)
        for card in header.cards[3 + header["NAXIS"] :]:
            if card.keyword not in ("PCOUNT", "GCOUNT", "EXTEND"):
                table.append(card, useblanks=False, end=True)
    others = image.metadata.fits
    if others and others.before:
        others.copy(others.before, file)
    else:
        file.write(packed.getbuffer()[:_RECORD])
    start = file.tell()
    file.write(_text(table))
    file.write(packed.read())
    _close_hdu(file, table, start, others)
    return draft.warnings


def _begin(file: BinaryIO, image: Image, dtype: np.dtype) -> Draft:
    header, draft = _describe(image, dtype)
    if others := image.metadata.fits:
        others.copy(others.before, file)
    start = file.tell()
    file.write(_text(header))
    volume = replace(draft.volume, offset=file.tell())
    return replace(draft, volume=volume, finish=partial(_finish, header, start, volume, others))


def _describe(image: Image, dtype: np.dtype) -> tuple[Any, Draft]:
    """Build the header of the picture's HDU, and decide how its samples are stored."""
    metadata, others = image.metadata, image.metadata.fits
    with quiet():
        given = fits.Header.fromstring(others.header) if others else None
        if given is not None and arrangement_of(given)[1] == image.shape:
            order, packing = arrangement_of(given)[2], packing_of(given)
        else:
            (given, order), packing = _new_header(image), None
        angular = "CTYPE1" in given and not is_length(given.get("CUNIT1"))
        if metadata.respaced and not angular:
            _state_spacing(given, image, axis_numbers(given))
        if not (packing and packing.scaled and packing.dtype == dtype and not metadata.unpacked):
            packing = _plain_packing(dtype, image.nodata)
        extension, sides = bool(others and others.before), stated_sides(given)[::-1]
        cards: list[Any] = [("XTENSION", "IMAGE") if extension else ("SIMPLE", True)]
        cards += [("BITPIX", 8 * packing.stored.itemsize * (-1 if packing.stored.kind == "f" else 1))]
        cards += [("NAXIS", len(sides)), *((f"NAXIS{number}", side) for number, side in enumerate(sides, 1))]
        cards += [("PCOUNT", 0), ("GCOUNT", 1)] * extension
        if packing.scaled:  # as they were written, to the last digit
            cards += [given.cards[keyword] for keyword in ("BSCALE", "BZERO") if keyword in given]
        elif packing.offset:
            cards += [("BSCALE", 1), ("BZERO", int(packing.offset))]
        cards += [("BLANK", packing.blank)] * (packing.blank is not None)
        earlier, untrue = history_of(given)[1], ["BUNIT"] * metadata.rescaled + ["EXTEND"] * extension
        cards += [
            card
            for index, card in enumerate(given.cards)
            if not (_STORAGE.fullmatch(card.keyword) or card.keyword in untrue or index in earlier)
        ]
        cards += [("HISTORY", piece) for piece in as_cards(metadata.provenance, _HISTORY_WIDTH)]
        header = fits.Header([*cards, ("CHECKSUM", NO_CHECKSUM), ("DATASUM", "0")])
    volume = Volume(0, image.shape, order, packing)
    unsaved = ["the voxel size from --spacing was not saved, since it would contradict the world coordinates"]
    return header, Draft(
        volume, unsaved * (metadata.respaced and angular), nan_for=image.nodata if dtype.kind == "f" else None
    )


def _plain_packing(dtype: np.dtype, nodata: float | None) -> Packing:
    """Store integers with an offset where needed, since FITS has only unsigned bytes and signed words."""
    if dtype.kind == "f":
        return Packing(dtype.newbyteorder(">"))
    stored = np.dtype(TYPES[8 * dtype.itemsize])
    offset = np.iinfo(dtype).min - np.iinfo(stored).min
    return Packing(stored, 1, offset, None if nodata is None else int(nodata) - offset)


def _new_header(image: Image) -> tuple[Any, tuple[int, ...]]:
    """Make a header for a picture from another format. Also return the order in which its axes are stored."""
    order = in_order(image.axes, "TCSZYX")
    header = fits.Header([("NAXIS", len(order))])
    for number, axis in enumerate(reversed(order), 1):
        header[f"NAXIS{number}"] = image.shape[axis]
        _state_spacing(header, image, {image.axes[axis]: number})
    if image.metadata.row_order:
        header["ROWORDER"] = image.metadata.row_order
    letters = "".join(image.axes[axis] for axis in order if image.shape[axis] > 1 or image.axes[axis] in "YX")
    if "".join(axis_numbers(header)) != letters:
        header[AXES_CARD] = letters, "the axes, slowest first"
    return header, order


def _state_spacing(header: Any, image: Image, numbers: dict[str, int]) -> None:
    unit = image.metadata.unit
    for axis, number in numbers.items():
        if step := image.spacing.get(axis):
            header[f"CDELT{number}"] = math.copysign(step, header.get(f"CDELT{number}", 1))
            if is_length(unit):
                header[f"CUNIT{number}"] = "Angstrom" if unit == "Å" else unit


def _text(header: Any) -> bytes:
    with quiet():
        return str(header.tostring()).encode("ascii", "replace")


def _add_extremes(header: Any, volume: Volume, file: BinaryIO) -> None:
    """Bring DATAMIN and DATAMAX up to date, if the header has them."""
    if "DATAMIN" in header or "DATAMAX" in header:
        valid = (part[np.isfinite(part) & (part != volume.packing.nodata)] for part in volume.parts(file))
        ends = [end.item() for part in valid if part.size for end in (part.min(), part.max())] or [0]
        for keyword, value in (("DATAMIN", min(ends)), ("DATAMAX", max(ends))):
            if keyword in header:
                with quiet():
                    header[keyword] = value


def _finish(header: Any, start: int, volume: Volume, others: Surroundings | None, file: BinaryIO) -> None:
    _add_extremes(header, volume, file)
    file.seek(volume.end)
    file.write(bytes(-volume.end % _RECORD))
    _close_hdu(file, header, start, others)


def _close_hdu(file: BinaryIO, header: Any, start: int, others: Surroundings | None) -> None:
    """Append the later HDUs, then write this one's checksums. The file must be at the end of this HDU."""
    end, length = file.tell(), len(_text(header))
    if others:
        others.copy(others.after, file)
    header["DATASUM"] = str(data_sum := ones_complement_sum(file, start + length, end))
    header["CHECKSUM"] = checksum(ones_complement_sum(io.BytesIO(_text(header)), 0, length), data_sum)
    file.seek(start)
    file.write(_text(header))


create = partial(volumes.create, _begin)
