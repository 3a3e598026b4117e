"""FITS, NIfTI and MRC, made and read back by Astropy, nibabel and mrcfile."""

import gzip
import io
import pickle
import struct

import mrcfile
import nibabel
import numpy as np
import pytest
from astropy.io import fits
from specimens import assert_same, by_tifffile, noise, picture

import tvcli
from tvcli import files
from tvcli.errors import InputError
from tvcli.files import encode_image, read_image

INTEGERS = ["uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64"]
RECORD = "tvcli 0.2.0: deblur" + " --lambda 17 --tv anisotropic" * 4
AFFINE = np.array([[0, -0.5, 0, 10], [0.25, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])
CUBE = noise(4, 6, 7, dtype=np.float32)


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def by_astropy(*hdus):
    buffer = io.BytesIO()
    fits.HDUList(list(hdus)).writeto(buffer, checksum=True)
    return buffer.getvalue()


def by_mrcfile(pixels, **fields):
    with mrcfile.new("made.mrc", pixels, overwrite=True) as file:
        file.voxel_size = (1.5, 2, 4)
        for name, value in fields.items():
            file.header[name] = value
    with open("made.mrc", "rb") as file:
        return file.read()


def by_nibabel(pixels, kind=nibabel.Nifti1Image):
    return kind(pixels.T, AFFINE, dtype=pixels.dtype).to_bytes()


def halved(content, name, **options):
    """Saves half the values, as the command would save a result, and returns the warnings."""
    image = read_image(content)
    return tvcli.save(name, image.pixels / 2, like=image, **options)


@pytest.mark.parametrize("dtype", [*INTEGERS, "float32", "float64"])
@pytest.mark.parametrize("format", ["fits", "fits.gz", "fits.fz"])
def test_fits_holds_every_type_with_true_checksums(format, dtype):
    pixels = noise(4, 6, 7, dtype=dtype)
    image = read_image(by_astropy(fits.PrimaryHDU(pixels.copy())))
    assert_same(image.pixels, pixels)
    content, warnings = encode_image(image, format)
    assert_same(read_image(content).pixels, pixels)
    if format == "fits.fz" and dtype.endswith("int64"):
        assert b"ZIMAGE" not in content and ["CFITSIO" in warning for warning in warnings] == [True]
    else:
        assert (read_image(content).format, warnings) == (format, [])
    plain = gzip.decompress(content) if format == "fits.gz" else content
    stored = fits.open(io.BytesIO(plain), disable_image_compression=True)[-1]
    assert (stored.verify_checksum(), stored.verify_datasum()) == (1, 1)
    assert np.array_equal(fits.open(io.BytesIO(plain))[-1].data, pixels)


@pytest.mark.parametrize("held", [0, 1 << 20], ids=["on disk", "in memory"])
def test_fits_keeps_its_cards_and_other_hdus(monkeypatch, held):
    monkeypatch.setattr("tvcli.files.formats.fits._HELD_BYTES", held)
    cards = {
        "CTYPE1": "RA---TAN",
        "CDELT1": -1e-4,
        "OBJECT": "long " * 30,
        "DATAMAX": 99.0,
        "HISTORY": "flat",
    }
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    science = fits.ImageHDU(CUBE[0], fits.Header(cards), "SCI")
    content = by_astropy(fits.PrimaryHDU(), fits.ImageHDU(CUBE[1], name="ERR"), science, table)
    assert halved(content, "out.fits") == ("of its 2 images, only HDU 2 (SCI) was processed",)
    with fits.open("out.fits") as hdus:
        hdus.verify("exception")
        header = hdus["SCI"].header
        assert [hdu.verify_checksum() for hdu in hdus] == [1] * 4
        assert np.array_equal(hdus["SCI"].data, CUBE[0] / 2) and np.array_equal(hdus["ERR"].data, CUBE[1])
        assert (header["CDELT1"], header["OBJECT"]) == (-1e-4, cards["OBJECT"].strip())
        assert header["DATAMAX"] == pytest.approx(CUBE[0].max() / 2)
        assert list(header["HISTORY"]) == ["flat", f"tvcli {tvcli.__version__}: save"]
    assert not read_image(content).spacing
    assert "the FITS header and other HDUs" in halved(content, "out.tif")[0]


def test_fits_keeps_a_card_that_astropy_cannot_parse():
    content = by_astropy(fits.PrimaryHDU(CUBE, fits.Header({"SKEW": 123456, "CDELT1": 654321})))
    halved(content.replace(b"123456", b"1.5, 2").replace(b"654321", b"1,5   "), "out.fits")
    assert "1.5, 2" in fits.getheader("out.fits")["SKEW"]


def test_fits_keeps_its_scaling_and_blanks():
    hdu = fits.PrimaryHDU(np.array([[-1, 2, 4], [6, 8, 100]], np.int16))
    hdu.header.update(BSCALE=0.5, BZERO=10, BLANK=-1, BUNIT="Jy")
    values = np.array([[np.nan, 11, 12], [13, 14, 60]], np.float32)
    assert_same(read_image(content := by_astropy(hdu)).pixels, values)
    assert halved(content, "out.fits") == ()
    with fits.open("out.fits") as hdus:
        assert [hdus[0].header[key] for key in ("BITPIX", "BSCALE", "BLANK", "BUNIT")] == [16, 0.5, -1, "Jy"]
        assert np.array_equal(hdus[0].data, values / 2, equal_nan=True)
    image = read_image(content)
    assert "clipped" in tvcli.save("out.fits", image.pixels * 1000, like=image)[0]
    assert tvcli.save("out.fits", image.pixels * 1000, like=image, dtype="float32") == ()
    assert np.array_equal(fits.getdata("out.fits"), values * 1000, equal_nan=True)


def test_a_blank_among_integers_is_no_data_and_a_rescaled_unit_is_dropped():
    hdu = fits.PrimaryHDU(np.array([[-9, 2], [6, 8]], np.int16), fits.Header({"BLANK": -9, "BUNIT": "adu"}))
    image = read_image(by_astropy(hdu))
    assert image.nodata == -9
    assert "keep_values=True" in tvcli.save("out.fits", image.pixels, like=image, dtype="float32")[0]
    assert np.isnan(fits.getdata("out.fits")[0, 0]) and "BUNIT" not in fits.getheader("out.fits")


@pytest.mark.parametrize(
    "shape, kind, axes",
    [
        ((4, 6, 7), "", "ZYX"),
        ((3, 6, 7), "", "YXS"),
        ((1, 4, 6, 7), "FREQ", "CYX"),
        ((4, 6, 7), "UTC", "TYX"),
    ],
)
def test_only_space_is_depth_in_fits(shape, kind, axes):
    pixels = noise(*shape)
    image = read_image(by_astropy(fits.PrimaryHDU(pixels, fits.Header({"CTYPE3": kind}))))
    assert image.axes == axes
    assert_same(fits.getdata(io.BytesIO(encode_image(image, "fits")[0])), pixels)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("name", ["out.nii", "out.nii.gz"])
def test_nifti_keeps_its_header(kind, name):
    volume = kind(noise(7, 6, 4, 2, dtype=np.float32), AFFINE, dtype=np.int16)
    volume.header.set_xyzt_units("mm", "msec")
    volume.header["pixdim"][4], volume.header["descrip"] = 800, "words"
    volume.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    given = kind.from_bytes(content := volume.to_bytes())
    image = read_image(content)
    assert (image.axes, image.spacing) == ("TZYX", {"X": 0.25, "Y": 0.5, "Z": 3})
    assert (image.metadata.unit, image.metadata.frame_interval, halved(content, name)) == ("mm", 0.8, ())
    result = nibabel.load(name)
    assert (type(result), result.get_data_dtype(), result.dataobj.slope) == (
        kind,
        np.int16,
        given.dataobj.slope,
    )
    assert np.array_equal(result.affine, AFFINE) and result.header["descrip"] == b"words"
    assert np.abs(result.get_fdata() - given.get_fdata() / 2).max() < 0.51 * given.dataobj.slope
    assert result.header.extensions[0].get_content() == b"a note"


def test_nifti_s_affine_outlasts_strip_and_is_named_where_it_is_lost():
    halved(by_nibabel(CUBE), "out.nii", strip=True)
    assert np.allclose(nibabel.load("out.nii").affine, AFFINE)
    assert "affine" in halved(by_nibabel(CUBE), "out.tif")[0]


@pytest.mark.parametrize("dtype", ["int8", "int16", "uint16", "float32", ">f4"])
def test_mrc_keeps_its_header_with_true_statistics(dtype):
    pixels = (noise(4, 6, 7) // 4 * 2).astype(dtype)
    content = by_mrcfile(pixels, origin=(1, 2, 3))
    assert (read_image(content).spacing, halved(content, "out.mrc")) == ({"X": 1.5, "Y": 2, "Z": 4}, ())
    assert mrcfile.validate("out.mrc")
    with mrcfile.open("out.mrc") as file:
        assert_same(file.data, (pixels // 2).astype(dtype))
        assert (file.voxel_size.item(), file.header.origin.item()) == ((1.5, 2, 4), (1, 2, 3))
        assert file.header.rms == pytest.approx(pixels.std(dtype=float) / 2)


def test_mrc_keeps_its_extended_header():
    with mrcfile.new("in.mrc", CUBE) as file:
        file.set_extended_header(np.arange(40, dtype=np.uint8))
    image = tvcli.load("in.mrc")
    tvcli.save("out.mrc", image.pixels, like=image)
    with mrcfile.open("out.mrc") as file:
        assert file.extended_header.tobytes() == bytes(range(40)) and np.array_equal(file.data, CUBE)


def test_an_mrc_stack_is_not_depth_and_a_doubtful_one_says_so():
    assert read_image(by_mrcfile(CUBE, ispg=0)).axes == "TYX"
    assert 'axes="ZYX"' in halved(by_mrcfile(CUBE, ispg=0), "out.mrc")[0]
    assert halved(by_mrcfile(CUBE, ispg=0, mz=1), "out.mrc") == ()


def test_mrc_s_voxel_size_follows_its_order_of_axes():
    assert read_image(by_mrcfile(CUBE, mapc=3, mapr=1, maps=2)).spacing == {"X": 4, "Y": 1.5, "Z": 2}


def test_imod_s_unsigned_bytes_stay_unsigned():
    content = bytearray(by_mrcfile((pixels := noise(4, 6, 7)).view(np.int8)))
    content[152:156] = b"IMOD"
    assert_same(read_image(encode_image(read_image(bytes(content)), "mrc")[0]).pixels, pixels)


def test_sides_and_samples_are_not_taken_for_a_magic_number():
    for shape in ((8, 8), (2, 2815)):
        assert read_image(by_mrcfile(np.zeros(shape, np.int8))).format == "mrc"
    header = by_mrcfile(CUBE)
    tiff = bytearray(by_tifffile(noise(40, 40)))
    tiff[4:8], tiff[12:216] = struct.pack("<I", len(tiff)), header[12:216]
    assert files.registry.recognise(files.open_input(bytes(tiff))) == "tiff"


@pytest.mark.parametrize("axes", ["YX", "ZYX", "TYX", "TZYX"])
@pytest.mark.parametrize("format", ["fits", "nifti", "mrc", "mrc.gz"])
def test_a_picture_from_elsewhere_keeps_its_axes_and_gets_one_record(format, axes):
    pixels = noise(*(2, 3, 6, 7)[-len(axes) :], dtype=np.int16)
    image = read_image(encode_image(picture(pixels, axes, provenance=RECORD), format)[0])
    assert_same(image.pixels, pixels)
    assert (image.axes, image.metadata.provenance) == (axes, RECORD)
    tvcli.save("again", pixels, like=image, format=format)
    assert tvcli.load("again").metadata.provenance.endswith("save")


@pytest.mark.parametrize("format, factor", [("fits", 1), ("nifti", 1), ("mrc", 1e4)])
def test_a_tiff_s_voxel_size_is_carried_over(format, factor):
    metadata = {"axes": "ZYX", "spacing": 2, "unit": "um"}
    image = read_image(by_tifffile(CUBE, imagej=True, resolution=(2, 4), metadata=metadata))
    spacing = read_image(encode_image(image, format)[0]).spacing
    assert spacing == pytest.approx({"X": 0.5 * factor, "Y": 0.25 * factor, "Z": 2 * factor})


SPECIMENS = {
    "fits": lambda pixels: by_astropy(fits.PrimaryHDU(pixels)),
    "fits.fz": lambda pixels: by_astropy(fits.PrimaryHDU(), fits.CompImageHDU(pixels)),
    "nifti": by_nibabel,
    "nifti.gz": lambda pixels: gzip.compress(by_nibabel(pixels)),
    "mrc": by_mrcfile,
}


@pytest.mark.parametrize("kind", SPECIMENS)
def test_a_window_is_read_by_a_pickled_copy(kind, tmp_path):
    (tmp_path / "in").write_bytes(SPECIMENS[kind](pixels := noise(4, 6, 7, dtype=np.int16)))
    reader = pickle.loads(pickle.dumps(read_image(tmp_path / "in", lazy=True).pixels))
    assert isinstance(reader, np.ndarray) == ("." in kind)  # compressed files are read whole
    assert_same(reader[1:3, 2:6, 0:4], pixels[1:3, 2:6, 0:4])


@pytest.mark.parametrize("kind", SPECIMENS)
def test_a_cut_file_and_one_over_the_limit_are_refused(kind, capfd):
    content = SPECIMENS[kind](noise(4, 60, 70, dtype=np.int16))
    for length in (400, len(content) // 2, len(content) - 2880):
        with pytest.raises(InputError, match=r"^given: .*truncated"):
            read_image(content[:length], "given")
    with pytest.raises(InputError, match="--max-pixels"):
        read_image(content, max_pixels=1000)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("side", [30000, 0, -7])
@pytest.mark.parametrize("kind", ["fits", "nifti", "mrc"])
def test_a_lying_header_is_refused(kind, side):
    content = bytearray(SPECIMENS[kind](CUBE))
    place, lie = {
        "fits": (3 * 80 + 10, b"%20d" % side),
        "nifti": (42, struct.pack("<h", side)),
        "mrc": (0, struct.pack("<i", side)),
    }[kind]
    content[place : place + len(lie)] = lie
    with pytest.raises(InputError, match=r"^given: .*(truncated|damaged|no image)"):
        read_image(bytes(content), "given")


def test_what_is_no_real_picture_is_refused_by_name():
    for content, cause in (
        (by_astropy(fits.PrimaryHDU(np.zeros(9))), "no image"),
        (by_nibabel(CUBE.astype(np.complex64)), "complex64"),
        (by_mrcfile(CUBE.astype(np.complex64)), "mode 4"),
    ):
        with pytest.raises(InputError, match=cause):
            read_image(content)
