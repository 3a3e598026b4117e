"""What DNG, MRC, DICOM, JPEG XL and FITS lay down beside their samples."""

import io
import itertools
import struct
import time

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pytest
import rawpy
import tifffile
from astropy.io import fits
from pydicom import uid
from specimens import PROFILE, assert_same, by_pillow, by_tifffile, noise, picture, ramp
from test_dicom import SLICES, dataset, scan, series

import tvcli
from tvcli import files
from tvcli.errors import InputError
from tvcli.files import encode_image, read_image
from tvcli.files.formats import libjxl

MOSAIC = np.add.outer(np.arange(48), 2 * np.arange(64)).astype(np.uint16) * 8


def dng(*tags, mosaic=MOSAIC, **options):
    usual = [(271, "s", 0, "Maker"), (272, "s", 0, "Model"), (33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)),
             (50706, "B", 4, (1, 4, 0, 0)), (50717, "I", 1, 4095), (50728, "2I", 3, (1,) * 6)]  # fmt: skip
    return by_tifffile(mosaic, photometric="cfa", metadata=None, extratags=[*usual, *tags], **options)


def test_a_raw_frame_s_brightest_sample_does_not_set_its_scale():
    lit = MOSAIC.copy()
    lit[:4, :4] = 3500
    assert_same(read_image(dng(mosaic=lit)).pixels[16:], read_image(dng()).pixels[16:])


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_raw_file_is_turned_as_libraw_turns_it(orientation):
    content = dng((274, "H", 1, orientation))
    theirs = rawpy.imread(io.BytesIO(content)).postprocess()[..., 1]
    assert np.corrcoef(read_image(content).pixels[..., 1].ravel(), theirs.ravel())[0, 1] > 0.95


@pytest.mark.parametrize("size", [(50720, "H", 2, (40, 30)), (50720, "2I", 2, (80, 2, 30, 1))])
@pytest.mark.parametrize("others", [[], [(50829, "I", 4, (2, 4, 46, 60))]], ids=["whole", "active area"])
def test_a_dng_s_default_crop_is_applied_before_the_turn(size, others):
    content = dng((50719, "I", 2, (8, 3)), size, (274, "H", 1, 6), *others)
    image = read_image(content)
    assert_same(image.pixels, np.rot90(read_image(dng(*others)).pixels[3:33, 8:48], -1))
    assert files.peek(content)[0] == image.shape and not image.metadata.cautions


def test_what_of_a_dng_is_not_applied_is_named():
    opcode = struct.pack(">5I7d", 1, 3, 0x01030000, 0, 56, 1, 0, 0, 0, 0, 0.5, 0.5)
    crop, opcodes = read_image(
        dng((50720, "H", 2, (99, 99)), (51022, 7, len(opcode), opcode))
    ).metadata.cautions
    assert "crop" in crop and "opcodes" in opcodes
    assert not read_image(dng((51022, 7, 4, bytes(4)))).metadata.cautions
    with pytest.raises(InputError, match="DNG compressed with JPEG XL"):
        read_image(dng(compression=52546, tile=(48, 64)))


def test_particles_stay_separate_images_under_any_later_name(tmp_path):
    mrcfile.write(tmp_path / "in.mrcs", SLICES, voxel_size=1.5)
    image = tvcli.load(tmp_path / "in.mrcs")
    assert (image.axes, image.metadata.cautions) == ("TYX", ())
    tvcli.save(tmp_path / "out.mrc", image)
    with mrcfile.open(tmp_path / "out.mrc") as written:
        assert written.is_image_stack() and written.voxel_size.item() == (1.5, 1.5, 1.5)


@pytest.mark.parametrize("tilt, code", [(0, 1), (0.3, 0)])
def test_only_an_unsheared_series_gets_a_qform(tilt, code, tmp_path):
    for index, plane in enumerate(SLICES):
        (tmp_path / str(index)).write_bytes(scan(plane, ImagePositionPatient=[-2 * index, tilt * index, 0]))
    header = nibabel.Nifti1Image.from_bytes(encode_image(read_image(tmp_path), "nifti")[0]).header
    assert (header["qform_code"], header["sform_code"]) == (code, 1)


@pytest.mark.parametrize(
    "clocks",
    [
        {"TemporalPositionIdentifier": [10, 2, 11, 1]},
        {"TriggerTime": [100, 20, 110.5, 0]},
        {
            "AcquisitionDate": ["20200102", "20200101"] * 2,
            "AcquisitionTime": ["000001", "235959", "000001.5", "2359"],
        },
    ],
    ids=lambda clocks: next(iter(clocks)),
)
def test_visits_to_one_place_go_by_their_times(clocks, tmp_path):
    for index, plane in enumerate(SLICES):
        stated = {keyword: ticks[index] for keyword, ticks in clocks.items()}
        (tmp_path / str(index)).write_bytes(
            scan(plane, ImagePositionPatient=[0, 0, 0], InstanceNumber=index, **stated)
        )
    assert_same(read_image(tmp_path).pixels, SLICES[[3, 1, 0, 2]])


def test_an_enhanced_file_s_frames_go_by_their_temporal_position():
    groups = [dataset(FrameContentSequence=[dataset(TemporalPositionIndex=index)]) for index in (3, 2, 4, 1)]
    content = scan(SLICES, NumberOfFrames=4, PerFrameFunctionalGroupsSequence=groups)
    assert_same(read_image(content).pixels, SLICES[[3, 1, 0, 2]])


