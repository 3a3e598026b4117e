"""MRC and CCP4 maps and image stacks, with mrcfile's definition of the header."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from mrcfile import utils
from mrcfile.dtypes import HEADER_DTYPE

from tvcli.files.formats import volume as volumes
from tvcli.files.formats.volume import Draft, Packing, Volume
from tvcli.files.image import Image, Metadata, in_order
from tvcli.files.input import InputFile
from tvcli.files.provenance import as_cards, find_in_cards
from tvcli.files.units import in_one_unit, length_factor

_SIZE, _LABELS, _LABEL_WIDTH = HEADER_DTYPE.itemsize, 10, 80
_REAL_MODES = (0, 1, 2, 6, 12)
_IMAGES, _VOLUME, _VOLUMES = 0, 1, 401  # space groups
_IMOD_STAMP, _IMOD_PLACE = 1146047817, 152  # flags follow the stamp, and the first says that bytes are signed


def _header(block: bytes) -> Any:
    """Parse the header in the byte order that gives a valid mode and axes, since many stamps are wrong."""
    little, big = (
        np.frombuffer(bytearray(block[:_SIZE]), HEADER_DTYPE.newbyteorder(order)) for order in "<>"
    )
    sensible = 0 <= little["mode"][0] < 256 and 0 <= little["mapc"][0] < 256
    return (little if sensible else big).reshape(()).view(np.recarray)


def _has_unsigned_bytes(header: Any) -> bool:
    stamp, flags = np.frombuffer(header.tobytes(), header.dtype["mode"], 2, _IMOD_PLACE)
    return bool(stamp == _IMOD_STAMP and not flags & 1)


def _sides(header: Any) -> dict[str, int]:
    """Read the length of each axis. Space group 0 is a stack of separate images, so its sections are T."""
    sections = int(header.nz)
    if utils.spacegroup_is_volume_stack(header.ispg) and header.mz > 0 and not sections % header.mz:
        frames = {"T": sections // int(header.mz), "Z": int(header.mz)}
    else:
        frames = {"T" if header.ispg == _IMAGES else "Z": sections}
    return {axis: side for axis, side in frames.items() if side != 1} | {
        "Y": int(header.ny),
        "X": int(header.nx),
    }


def _as_images(header: Any) -> None:
    """Make a volume's header that of a stack of separate images."""
    if not utils.spacegroup_is_volume_stack(header.ispg):
        header.cella.z /= max(header.mz, 1)
        header.ispg, header.mz = _IMAGES, 1


def _cell_axes(header: Any) -> dict[str, str]:
    """Map X, Y and Z to the unit cell's axes, which the header may list in any order."""
    along = [int(header.mapc), int(header.mapr), int(header.maps)]
    along = along if sorted(along) == [1, 2, 3] else [1, 2, 3]
    return {axis: "xyz"[index - 1] for axis, index in zip("XYZ", along, strict=True)}


def _labels(header: Any) -> list[str]:
    return [
        label.decode("latin-1").rstrip()
        for label in header.label[: max(int(header.nlabl), 0)]
        if label.strip()
    ]


def open_image(source: InputFile) -> Image:
    with volumes.opened(source) as file:
        if len(block := file.read(_SIZE)) < _SIZE:
            raise source.truncated()
        header = _header(block)
        if header.mode not in _REAL_MODES:
            raise source.refusal(
                f"MRC mode {header.mode} is not read; save real numbers, in mode 0, 1, 2, 6 or 12"
            )
        if header.nsymbt < 0:
            raise source.damaged("its extended header has a negative length")
        if Path(source.name).suffix.lower() == ".mrcs":  # particles, whichever space group their writer gave
            _as_images(header)
            block = header.tobytes()
        unsigned = header.mode == 0 and _has_unsigned_bytes(header)
        stored = np.dtype(np.uint8) if unsigned else utils.data_dtype_from_header(header)
        sides, offset = _sides(header), _SIZE + int(header.nsymbt)
        shape = tuple(sides.values())
        volumes.check_sides(source, shape, stored.itemsize, volumes.most_bytes(source) - offset)
        block += file.read(offset - _SIZE)
    steps = {
        axis: (f"{float(header.cella[name]) / int(header[f'm{name}']):.7g}", "Å")
        for axis, name in _cell_axes(header).items()
        if axis in sides and header[f"m{name}"]
    }
    spacing, unit = in_one_unit(steps)
    # Older programs give volumes space group 0 too, and then a cell that spans all the sections.
    doubtful = header.ispg == _IMAGES and header.mz == header.nz > 1
    cautions = ("its header calls the sections separate images; a volume needs --axes ZYX",) * bool(doubtful)
    metadata = Metadata(mrc=block, unit=unit, provenance=find_in_cards(_labels(header))[0], cautions=cautions)
    volume = Volume(offset, shape, tuple(range(len(shape))), Packing(stored))
    return Image(volume.windows(source), volume.layout("".join(sides), spacing), "mrc", metadata)


