"""Microscopes' TIFFs: only slices are called Z, and a file of a set keeps its own description."""

import io
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from specimens import assert_same, by_tifffile, copied, noise

from tvcli.errors import InputError
from tvcli.files import encode_image, read_image
from tvcli.files.units import seconds

OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">{}</OME>'
PAGES = noise(6, 5, 7)


def a_set(file_of):
    """Two times, three slices and two channels, shared among files."""
    data, counts = "", {}
    for t, z, c in np.ndindex(2, 3, 2):
        file = file_of(t, z, c)
        page = counts[file] = counts.get(file, -1) + 1
        data += f'<TiffData FirstT="{t}" FirstZ="{z}" FirstC="{c}" IFD="{page}" PlaneCount="1">'
        data += f'<UUID FileName="{file}.ome.tif">urn:uuid:{file}</UUID></TiffData>'
    return (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint8" SizeX="7" SizeY="5" '
        'SizeZ="3" SizeC="2" SizeT="2" PhysicalSizeX="0.25"><Channel ID="Channel:0:0" Name="DAPI"/>'
        f'<Channel ID="Channel:0:1" Name="GFP"/>{data}</Pixels></Image>'
    )


def part(description):
    return by_tifffile(PAGES, description=description, metadata=None, photometric="minisblack")


@pytest.mark.parametrize(
    "file_of, axes, shape, names",
    [(lambda t, z, c: t, "ZCYX", (3, 2), [b"DAPI", b"GFP"]), (lambda t, z, c: c, "TZYX", (2, 3), [b"GFP"])],
)
def test_one_file_of_a_set(file_of, axes, shape, names):
    content, warnings = encode_image(read_image(part(OME.format(1, a_set(file_of)))), "tiff")
    image = read_image(content)
    assert (image.axes, image.spacing, warnings) == (axes, {"X": 0.25}, [])
    assert_same(image.pixels, PAGES.reshape(*shape, 5, 7))
    assert [name for name in (b"DAPI", b"GFP", b"FileName") if name in content] == names


def test_a_description_in_a_companion_file(tmp_path):
    path = tmp_path / "1.ome.tif"
    path.write_bytes(part(OME.format(1, '<BinaryOnly MetadataFile="a.companion.ome" UUID="urn:uuid:a"/>')))
    alone = read_image(path)
    assert alone.axes == "TYX" and "OME set" in encode_image(alone, "tiff")[1][0]
    (tmp_path / "a.companion.ome").write_text(OME.format("a", a_set(lambda t, z, c: t)))
    assert (read_image(path).axes, read_image(path).spacing) == ("ZCYX", {"X": 0.25})


@pytest.mark.parametrize(
    "stated, axes, order",
    [("R", "T", [0]), ("E", "C", [0]), ("TR", "T", [0, 1]), ("AZ", "TZ", [0, 1]), ("RZT", "TZ", [0, 2, 1])],
)
def test_only_slices_are_depth(stated, axes, order):
    stack = noise(*(2, 3, 5)[: len(stated)], 6, 7)
    image = read_image(by_tifffile(stack, metadata={"axes": stated + "YX"}, photometric="minisblack"))
    assert image.axes == axes + "YX"
    assert_same(image.pixels.ravel(), stack.transpose(*order, -2, -1).ravel())
    assert bool(encode_image(image, "tiff")[1]) == (stated != "E")


@pytest.mark.parametrize("options", [{}, {"predictor": True}, {"tile": (32, 32)}, {"dtype": bool}], ids=str)
def test_a_segment_that_ends_early_is_refused(options):
    pixels = noise(32, 32).astype(options.get("dtype", np.uint8))
    content = bytearray(by_tifffile(pixels, compression="zlib", **options))
    page = tifffile.TiffFile(io.BytesIO(content)).pages[0]
    short = imagecodecs.zlib_encode(bytes(64))
    content[page.dataoffsets[0] :] = short
    struct.pack_into("<H", content, page.tags[325 if page.is_tiled else 279].valueoffset, len(short))
    with pytest.raises(InputError, match="ends early"):
        read_image(bytes(content))


def test_imagej_text_is_escaped_once():
    content = by_tifffile(
        PAGES, description="ImageJ=1.54\nimages=6\nunit=\\u00C5\nnote=5 \\u00B5l\n", metadata=None
    )
    content = copied(copied(content, "tiff"), "tiff")
    assert b"unit=\\u00C5\n" in content and b"note=5 \\u00B5l\n" in content
    assert read_image(content).metadata.unit == "Å"


@pytest.mark.parametrize(
    "unit, factor",
    [
        ("microsecond", 1e-6),
        ("day", 86400),
        ("kilosecond", 1e3),
        ("ps", 1e-12),
        ("µs", 1e-6),
        ("Ms", 1e6),
        (None, 1),
    ],
)
def test_units_of_time(unit, factor):
    assert seconds(2, unit) == 2 * factor
