"""`load` and `save` read and write what the command does."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import noisy, scattered, shapes

import tvcli
from tvcli import cli

PICTURE = noisy(shapes(20, 24), 12).round().clip(0, 255)
MASK = scattered(PICTURE.shape)


@pytest.mark.parametrize(
    "name, flags, keywords",
    [
        ("out.tif", "", {}),
        ("out.npy", "--dtype float32 --keep-values", {"dtype": np.float32, "keep_values": True}),
        (
            "out.tif",
            "--dtype uint8 --full-scale 300 --strip",
            {"dtype": "uint8", "full_scale": 300, "strip": True},
        ),
    ],
)
def test_load_and_save_write_the_commands_bytes(name, flags, keywords, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stack = np.stack([PICTURE, PICTURE[::-1], PICTURE]).astype(np.uint16)
    stack[1, 4, 4] = 9999
    stated = {"axes": "ZYX", "spacing": 0.5, "unit": "um"}
    tifffile.imwrite(
        "in.tif",
        stack,
        imagej=True,
        resolution=(10, 10),
        metadata=stated,
        extratags=[(42113, 2, 0, "9999", True)],
    )
    assert cli.run(["denoise", "in.tif", "--lambda", "9", "-o", f"shell-{name}", *flags.split()]) == 0
    image = tvcli.load("in.tif")
    assert (image.axes, image.spacing["Z"], image.nodata) == ("ZYX", 0.5, 9999)
    assert np.array_equal(image, stack)
    losses = tvcli.save(name, tvcli.denoise(image, lam=9).image, like=image, **keywords)
    ours, commands = tvcli.load(name), tvcli.load(f"shell-{name}")
    if commands.metadata.provenance:  # it names the flags, which `save` cannot know
        assert np.array_equal(ours, commands) and ours.layout == commands.layout
        assert replace(ours.metadata, provenance=None) == replace(commands.metadata, provenance=None)
    else:
        assert Path(name).read_bytes() == Path(f"shell-{name}").read_bytes()
    assert ("the voxel size" in "".join(losses)) == name.endswith(".npy")


def test_save_needs_no_like_and_refuses_what_the_command_refuses(tmp_path):
    tvcli.save(tmp_path / "mask.png", MASK)
    assert np.array_equal(tvcli.load(tmp_path / "mask.png"), MASK * 255)
    for keywords, words in (
        ({}, 'give dtype="uint8" or "uint16"'),
        ({"dtype": "uint8"}, "give full_scale, keep_values=True"),
        ({"quality": 80}, "^quality applies to JPEG"),
        ({"like": MASK[1:]}, "shape"),
        ({"format": "tiff"}, "contradicts"),
        ({"lam": 1}, "no option 'lam'"),
    ):
        with pytest.raises(ValueError, match=words):
            tvcli.save(tmp_path / "out.png", PICTURE, **keywords)
    assert not (tmp_path / "out.png").exists()


def test_a_file_s_name_is_not_reworded_as_keywords():
    with pytest.raises(ValueError, match=r"scan --lambda 2 x\.tif"):
        tvcli.load("scan --lambda 2 x.tif")
