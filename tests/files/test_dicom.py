"""DICOM files and series, made by pydicom."""

import io
import struct

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from pydicom import encaps, uid
from specimens import assert_same, noise

from tvcli import files
from tvcli.errors import InputError
from tvcli.files import encode_image, read_image

SLICES = noise(4, 6, 8, dtype=np.uint16) >> 4


def dataset(**attributes):
    made = pydicom.Dataset()
    made.update(attributes)
    return made


def scan(pixels, syntax=uid.ExplicitVRLittleEndian, **attributes):
    made = dataset(
        SOPClassUID=uid.CTImageStorage, SOPInstanceUID="1.2.3", SeriesInstanceUID="1.2.4", PatientName="Private",
        PatientID="Private", Rows=pixels.shape[-2], Columns=pixels.shape[-1], SamplesPerPixel=1, BitsAllocated=16,
        BitsStored=12, HighBit=11, PixelRepresentation=0, PhotometricInterpretation="MONOCHROME2",
        PixelData=pixels.tobytes(), PixelSpacing=[0.5, 0.25], ImageOrientationPatient=[0, 1, 0, 0, 0, -1],
    )  # fmt: skip
    made.update(attributes)
    made.file_meta = pydicom.dataset.FileMetaDataset()
    made.file_meta.TransferSyntaxUID = syntax
    made.save_as(buffer := io.BytesIO(), enforce_file_format=True)
    return buffer.getvalue()


def series(folder, depths, **attributes):
    """Sagittal slices, whose names and instance numbers say nothing of their places."""
    for index, depth in enumerate(depths):
        place = {"ImagePositionPatient": [-depth, 10, 20], "InstanceNumber": index}
        (folder / f"IM{index}").write_bytes(scan(SLICES[index], **place | attributes))
    return folder


@pytest.mark.parametrize(
    "slope, intercept, dtype", [(1, 0, "uint16"), (1, -1024, "int16"), (0.25, 3, "float32")]
)
def test_values_are_in_their_own_unit(slope, intercept, dtype):
    content = scan(SLICES[0], RescaleSlope=slope, RescaleIntercept=intercept, PixelPaddingValue=0)
    image = read_image(content)
    assert_same(image.pixels, (SLICES[0] * float(slope) + intercept).astype(dtype))
    assert (image.nodata, image.spacing) == (intercept, {"X": 0.25, "Y": 0.5})
    assert files.peek(content) == (image.shape, image.dtype)


def test_a_series_is_sorted_by_position_and_keeps_its_place_in_the_scanner(tmp_path):
    image = read_image(series(tmp_path, [4, 0, 6, 2]))
    assert_same(image.pixels, SLICES[[1, 3, 0, 2]])
    assert (image.axes, image.spacing["Z"], image.metadata.cautions) == ("ZYX", 2, ())
    volume = nibabel.Nifti1Image.from_bytes(encode_image(image, "nifti")[0])
    assert np.allclose(volume.affine @ [4, 2, 3, 1], [6, -11, 19, 1])  # DICOM's left and back change sign


def test_a_place_that_is_visited_again_is_a_later_time(tmp_path):
    image = read_image(series(tmp_path, [2, 2, 0, 0]))
    assert image.axes == "TZYX"
    assert_same(image.pixels, SLICES[[[2, 0], [3, 1]]])


def test_a_missing_slice_and_other_files_are_named(tmp_path):
    (tmp_path / "notes.txt").write_text("words")
    passed, uneven = read_image(series(tmp_path, [0, 2, 6, 8])).metadata.cautions
    assert "notes.txt" in passed and "2 to 4 mm apart" in uneven


def test_planes_that_cross_are_not_depth(tmp_path):
    axial = scan(SLICES[3], ImagePositionPatient=[9, 0, 0], ImageOrientationPatient=[1, 0, 0, 0, 1, 0])
    (series(tmp_path, [0, 2]) / "scout").write_bytes(axial)
    image = read_image(tmp_path)
    assert (image.axes, image.metadata.affine) == (
        "TYX",
        (),
    ) and "not form a volume" in image.metadata.cautions[0]


def test_two_series_and_a_cut_slice_are_refused(tmp_path):
    (series(tmp_path, [0, 2]) / "other").write_bytes(scan(SLICES[3], SeriesInstanceUID="1.2.5"))
    with pytest.raises(InputError, match="2 DICOM series"):
        read_image(tmp_path)
    for length in (-9, -200):
        (tmp_path / "other").write_bytes(scan(SLICES[3])[:length])
        with pytest.raises(InputError, match=r"other: .*truncated"):
            read_image(tmp_path)


def test_an_enhanced_file_has_a_position_and_a_scale_for_each_frame():
    groups = [
        dataset(
            PlanePositionSequence=[dataset(ImagePositionPatient=[3 * index, 0, 0])],
            PixelValueTransformationSequence=[dataset(RescaleSlope=index + 1, RescaleIntercept=0)],
        )
        for index in range(4)
    ]
    image = read_image(scan(SLICES, NumberOfFrames=4, PerFrameFunctionalGroupsSequence=groups))
    assert np.array_equal(image.pixels[::-1], SLICES * np.arange(1, 5)[:, None, None])
    assert image.spacing["Z"] == 3


@pytest.mark.parametrize(
    "syntax, encode",
    [
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (
            uid.JPEG2000Lossless,
            lambda plane: imagecodecs.jpeg2k_encode(plane, codecformat="j2k", reversible=True),
        ),
        (uid.JPEGLosslessSV1, lambda plane: imagecodecs.jpeg8_encode(plane, lossless=True, bitspersample=12)),
    ],
    ids=["jpeg-ls", "jpeg 2000", "lossless jpeg"],
)
def test_compressed_frames_are_decoded_with_their_sign(syntax, encode):
    frames = encaps.encapsulate([bytes(encode(plane)) for plane in SLICES])
    content = scan(SLICES, syntax, PixelData=frames, NumberOfFrames=4, PixelRepresentation=1)
    assert_same(read_image(content).pixels, (SLICES << 4).view(np.int16) >> 4)
    for lie in ({"Rows": 9000, "NumberOfFrames": 4}, {"NumberOfFrames": 5}):
        with pytest.raises(InputError, match=r"damaged|truncated"):
            read_image(scan(SLICES, syntax, PixelData=frames, **lie))
    with pytest.raises(InputError, match="truncated"):
        read_image(content[:-40])


@pytest.mark.parametrize("format", ["tiff", "nifti", "fits", "mrc", "png"])
def test_no_patient_detail_goes_into_an_output(format):
    content, warnings = encode_image(read_image(scan(SLICES[0], BurnedInAnnotation="YES")), format)
    assert b"Private" not in content and b"1.2.4" not in content
    assert "the DICOM header" in warnings[-2] and "drawn into its pixels" in warnings[-1]


def test_a_lying_header_and_one_over_the_limit_are_refused():
    with pytest.raises(InputError, match="claims 8x60000"):
        read_image(scan(SLICES[0], Rows=60000))
    with pytest.raises(InputError, match="--max-pixels"):
        read_image(scan(SLICES[0]), max_pixels=10)


def test_a_bare_plan_is_not_called_truncated():
    name = uid.RTPlanStorage.encode() + b"\0"
    with pytest.raises(InputError, match="holds no image"):
        read_image(struct.pack("<HH2sH", 8, 0x16, b"UI", len(name)) + name)
