"""DICOM through pydicom: one file, or a folder with one series. Only samples and geometry are taken from it."""

from __future__ import annotations

import io
import itertools
import math
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import encaps, pixels, uid

from tvcli.files.dicom_folder import entries, series_files
from tvcli.files.formats.dicom_order import Frame, arrange, geometry_of
from tvcli.files.formats.quiet import quiet
from tvcli.files.image import Image, Metadata, type_scale
from tvcli.files.input import FileWindows, InputFile, open_input
from tvcli.files.units import in_one_unit, seconds
from tvcli.layout import Layout, Window

_PIXEL_DATA = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
# Those that pydicom decodes only with further packages, or through Pillow only in part, and imagecodecs' name for each.
_CODECS = {uid.JPEGExtended12Bit: "jpeg8", uid.JPEGLossless: "jpeg", uid.JPEGLosslessSV1: "jpeg"}
_CODECS |= dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls") | dict.fromkeys(
    uid.JPEG2000TransferSyntaxes, "jpeg2k"
)


def _dataset(source: InputFile, whole: bool) -> Any:
    with source.open() as file:
        dataset = pydicom.dcmread(file, defer_size=None if whole else 1 << 16, force=True)
        if not whole:  # large sequences were passed over too, and are needed
            for keyword in ("PerFrameFunctionalGroupsSequence", "ModalityLUTSequence"):
                dataset.get(keyword)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    return dataset


def _frames(source: InputFile) -> list[Frame]:
    """List a file's frames, after checking its header against its length. A report or raw data has none."""
    with source.decoding(), quiet():
        dataset = _dataset(source, whole=False)
        keyword = next((keyword for keyword in _PIXEL_DATA if keyword in dataset), None)
        if keyword is None or "Rows" not in dataset:
            kind = dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")
            if "Image" in getattr(kind, "name", "Image"):
                raise source.refusal(
                    "it is DICOM without pixels, so it is truncated or only a header; copy or export it again"
                )
            return []
        count, syntax = int(dataset.get("NumberOfFrames") or 1), dataset.file_meta.TransferSyntaxUID
        if syntax in uid.MPEGTransferSyntaxes or not syntax.is_transfer_syntax:
            raise source.refusal(f"its pixels are stored as {syntax.name}; export it uncompressed")
        element = dataset.get_item(keyword, keep_deferred=True)
        if syntax.is_compressed:
            needed, held = 8 * count, source.size  # each frame has a tag and a length
        else:
            needed, held = pixels.utils.get_expected_length(dataset), element.length
            if not syntax.is_deflated:
                held = min(held, source.size - element.value_tell)
        source.check_claim(dataset.Columns, dataset.Rows, needed, held if count > 0 else -math.inf)
        source.check_limit((count, dataset.Rows, dataset.Columns), "TYX")
        del dataset[keyword]
        return [Frame(source, dataset, index) for index in range(count)]


def open_image(source: InputFile) -> Image:
    members, others = {source.name: source}, []
    if isinstance(source.content, Path) and source.is_folder:
        members = {
            path.name: open_input(path, str(Path(source.name, path.name)), source.max_pixels)
            for path in series_files(source.content)
        }
        others = [path.name for path in entries(source.content) if path.name not in members]
    found = {name: _frames(member) for name, member in members.items()}
    with quiet():
        found = _slices_among(found)
    if not (frames := list(itertools.chain(*found.values()))):
        raise source.refusal("it is DICOM, but holds no image; give an image or a series of them")
    others = sorted(others + [name for name in members if name not in found])
    with quiet():
        _check_alike(source, frames)
        return _describe(source, frames, others)


def _slices_among(found: dict[str, list[Frame]]) -> dict[str, list[Frame]]:
    """Leave out files without pixels, second copies, and the few localizers and screenshots beside a series."""
    images: dict[str, list[Frame]] = {}
    firsts: dict[tuple[str, ...], InputFile] = {}
    for name, frames in found.items():
        if frames:
            file, identity = frames[0].file, map(frames[0].dataset.get, ("SOPInstanceUID", "InstanceNumber"))
            first = firsts.setdefault(tuple(map(str, identity)), file)
            if first is file or first.read() != file.read():
                images[name] = frames
    slices = {name: frames for name, frames in images.items() if _is_slice(frames[0].dataset)}
    return slices if 2 * sum(map(len, slices.values())) > len(images) else images


