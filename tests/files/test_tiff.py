"""TIFF's many ways of storing a picture."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image
from specimens import assert_same, by_pillow, by_tifffile, copied, noise, pages, picture, ramp, with_tags

from tvcli.errors import InputError
from tvcli.files import encode_image, read_image


def opened(content):
    return tifffile.TiffFile(io.BytesIO(content))


def test_three_slices_are_not_colour():
    stack = noise(3, 5, 7)
    content = by_tifffile(stack, photometric="minisblack", metadata=None)
    assert read_image(content).layout.axes == "ZYX"
    series = opened(copied(content, "tiff")).series[0]
    assert (series.axes, len(series)) == ("ZYX", 3)


def test_planar_samples_come_last_unless_they_are_called_slices():
    planes = noise(3, 5, 7)
    options = {"photometric": "rgb", "planarconfig": "separate"}
    assert_same(read_image(by_tifffile(planes, **options)).pixels, np.moveaxis(planes, 0, -1))
    read = read_image(by_tifffile(planes, **options, metadata={"axes": "ZYX"}))
    assert_same(read.pixels, planes)
    assert (read.layout.axes, read.layout.colour) == ("ZYX", "grey")


@pytest.mark.parametrize("planar", [False, True])
def test_jpeg_compression(planar):
    stored = np.moveaxis(ramp(), -1, 0) if planar else ramp()
    config = "separate" if planar else "contig"
    content = by_tifffile(stored, photometric="rgb", planarconfig=config, compression="jpeg", rowsperstrip=16)
    assert np.abs(read_image(content).pixels.astype(int) - ramp()).max() <= 6


def test_white_as_zero_is_inverted():
    grey = noise(5, 7, dtype=np.uint16)
    assert_same(read_image(by_tifffile(grey, photometric="miniswhite")).pixels, 65535 - grey)
    ink = noise(5, 19) > 127
    assert_same(read_image(by_tifffile(ink, photometric="miniswhite")).pixels, ~ink * np.uint8(255))
    assert_same(read_image(by_pillow(ink, "TIFF", compression="group4")).pixels, ink * np.uint8(255))


def test_few_bits_are_stretched_and_twelve_keep_their_counts():
    assert_same(read_image(by_tifffile(noise(5, 7) % 16, bitspersample=4)).pixels, noise(5, 7) % 16 * 17)
    counts = noise(5, 7, dtype=np.uint16) % 4096
    content = copied(by_tifffile(counts, bitspersample=12), "tiff")
    assert opened(content).pages.first.bitspersample == 12
    assert_same(read_image(content).pixels, counts)
    assert read_image(content).layout.full_scale == 4095


def test_a_palette_is_looked_up_but_an_imagej_table_is_carried():
    indices, table = noise(5, 7), noise(3, 256)
    colormap = table * np.uint16(257)
    assert_same(read_image(by_tifffile(indices, colormap=colormap)).pixels, table.T[indices])
    content = by_tifffile(indices, colormap=colormap, imagej=True)
    assert_same(read_image(content).pixels, indices)
    assert_same(opened(copied(content, "tiff")).pages.first.colormap, colormap)


def test_only_a_sample_that_is_called_alpha_is_alpha():
    for extra, colour, alpha in (("unassalpha", "rgb", True), ("unspecified", "bands", False)):
        content = by_tifffile(noise(5, 7, 4), photometric="rgb", extrasamples=[extra])
        layout = read_image(content).layout
        assert (layout.colour, layout.alpha) == (colour, alpha)
        before, after = (opened(each).pages.first for each in (content, copied(content, "tiff")))
        assert (after.photometric, after.extrasamples) == (before.photometric, before.extrasamples)


def test_premultiplied_alpha_is_undone():
    content = by_tifffile(
        np.uint8([[[10, 20, 51, 51], [0, 0, 0, 0]]]), photometric="rgb", extrasamples=["assocalpha"]
    )
    assert read_image(content).pixels.tolist() == [[[50, 100, 255, 51], [0, 0, 0, 0]]]


def test_ycbcr_becomes_rgb():
    content = by_pillow(Image.fromarray(ramp()).convert("YCbCr"), "TIFF")
    assert np.abs(read_image(content).pixels.astype(int) - ramp()).max() <= 3


@pytest.mark.parametrize("metadata", [None, {}])
def test_appended_pages_stay_in_order_and_previews_are_left_out(metadata):
    stack = noise(5, 12, 14)
    written = [
        (page, {"compression": "zlib" if index % 2 else None, "metadata": metadata})
        for index, page in enumerate(stack)
    ]
    preview = (noise(3, 4, 3), {"subfiletype": 1, "metadata": metadata})
    assert_same(read_image(pages(preview, *written, preview)).pixels, stack)


def test_pages_of_different_sizes_are_refused():
    with pytest.raises(InputError, match=r"page 1 is 16x12.*page 2 is 8x6"):
        read_image(pages((noise(12, 16), {"metadata": None}), (noise(6, 8), {"metadata": None})))


def test_a_pyramid_gives_its_full_resolution():
    full = noise(32, 32)
    assert_same(read_image(pages((full, {"subifds": 1}), (full[::2, ::2], {"subfiletype": 1}))).pixels, full)


def test_a_mask_page_is_reported():
    mask = (noise(5, 7) > 0, {"subfiletype": 4, "photometric": 4, "metadata": None})
    read = read_image(pages((noise(5, 7), {"metadata": None}), mask))
    assert read.pixels.shape == (5, 7) and "masks (1)" in encode_image(read, "tiff")[1][0]


def test_an_imagej_stack_that_describes_only_its_first_page():
    stack = noise(6, 5, 7, dtype=np.uint16)
    content = by_tifffile(stack, imagej=True, truncate=True, byteorder=">", metadata={"axes": "TYX"})
    assert_same(read_image(content).pixels, stack)
    with pytest.raises(InputError, match="truncated"):
        read_image(content[:-9])


def test_imagej_keeps_axes_calibration_and_settings():
    stack = noise(2, 3, 2, 5, 7, dtype=np.uint16)
    stated = {
        "spacing": 1.5,
        "unit": "um",
        "finterval": 2.0,
        "mode": "composite",
        "min": 3.0,
        "Info": "Zeile\nµ",
    }
    content = by_tifffile(stack, imagej=True, resolution=(4, 2), metadata=stated | {"axes": "TZCYX"})
    assert read_image(content).layout.spacing == {"Z": 1.5, "Y": 0.5, "X": 0.25}
    tiff = opened(copied(content, "tiff"))
    assert_same(tiff.asarray(), stack)
    assert stated.items() <= tiff.imagej_metadata.items()
    assert (tiff.series[0].axes, tiff.pages.first.resolution) == ("TZCYX", (4, 2))


def test_ome_keeps_channels_and_calibration_in_any_unit():
    stack = noise(2, 3, 5, 7, dtype=np.uint16)
    stated = {"axes": "CZYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 1500,
              "PhysicalSizeZUnit": "nm", "Channel": {"Name": ["DAPI", "λ<b>"]}, "Description": "kept"}  # fmt: skip
    content = by_tifffile(stack, ome=True, byteorder=">", metadata=stated)
    assert read_image(content).layout.spacing == pytest.approx({"Z": 1.5, "Y": 0.25, "X": 0.25})
    tiff = opened(copied(content, "tiff"))
    assert_same(tiff.asarray(), stack)
    image = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]
    assert [channel["Name"] for channel in image["Pixels"]["Channel"]] == stated["Channel"]["Name"]
    assert (tiff.series[0].kind, tiff.series[0].axes, image["Description"]) == ("ome", "CZYX", "kept")
    assert (image["Pixels"]["PhysicalSizeZ"], image["Pixels"]["PhysicalSizeZUnit"]) == (
        pytest.approx(1.5),
        "µm",
    )


def test_geotiff_keeps_its_place_and_no_data():
    tags = [(33550, 12, 3, (30.0, 30.0, 0.0)), (34735, 3, 4, (1, 1, 0, 0)), (34737, 2, 0, "WGS 84|"),
            (42113, 2, 0, "-9999")]  # fmt: skip
    content = by_tifffile(noise(5, 7, dtype=np.float32), extratags=tags, byteorder=">", bigtiff=True)
    assert read_image(content).layout.nodata == -9999
    tiff = opened(copied(content, "tiff"))
    assert tiff.is_bigtiff
    assert [tiff.pages.first.tags[tag[0]].value for tag in tags] == [tag[3] for tag in tags]
    assert "georeferencing, the no-data value -9999" in encode_image(read_image(content), "npy")[1][0]


def test_a_comment_never_becomes_a_description_of_the_pages():
    content, warnings = encode_image(picture(noise(5, 7), comment=b"ImageJ=1\nimages=9\n"), "tiff")
    assert not opened(content).is_imagej and "comment" in warnings[0]


@pytest.mark.parametrize(
    "content, cause",
    [
        (by_tifffile(noise(5, 7, 3), photometric="cielab"), "CIELAB"),
        (by_tifffile(noise(6, 8), photometric="cfa"), "camera raw"),
        (by_tifffile(np.ones((5, 7), np.complex64)), "complex64"),
    ],
    ids=["lab", "raw", "complex"],
)
def test_samples_that_are_not_a_picture_are_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        read_image(content)


def test_the_alpha_beside_a_palette_is_brought_to_eight_bits():
    stored = np.array([[[0, 65535], [1, 32896], [1, 0]]], np.uint16)
    table = np.zeros(3 << 16, np.uint16)
    table[1] = 65535
    options = {"photometric": "minisblack", "extrasamples": ["unassalpha"], "metadata": None}
    content = by_tifffile(stored, extratags=[(321, 3, table.size, table)], **options)
    content = with_tags(content.replace(b"\x41\1\3\0", b"\x40\1\3\0", 1), PhotometricInterpretation=3)
    assert read_image(content).pixels.tolist() == [[[0, 0, 0, 255], [255, 0, 0, 128], [255, 0, 0, 0]]]


@pytest.mark.parametrize("axes, expected", [("YX", (2, 5, 7)), ("CYX", (2, 2, 5, 7)), ("TYX", (4, 5, 7))])
def test_the_positions_of_an_ome_file_are_frames_and_not_slices(axes, expected):
    wells, buffer = noise(2, *(2, 5, 7)[-len(axes) :]), io.BytesIO()
    with tifffile.TiffWriter(buffer, ome=True) as writer:
        for well in wells:
            writer.write(well, metadata={"axes": axes})
    read = read_image(buffer.getvalue())
    assert read.layout.axes == "T" + axes.removeprefix("T")
    assert_same(read.pixels, wells.reshape(expected))


def test_a_tile_that_was_left_out_holds_the_lowest_float_as_no_data():
    lowest = float(np.finfo(np.float32).min)
    tiles = iter([np.ones((16, 16), np.float32), None])
    options = {"shape": (16, 32), "dtype": np.float32, "tile": (16, 16), "compression": "zlib"}
    read = read_image(by_tifffile(tiles, extratags=[(42113, 2, 0, repr(lowest))], **options))
    assert (read.pixels[0, 0], read.pixels[0, -1], read.layout.nodata) == (1, lowest, lowest)


def test_the_settings_of_an_electron_microscope_are_kept():
    content = by_tifffile(noise(5, 7), extratags=[(34682, 2, 0, "[Scan]\r\nPixelWidth=1e-9\r\n")])
    with tifffile.TiffFile(io.BytesIO(copied(content, "tiff"))) as tiff:
        assert tiff.fei_metadata["Scan"]["PixelWidth"] == 1e-9


@pytest.mark.parametrize("owner", ["urn:uuid:own", "urn:uuid:other"])
def test_an_ome_description_orders_the_pages_and_is_not_followed_into_other_files(owner, tmp_path):
    xml = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:own"><Image>'
        '<Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="6" SizeY="5" SizeZ="1" SizeC="1" SizeT="2" '
        f'PhysicalSizeX="0.5" PhysicalSizeY="0.5"><TiffData PlaneCount="2"><UUID FileName="b.tif">{owner}</UUID>'
        "</TiffData></Pixels></Image></OME>"
    )
    for name, seed in (("a.tif", 1), ("b.tif", 2)):
        tifffile.imwrite(tmp_path / name, noise(2, 5, 6, seed=seed), description=xml, metadata=None)
    image = read_image(tmp_path / "a.tif")
    assert (image.layout.axes, image.layout.spacing["X"]) == ("TYX", 0.5)
    assert_same(image.pixels, noise(2, 5, 6, seed=1))
