"""What an output says of itself is true: how it was made, and what its numbers mean."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile

from tvcli import __version__, load, save


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "ome.tif", "webp", "gif", "pgm", "zarr"])
def test_the_record_names_no_file_and_a_rebuild_gives_the_same_bytes(suffix, tvcli, picture):
    def stored():
        path = Path(f"out.{suffix}")
        return (path / "zarr.json" if path.is_dir() else path).read_bytes()

    picture("secret.png")
    np.save("secret.npy", np.eye(24, 32))
    line = f"inpaint secret.png --mask secret.npy --lambda 9 -j 1 -o out.{suffix}"
    assert tvcli(f"{line} --json").records[0]["version"] == __version__
    first, record = stored(), f"tvcli {__version__}: inpaint --mask FILE --lambda 9"
    metadata = load(f"out.{suffix}").metadata
    assert (metadata.provenance, metadata.comment) == (record, None)
    assert record.encode() in first and b"secret" not in first
    tvcli(line)
    assert stored() == first
    assert "warning" not in tvcli(f"denoise out.{suffix} --lambda 0 -o out.{suffix} --force").err
    assert b"denoise --lambda 0" in stored() and b"inpaint" not in stored()
    tvcli(f"{line} --strip")
    assert __version__.encode() + b":" not in stored()


def test_degrade_and_save_leave_a_record(tvcli, picture):
    save("a.png", picture("in.png"))
    tvcli("degrade a.png --sigma 5 -o b.png")
    assert load("a.png").metadata.provenance == f"tvcli {__version__}: save"
    assert load("b.png").metadata.provenance == f"tvcli {__version__}: degrade --sigma 5"


@pytest.mark.parametrize(
    "words, value",
    [
        ("denoise --lambda 0 --dtype float32 -o out.tif", 7),
        ("denoise --lambda 0 --dtype float32 --keep-values -o out.tif", 7),
        ("denoise --lambda 5 -o out.tif", 7),
        ("decompose --model rof --lambda 5 -o u.tif --texture out.tif", 0),
    ],
)
def test_a_geotiffs_scale_stays_true_and_its_statistics_go(words, value, tvcli):
    stated = (
        '<GDALMetadata><Item name="SCALE" sample="0" role="scale">0.001</Item>'
        '<Item name="OFFSET" sample="0" role="offset">2</Item>'
        '<Item name="STATISTICS_MEAN" sample="0">5000</Item><Item name="SENSOR">MSI</Item></GDALMetadata>'
    )
    tifffile.imwrite("in.tif", np.full((16, 16), 5000, np.uint16), extratags=[(42112, "s", 0, stated)])
    tvcli(f"{words} in.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        stated, sample = tiff.pages[0].tags[42112].value, tiff.asarray()[0, 0]
    scale, offset = (float(re.search(f'role="{role}">([^<]*)', stated)[1]) for role in ("scale", "offset"))
    assert sample * scale + offset == pytest.approx(value, abs=1e-4)
    assert "MSI" in stated and "STATISTICS" not in stated
