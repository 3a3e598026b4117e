"""NIfTI-1 and NIfTI-2 in one file, with nibabel's headers. The first index is X, and voxels are not reoriented."""

from __future__ import annotations

import io
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from nibabel.nifti1 import Nifti1Extension, Nifti1Header
from nibabel.nifti2 import Nifti2Header

from tvcli.files.formats import volume as volumes
from tvcli.files.formats.quiet import quiet
from tvcli.files.formats.volume import Draft, Packing, Volume
from tvcli.files.image import Image, Metadata, in_order
from tvcli.files.input import InputFile
from tvcli.files.provenance import as_provenance
from tvcli.files.units import in_one_unit, length_factor, seconds

_AXES = "XYZTC"
_LENGTHS, _TIMES = {1: "m", 2: "mm", 3: "um"}, {8: "s", 16: "ms", 24: "us"}  # by their bits in xyzt_units
_COLOURS = {3: "RGB", 4: "RGBA"}
_COMMENT = 6  # an extension's code
_SHEAR = 1e-3  # of a voxel's side; less is the rounding of DICOM's positions
_LONGEST_SIDE = 32767  # in NIfTI-1


def _kind(block: bytes) -> Any:
    return Nifti2Header if block[4:7] == b"n+2" else Nifti1Header


def _header(block: bytes) -> Any:
    with quiet():
        return _kind(block).from_fileobj(io.BytesIO(block), check=False)


def _sides(header: Any) -> dict[str, int]:
    stated = dict(zip(_AXES, (*header.get_data_shape(), 1), strict=False))
    sides = {axis: int(side) for axis, side in reversed(stated.items()) if side != 1 or axis in "YX"}
    return sides | ({"S": len(names)} if (names := header.get_data_dtype().names) else {})


def _packing(header: Any) -> Packing:
    stored = header.get_data_dtype()
    if stored.names:
        return Packing(np.dtype(np.uint8))
    slope, intercept = header.get_slope_inter()
    return Packing(stored, slope or 1.0, intercept or 0.0)


def _record(extension: Any) -> str | None:
    return as_provenance(extension.content.rstrip(b"\0")) if extension.get_code() == _COMMENT else None


def open_image(source: InputFile) -> Image:
    with volumes.opened(source) as file:
        kind = _kind(block := file.read(Nifti2Header.sizeof_hdr))
        if len(block) < kind.sizeof_hdr:
            raise source.truncated()
        bare = kind(block[: kind.sizeof_hdr], check=False)
        stored, shape = bare.get_data_dtype(), bare.get_data_shape()
        if not stored.names and (stored.kind not in "iuf" or stored.itemsize > 8):
            raise source.refusal(
                f"it holds {stored.name} values; save the magnitude, as integers or real floats"
            )
        if len(shape) < 2 or any(side != 1 for side in shape[len(_AXES) :]):
            raise source.refusal(f"an array of shape {shape} is not a picture; give one with 2 to 5 axes")
        offset = max(bare.get_data_offset(), kind.single_vox_offset)
        volumes.check_sides(source, shape[::-1], stored.itemsize, volumes.most_bytes(source) - offset)
        file.seek(0)
        header = _header(block := file.read(offset))
    sides, units = _sides(header), int(header["xyzt_units"])
    steps = {axis: abs(float(str(step))) for axis, step in zip(_AXES, header["pixdim"][1:], strict=False)}
    spacing, unit = in_one_unit(
        {axis: (steps[axis], _LENGTHS.get(units & 7)) for axis in "XYZ" if axis in sides}
    )
    timed = "T" in sides and units & 56 in _TIMES
    metadata = Metadata(
        nifti=block,
        affine=_affine(header),
        unit=unit,
        frame_interval=seconds(steps["T"], _TIMES[units & 56]) if timed else None,
        provenance=next(filter(None, map(_record, header.extensions)), None),
    )
    volume = Volume(offset, tuple(sides.values()), tuple(range(len(sides))), _packing(header))
    return Image(volume.windows(source), volume.layout("".join(sides), spacing), "nifti", metadata)