def _begin(file: BinaryIO, image: Image, dtype: np.dtype) -> Draft:
    block, warnings = image.metadata.mrc, []
    if block and tuple(_sides(header := _header(block)).values()) == image.shape:
        extended, order = block[_SIZE:], tuple(range(len(image.shape)))
    else:
        header, extended, order = _new_header(image), b"", in_order(image.axes, "CTZYXS")
    if image.metadata.respaced:
        _state_spacing(header, image)
    if dtype == np.uint8 and _has_unsigned_bytes(header):
        header.mode, stored = 0, dtype
    else:
        header.mode = utils.mode_from_dtype(dtype)
        stored = utils.data_dtype_from_header(header)
        if dtype == np.uint8:
            warnings.append("MRC has no unsigned bytes, so the counts are stored unchanged in 16 bits")
    header.map, header.machst = b"MAP ", utils.machine_stamp_from_byte_order(header.dtype["mode"].byteorder)
    if not extended:  # without a stated type, one from before MRC2014 would not conform
        header.nversion = 20141
    labels = _labels(header)
    earlier, record = find_in_cards(labels)[1], as_cards(image.metadata.provenance, _LABEL_WIDTH)
    labels = [label for index, label in enumerate(labels) if index not in earlier]
    if len(labels + record) <= _LABELS:
        labels += record
    else:
        warnings.append("MRC's ten labels have no room for the record of this run")
    header.nlabl = len(labels)
    header.label = [label.encode("latin-1") for label in labels] + [b""] * (_LABELS - len(labels))
    file.write(header.tobytes() + extended)
    volume = Volume(file.tell(), image.shape, order, Packing(stored))
    return Draft(volume, warnings, partial(_add_statistics, header, volume))


def _new_header(image: Image) -> Any:
    header, sides = _header(bytes(_SIZE)), dict(zip(image.axes, image.shape, strict=True))
    frames, slices = sides.get("T", 1), sides.get("Z", 1)
    header.nx, header.ny, header.nz = sides["X"], sides["Y"], frames * slices
    header.mx, header.my, header.mz = sides["X"], sides["Y"], slices
    header.ispg = _IMAGES if slices == 1 else _VOLUME if frames == 1 else _VOLUMES
    header.cellb = (90, 90, 90)
    header.mapc, header.mapr, header.maps = 1, 2, 3
    _state_spacing(header, image)
    return header


def _state_spacing(header: Any, image: Image) -> None:
    factor = length_factor(image.metadata.unit, "Å")
    for axis, name in _cell_axes(header).items():
        if axis in image.spacing:
            header.cella[name] = header[f"m{name}"] * factor * image.spacing[axis]


def _add_statistics(header: Any, volume: Volume, file: BinaryIO) -> None:
    rows = []
    with np.errstate(invalid="ignore", over="ignore"):
        for part in volume.parts(file):
            rows.append((part.size, part.min(), part.max(), part.mean(dtype=float), part.var(dtype=float)))
        sizes, lows, highs, means, variances = np.array(rows, float).T
        mean = np.average(means, weights=sizes)
        rms = math.sqrt(np.average(variances + (means - mean) ** 2, weights=sizes))
    # The second set is how MRC2014 says that they are not known.
    statistics = (lows.min(), highs.max(), mean, rms) if math.isfinite(rms) else (0, -1, -2, -1)
    header.dmin, header.dmax, header.dmean, header.rms = statistics
    file.seek(0)
    file.write(header.tobytes())


write, create = partial(volumes.write, _begin), partial(volumes.create, _begin)