def _is_slice(dataset: Any) -> bool:
    kind = getattr(dataset.get("SOPClassUID"), "name", "Image")
    return (
        "Image" in kind
        and "Secondary Capture" not in kind
        and "LOCALIZER" not in (dataset.get("ImageType") or ())
    )


def _check_alike(source: InputFile, frames: list[Frame]) -> None:
    if (count := len({frame.dataset.get("SeriesInstanceUID") for frame in frames})) > 1:
        raise source.refusal(
            f"it holds {count} DICOM series; give each a folder of its own, or name the files"
        )
    keywords = ("Rows", "Columns", "PhotometricInterpretation", "BitsAllocated", "PixelRepresentation")
    if len({tuple(map(frame.dataset.get, keywords)) for frame in frames}) > 1:
        raise source.refusal("its DICOM images differ in size or type; name the files one by one")


def _describe(source: InputFile, frames: list[Frame], others: list[str]) -> Image:
    frames, sides, move, doubts = arrange(frames)
    first, dataset = frames[0], frames[0].dataset
    colour = dataset.get("SamplesPerPixel") == 3 or dataset.PhotometricInterpretation == "PALETTE COLOR"
    sides = {axis: side for axis, side in sides.items() if side > 1}
    sides |= {"Y": dataset.Rows, "X": dataset.Columns} | ({"S": 3} if colour else {})
    dtype, full_scale = _values(frames, colour)
    steps, affine = geometry_of(first, move)
    spacing, unit = in_one_unit({axis: (step, "mm") for axis, step in steps.items() if axis in sides})
    mosaic = "MOSAIC" in (dataset.get("ImageType") or ())
    notes = {
        "its slices lie side by side in a mosaic, and were taken as one plane; convert it to NIfTI first": mosaic,
        "its low values are meant to be shown white (MONOCHROME1); they were not inverted": (
            dataset.PhotometricInterpretation == "MONOCHROME1"
        ),
        "it says that patient details are drawn into its pixels, and those remain": any(
            frame.dataset.get("BurnedInAnnotation") == "YES" for frame in frames
        ),
    }
    passed = [f"passed over {', '.join(others)} (not images of the series)"] * bool(others)
    metadata = Metadata(
        unit=unit,
        affine=() if mosaic or (doubts and move is None) else affine,
        frame_interval=seconds(dataset.get("FrameTime"), "ms") if "T" in sides else None,
        cautions=(*passed, *doubts, *(note for note, true in notes.items() if true)),
        left_behind=("the DICOM header, which identifies the patient",),
    )
    layout = Layout("".join(sides), "rgb" if colour else "grey", False, full_scale, _nodata(frames), spacing)
    shape = tuple(sides.values())
    windows = FileWindows(source, shape, dtype, partial(_read, frames, shape, dtype, layout), whole_only=True)
    return Image(windows, layout, "dicom", metadata)


def _values(frames: list[Frame], colour: bool) -> tuple[np.dtype, float]:
    """Choose the type that holds the rescaled values, and its full scale."""
    dataset = frames[0].dataset
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        dtype = np.dtype(np.uint8 if dataset.RedPaletteColorLookupTableDescriptor[2] == 8 else np.uint16)
        return dtype, type_scale(dtype)
    if "PixelRepresentation" not in dataset:
        return np.dtype(f"f{dataset.BitsAllocated // 8}"), 1.0
    if dataset.get("ModalityLUTSequence"):
        return np.dtype(np.uint16), 65535.0
    stored, bits = pixels.utils.pixel_dtype(dataset).newbyteorder("="), dataset.BitsStored
    ends = (-(1 << bits - 1), (1 << bits - 1) - 1) if stored.kind == "i" else (0, (1 << bits) - 1)
    rescales = {frame.rescale for frame in frames}
    if colour or rescales == {(1, 0)}:
        return stored, float(ends[1])
    values = [slope * end + intercept for slope, intercept in rescales for end in ends]
    whole = all(number.is_integer() for number in itertools.chain(*rescales))
    if whole and min(values) >= -32768 and max(values) <= 32767:
        return np.dtype(np.int16), 32767.0
    return np.dtype(np.float32 if bits <= 16 else np.float64), max(map(abs, values))