def _affine(header: Any) -> tuple[tuple[float, ...], ...]:
    if not header["sform_code"] and not header["qform_code"]:
        return ()
    header = header.copy()
    # The standard takes 0 for 1, and nibabel wants sizes without signs.
    header["pixdim"] = [-1 if header["pixdim"][0] < 0 else 1, *abs(header["pixdim"][1:])]
    return tuple(map(tuple, header.get_best_affine().tolist()))


def _begin(file: BinaryIO, image: Image, dtype: np.dtype) -> Draft:
    metadata, warnings = image.metadata, []
    header: Any = metadata.nifti and _header(metadata.nifti)
    sides = _sides(header) if metadata.nifti else {}
    if tuple(sides.values()) == image.shape and ("S" not in sides or dtype == np.uint8):
        order = tuple(range(len(sides)))
    else:
        header, order = _new_header(image, dtype)
        if "S" in image.axes and "S" not in _sides(header):
            warnings.append("NIfTI holds colour only in 8 bits, so the samples became its fifth dimension")
    if metadata.respaced and (metadata.nifti or metadata.affine):
        warnings.append("the voxel size from --spacing was not saved, since it would contradict the affine")
    packing = _packing(header)
    if "S" not in _sides(header) and (metadata.unpacked or packing.dtype != dtype):
        header.set_data_dtype(dtype)
        header.set_slope_inter(1, 0)
        packing = _packing(header)
    if metadata.rescaled:
        header["cal_min"] = header["cal_max"] = 0
    header.extensions[:] = [extension for extension in header.extensions if not _record(extension)]
    if metadata.provenance:
        header.extensions.append(Nifti1Extension(_COMMENT, metadata.provenance.encode()))
    header.set_data_offset(0)  # nibabel then puts the samples after the extensions
    header.write_to(file)
    return Draft(Volume(header.get_data_offset(), image.shape, order, packing), warnings)


def _new_header(image: Image, dtype: np.dtype) -> tuple[Any, tuple[int, ...]]:
    """A header for a picture from another format, and the order in which its axes are stored."""
    metadata, sides = image.metadata, dict(zip(image.axes, image.shape, strict=True))
    colour = _COLOURS.get(sides.get("S", 1)) if dtype == np.uint8 and image.layout.colour == "rgb" else None
    if not colour:
        sides["C"] = sides.get("C", 1) * sides.get("S", 1)
    shape = [sides.get(axis, 1) for axis in _AXES]
    while len(shape) > 2 and shape[-1] == 1:
        shape.pop()
    header: Any = Nifti2Header() if max(shape) > _LONGEST_SIDE else Nifti1Header()
    header.set_data_dtype(colour or dtype)
    header.set_data_shape(shape)
    codes = {unit: code for code, unit in _LENGTHS.items()}
    unit = metadata.unit if metadata.unit in codes else "um"
    factor = length_factor(metadata.unit, str(unit))
    header["pixdim"][1:4] = [factor * image.spacing[axis] if axis in image.spacing else 1 for axis in "XYZ"]
    header["pixdim"][4] = metadata.frame_interval or 1
    measured = unit == metadata.unit or factor != 1
    header["xyzt_units"] = codes[str(unit)] * measured + 8 * bool(metadata.frame_interval)
    if metadata.affine:
        header.set_sform(affine := np.array(metadata.affine), "scanner")
        header.set_qform(affine, "scanner")
        # A qform cannot hold the shear of a tilted gantry, and some programs trust it before the sform.
        if (abs(header.get_qform() - affine)[:3, :3] > _SHEAR * header["pixdim"][1:4]).any():
            header["qform_code"] = 0
    return header, in_order(image.axes, "CTZYXS" if colour else "SCTZYX")


write, create = partial(volumes.write, _begin), partial(volumes.create, _begin)