@pytest.mark.parametrize("value, limit", [(0, 900), (900, 0)])
def test_a_range_of_padding_is_all_no_data(value, limit):
    image = read_image(
        scan(SLICES[0], PixelPaddingValue=value, PixelPaddingRangeLimit=limit, RescaleIntercept=-5)
    )
    assert np.array_equal(image.pixels == image.nodata, SLICES[0] <= 900) and image.nodata == value - 5


BESIDE = {
    "raw data": lambda: scan(SLICES[3], SOPClassUID=uid.RawDataStorage).partition(b"\xe0\x7f\x10\0")[0],
    "localizer": lambda: scan(SLICES[3, :4], ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"]),
    "screenshot": lambda: scan(
        SLICES[3], SOPClassUID=uid.SecondaryCaptureImageStorage, SeriesInstanceUID="1.9"
    ),
    "copy": lambda: scan(SLICES[0], ImagePositionPatient=[0, 10, 20], InstanceNumber=0),
    "preview.png": lambda: by_pillow(ramp(), "PNG"),
}


@pytest.mark.parametrize("name", BESIDE)
def test_what_lies_beside_a_series_is_passed_over(name, tmp_path):
    (series(tmp_path, [0, 2, 4]) / name).write_bytes(BESIDE[name]())
    image = read_image(tmp_path)
    assert_same(image.pixels, SLICES[:3])
    assert (image.axes, files.is_dicom(tmp_path)) == ("ZYX", True) and name in image.metadata.cautions[0]


def test_a_folder_mostly_of_other_pictures_is_no_series(tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.png").write_bytes(BESIDE["preview.png"]())
    assert not files.is_dicom(series(tmp_path, [0, 2]))


def test_a_series_needs_no_preambles(tmp_path):
    for path in series(tmp_path, [0, 2, 4, 6]).iterdir():
        path.write_bytes(path.read_bytes()[132:])
    assert_same(read_image(tmp_path).pixels, SLICES)


@pytest.mark.parametrize("quality", [None, 90])
@pytest.mark.parametrize("cicp", [(9, 16), (9, 18), (12, 13), (1, 8)])
def test_jpeg_xl_keeps_the_colour_codes(cicp, quality):
    image = picture(ramp() * np.uint16(257), cicp=cicp)
    for _ in range(2):
        content, warnings = encode_image(image, "jxl", quality=quality)
        image = read_image(content)
        assert (image.metadata.cicp, warnings) == (cicp, [])
        assert np.abs(image.pixels / 257 - ramp()).mean() < 3
    assert encode_image(image, "png")[1] == []  # the profile has them


def test_codes_that_jpeg_xl_lacks_are_named():
    assert "CICP" in encode_image(picture(ramp(), cicp=(22, 16)), "jxl")[1][0]


def test_jpeg_xl_where_libjxl_cannot_be_called(monkeypatch):
    image = picture(noise(3, 9, 14, 4, dtype=np.uint16), "TYXS", icc=PROFILE)
    content = encode_image(image, "jxl")[0]
    monkeypatch.setattr(libjxl, "AVAILABLE", False)
    if not hasattr(imagecodecs, "jpegxl_info"):
        for attempt in (lambda: read_image(content), lambda: encode_image(image, "jxl")):
            with pytest.raises(InputError, match="pip install -U imagecodecs"):
                attempt()
        return
    assert read_image(content).metadata.icc == PROFILE
    content, (profile, durations) = encode_image(image, "jxl")
    assert_same(read_image(content).pixels, image.pixels)
    assert "ICC profile" in profile and "durations" in durations


def test_no_huge_count_in_any_fits_header_takes_long(tmp_path):
    groups = fits.GroupsHDU(fits.GroupData(np.ones((300, 2, 9)), parnames=["a"], pardata=[np.ones(300)]))
    table = fits.BinTableHDU.from_columns([fits.Column("a", "J", array=[1, 2])])
    for first in (fits.PrimaryHDU(SLICES), groups):
        fits.HDUList([first, fits.CompImageHDU(SLICES), table]).writeto(tmp_path / "in", overwrite=True)
        content, start = (tmp_path / "in").read_bytes(), time.process_time()
        for at, count in itertools.product(range(0, len(content), 80), (b"2147483647", b"1000")):
            if content[at : at + 9] in (b"NAXIS   =", b"ZNAXIS  =", b"TFIELDS ="):
                with pytest.raises(InputError, match="must be from 0 to 999"):
                    read_image(content[: at + 10] + count.rjust(20) + content[at + 30 :])
        assert time.process_time() - start < 5


@pytest.mark.parametrize("count", ['PlaneCount="4"', 'SizeZ="4"', 'SizeX="8"'])
def test_no_huge_count_in_an_ome_description_takes_long(count):
    file = io.BytesIO(by_tifffile(SLICES, ome=True, photometric="minisblack", metadata={"axes": "ZYX"}))
    xml = read_image(file.getvalue()).metadata.ome
    tifffile.tiffcomment(file, xml.replace(count, count[:-1] + '00000000"').encode())
    start = time.process_time()
    with pytest.raises(InputError, match=r"truncated|damaged"):
        read_image(file.getvalue())
    assert time.process_time() - start < 1