def _padding(dataset: Any) -> list[int]:
    """Return the stored value that pads the scanned field, or both ends of a range of them."""
    stated = map(dataset.get, ("PixelPaddingValue", "PixelPaddingRangeLimit"))
    ends = itertools.takewhile(lambda end: isinstance(end, int), stated)
    signed = dataset.get("PixelRepresentation")  # some scanners write a negative number as unsigned
    return [end - 65536 if signed and end > 32767 else end for end in ends]


def _nodata(frames: list[Frame]) -> float | None:
    """Return the padding's rescaled value, if it is the same in every frame."""
    dataset, (slope, intercept) = frames[0].dataset, frames[0].rescale
    if len({frame.rescale for frame in frames}) > 1 or "ModalityLUTSequence" in dataset:
        return None
    return next((float(np.float32(end * slope + intercept)) for end in _padding(dataset)), None)


def _decode(dataset: Any) -> Iterator[np.ndarray]:
    """Yield each frame's stored numbers, with colours as RGB."""
    codec = _CODECS.get(dataset.file_meta.TransferSyntaxUID)
    if codec is None or (codec == "jpeg8" and dataset.BitsStored == 8):
        yield from pixels.iter_pixels(dataset)
        return
    import imagecodecs

    stored, count = pixels.utils.pixel_dtype(dataset), int(dataset.get("NumberOfFrames") or 1)
    shape = (dataset.Rows, dataset.Columns, 3)[: 2 + (dataset.SamplesPerPixel == 3)]
    spare = dataset.BitsAllocated - dataset.BitsStored
    sides = struct.pack(">II", *shape[1::-1]) if codec == "jpeg2k" else struct.pack(">HH", *shape[:2])
    for content in encaps.generate_frames(io.BytesIO(dataset.PixelData), number_of_frames=count):
        if sides not in content[: 1 << 16]:  # the codec would allocate whatever the stream claims
            raise ValueError("a frame's size is not the one that the header states")
        numbers = getattr(imagecodecs, f"{codec}_decode")(content).reshape(shape).astype(stored)
        if dataset.PhotometricInterpretation == "YBR_FULL" and codec in ("jpegls", "jpeg2k"):
            numbers = pixels.convert_color_space(numbers, "YBR_FULL", "RGB")
        yield numbers << spare >> spare  # extends the sign


def _read(
    frames: list[Frame], shape: tuple[int, ...], dtype: np.dtype, layout: Layout, _: InputFile, window: Window
) -> np.ndarray:
    values = np.empty(shape, dtype)
    planes = values.reshape(-1, *shape[layout.axes.index("Y") :])
    places: dict[InputFile, dict[int, int]] = {}
    for place, frame in enumerate(frames):
        places.setdefault(frame.file, {})[frame.index] = place
    for file, by_index in places.items():
        with file.decoding(), quiet():
            dataset = _dataset(file, whole=True)
            for index, numbers in zip(range(len(by_index)), _decode(dataset), strict=False):
                place = by_index.pop(index)
                slope, intercept = frames[place].rescale
                if layout.nodata is not None and len(ends := _padding(dataset)) > 1:
                    numbers = np.where((numbers >= min(ends)) & (numbers <= max(ends)), ends[0], numbers)
                if dataset.PhotometricInterpretation == "PALETTE COLOR":
                    numbers = pixels.apply_color_lut(numbers, dataset)[..., :3]
                elif dataset.get("ModalityLUTSequence"):
                    numbers = pixels.apply_modality_lut(numbers, dataset)
                elif numbers.ndim == 2 and (slope, intercept) != (1, 0):
                    numbers = numbers * slope + intercept
                planes[place] = numbers
            if by_index:
                raise file.truncated()
    return values[window]
