"""One picture through the four solving commands: files, depth and reports."""

import csv
import io
import pickle
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tvcli.cli.paths import Destination
from tvcli.cli.request import Request
from tvcli.cli.restore_file import restore_file
from tvcli.files import Encoding
from tvcli.options.planning import make_plan


def pixels(name):
    return np.asarray(Image.open(name))


def test_a_step_shrinks_by_its_known_amount(tvcli):
    np.save("step.npy", np.tile(np.repeat([0.0, 100.0], 8), (6, 1)))
    done = tvcli("denoise step.npy --lambda 16 --tol 1e-5 -o out.npy --json")
    np.testing.assert_allclose(np.load("out.npy"), np.tile(np.repeat([2, 98], 8), (6, 1)), atol=0.01)
    [record] = done.records
    promised = "input output algorithm backend tv color boundary lambda sigma iterations converged energy"
    assert {*promised.split(), "seconds", "details"} < record.keys()
    assert (record["lambda"], record["converged"], record["certificate"]["kind"]) == (16, True, "bound")
    assert done.err.startswith("step.npy -> out.npy: ") and done.err.count("\n") == 1


@pytest.mark.parametrize(
    "line",
    [
        "denoise a.npy --strength 1.3",
        "denoise a.npy --sigma auto --tau 0.9 --no-multiscale --dtype float32",
        "inpaint a.npy --mask 'my mask.npy' --grow 1",
        "deblur a.npy --psf gaussian:0.7 --boundary periodic --algorithm admm",
        "decompose a.npy --scale 4",
    ],
)
def test_the_summary_gives_flags_that_repeat_the_run(tvcli, picture, line):
    np.save("my mask.npy", np.eye(*picture("a.npy").shape, dtype=np.uint8))
    first = tvcli(f"{line} -o first.npy --json")
    flags = first.err.split("repeat with ")[1].strip()
    assert shlex.split(flags) == first.records[0]["repeat"]
    assert "auto" not in flags and "--strength" not in flags and "--scale" not in flags
    tvcli(f"{line.split()[0]} a.npy {flags} -o second.npy")
    first, second = np.load("first.npy"), np.load("second.npy")
    assert first.dtype == second.dtype and np.sqrt(np.mean((first - second) ** 2)) < 0.5


def test_quiet_keeps_only_warnings(tvcli, picture):
    picture("a.png")
    assert tvcli("denoise a.png --lambda 10 -o b.png -q").err == ""
    assert "--max-iter" in tvcli("denoise a.png --lambda 60 --max-iter 2 -o b.png -q").err


def test_strict_writes_nothing(tvcli, picture, listing):
    picture("a.png")
    done = tvcli("denoise a.png --lambda 60 --max-iter 2 -o b.png --history h.csv --strict --json", status=3)
    assert listing() == ["a.png"]
    assert done.records[0]["converged"] is False and "output" not in done.records[0]


def test_force_replaces_the_input(tvcli, picture):
    noisy = picture("a.png")
    tvcli("denoise a.png --lambda 20 -o a.png --force")
    assert pixels("a.png")[:4].std() < noisy[:4].std() / 3


def test_depth_maps_full_scale_unless_values_are_kept(tvcli, picture):
    given = picture("a.png")
    tvcli("denoise a.png --lambda 0 -o b.png --dtype uint16")
    assert np.array_equal(pixels("b.png"), given * np.uint16(257))
    tvcli("denoise a.png --lambda 0 -o b.npy --dtype float32")
    np.testing.assert_allclose(np.load("b.npy"), given / 255, rtol=1e-6)
    tvcli("denoise a.png --lambda 0 -o b.npy --dtype float32 --keep-values")
    assert np.array_equal(np.load("b.npy"), given)
    assert "--keep-values" in tvcli("denoise b.npy --lambda 0 -o c.png --dtype uint8", status=1).err
    assert "--dtype" in tvcli("denoise b.npy --lambda 0 -o c.png", status=1).err
    tvcli("denoise b.npy --lambda 0 -o c.png --dtype uint8 --full-scale 255")
    assert np.array_equal(pixels("c.png"), given)


def test_a_stated_full_scale_clips_nothing(tvcli, picture):
    picture("a.png")
    assert tvcli("denoise a.png --lambda 10% --full-scale 100 -o b.png -q").err == ""
    tvcli("denoise a.png --lambda 10 -o c.png")
    assert np.array_equal(pixels("b.png"), pixels("c.png"))


def test_strip_and_quality(tvcli, picture):
    Image.fromarray(picture("a.png")).save("a.jpg", dpi=(300, 300), comment="private", quality=95)
    tvcli("denoise a.jpg --lambda 1 -o kept.jpg")
    tvcli("denoise a.jpg --lambda 1 -o bare.jpg --strip --quality 30")
    kept, bare = Path("kept.jpg").read_bytes(), Path("bare.jpg").read_bytes()
    assert b"private" in kept and b"private" not in bare and len(bare) < 0.7 * len(kept)


def test_format_names_what_no_suffix_does(tvcli, picture):
    picture("a.png")
    assert Image.open(io.BytesIO(tvcli("denoise a.png --lambda 5 -o - --format tif").out)).format == "TIFF"
    tvcli("denoise a.png --lambda 5 -o b.part --format bmp")
    tvcli("denoise a.png --lambda 5 -o bare")
    assert (Image.open("b.part").format, Image.open("bare").format) == ("BMP", "PNG")


def test_max_pixels(tvcli, picture):
    picture("a.png")
    assert "--max-pixels 768" in tvcli("denoise a.png --lambda 5 -o b.png --max-pixels 767", status=1).err
    tvcli("denoise a.png --lambda 5 -o b.png --max-pixels 768")


def test_errors_name_the_mask_and_the_psf(tvcli, picture):
    picture("a.png")
    picture("wide.png", (40, 50))
    assert "wide.png" in tvcli("inpaint a.png --mask wide.png -o b.png", status=1).err
    assert "wide.png" in tvcli("deblur a.png --psf wide.png -o b.png", status=1).err


PARTS = "--model aujol --lambda 2 --mu 40 -o u.{0} --texture v.{0} --residual w.{0}"


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_float_parts_add_up(tvcli, picture, dtype):
    np.save("a.npy", given := (picture("a.npy") * 1.1).astype(dtype))
    tvcli("decompose a.npy " + PARTS.format("npy"))
    cartoon, texture, residual = (np.load(f"{part}.npy") for part in "uvw")
    assert texture.std() > 1 and np.array_equal(cartoon + texture + residual, given)


def test_integer_parts_are_centred_and_keep_alpha(tvcli, picture):
    given = picture("a.png", (24, 32, 4))
    tvcli("decompose a.png " + PARTS.format("png"))
    parts = np.array([pixels(f"{part}.png") for part in "uvw"], int)
    assert np.abs(parts.sum(0) - 2 * 128 - given)[..., :3].max() <= 1
    assert (parts[..., 3] == given[..., 3]).all()


def test_parts_keep_no_data_apart_from_zero(tvcli, picture):
    given = picture("a.png").astype(np.int16)
    given[3, 4] = 0
    tifffile.imwrite("a.tif", given, extratags=[(42113, "s", 0, "0", True)])
    tvcli("decompose a.tif --model rof --lambda 5 --dtype uint16 --keep-values --out-dir out")
    for part in ("cartoon", "texture", "residual"):
        assert np.array_equal(tifffile.imread(f"out/a.{part}.tif") == 0, given == 0)
    assert tifffile.imread("out/a.residual.tif")[0, 0] == 32768


def test_an_overshooting_cartoon_still_adds_up(tvcli, picture):
    given = np.where(picture("a.npy")[..., None] > 125, (255, 255, 255), (255, 0, 0)).astype(np.uint8)
    np.save("a.npy", given)
    assert "excess" in tvcli("decompose a.npy --model rof --lambda 30 -o u.npy --texture v.npy").err
    assert np.abs(np.load("u.npy") + np.load("v.npy").astype(int) - 128 - given).max() <= 1


def test_clipped_texture_is_reported(tvcli):
    spike = np.zeros((12, 12), np.uint8)
    spike[6, 6] = 255
    np.save("a.npy", spike)
    done = tvcli("decompose a.npy --model rof --lambda 200 -o u.npy --texture v.npy -q")
    assert "v.npy" in done.err and "clipped" in done.err


def test_history_preview_and_snapshots(tvcli, picture, listing):
    picture("a.png", (24, 32, 3))
    line = "denoise a.png --lambda 20 -o b.png --json --history h.csv --preview p.png --snapshots steps"
    [record] = tvcli(line).records
    rows = list(csv.DictReader(Path("h.csv").read_text().splitlines()))
    assert int(rows[-1]["iteration"]) == record["iterations"]
    assert float(rows[-1]["value"]) <= float(rows[-1]["target"]) < float(rows[0]["value"])
    assert float(rows[-1]["energy"]) == pytest.approx(record["energy"], rel=1e-3)
    assert Image.open("p.png").width > 3 * 320
    errors = [
        np.abs(pixels(f"steps/{name}") - pixels("b.png").astype(int)).mean() for name in listing("steps")
    ]
    assert len(errors) > 5 and errors[-1] < 0.5 < errors[0]


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (5, 8, 9), (2, 3, 8, 9, 3)], ids=str)
def test_reports_take_any_shape(tvcli, shape):
    given = np.random.default_rng(0).random(shape)
    np.save("a.npy", given)
    tvcli(
        "denoise a.npy --lambda 0.1 -o b.npy --history h.csv --preview p.png --snapshots steps --max-iter 9"
    )
    assert len(Path("h.csv").read_text().splitlines()) > 1 and Image.open("p.png").format == "PNG"


def test_interactive_stops_where_it_is_told(tvcli, spawn, picture):
    picture("clean.png")
    tvcli("degrade clean.png --psf gaussian:1 --sigma 2 -o a.png")

    def answer(keys):
        process = spawn("deblur a.png --psf gaussian:1 --interactive --preview p.png -o b.png --max-iter 5")
        assert b"Step" in process.stderr.read1() and Image.open("p.png").format == "PNG"
        Path("p.png").unlink()
        said = process.communicate(keys)[1].decode()
        assert process.returncode == 0, said
        return said.count("Step"), pixels("b.png")

    (no_more, early), (two_more, late) = answer(b"y\n"), answer(b"n\n\nyes\n")
    assert (no_more, two_more) == (0, 2) and not np.array_equal(early, late)


def test_the_work_on_one_file_can_travel_and_is_silent(picture, capfd):
    picture("a.png")
    request = Request("a.png", {"output": Destination("b.png", "png")}, Encoding())
    work, *arguments = pickle.loads(pickle.dumps((restore_file, request, make_plan("denoise", {"lam": 9}))))
    outcome = pickle.loads(pickle.dumps(work(*arguments)))
    assert outcome.report.converged and Path("b.png").exists()
    assert capfd.readouterr() == ("", "")


def test_a_preview_does_not_change_a_fill(tvcli, picture):
    picture("a.npy", (96, 96))
    mask = np.zeros((96, 96), np.uint8)
    mask[20:28, 20:28] = mask[60:64, 68:76] = 1
    np.save("mask.npy", mask)
    tvcli("inpaint a.npy --mask mask.npy -o plain.npy")
    tvcli("inpaint a.npy --mask mask.npy -o watched.npy --preview look.png")
    np.testing.assert_array_equal(np.load("watched.npy"), np.load("plain.npy"))


def test_a_large_error_is_written_without_an_exponent(tvcli, picture):
    np.save("a.npy", picture("a.npy") * 2000)
    assert re.search(r"proven within \d{3};", tvcli("denoise a.npy --lambda 20000 -o b.npy").err)


@pytest.mark.parametrize("flag, what", [("--keep-flux", "flux"), ("--keep-grain 0.5", "grain")])
def test_a_proof_does_not_cover_what_is_put_back(tvcli, picture, flag, what):
    picture("a.png")
    assert f"before the {what} was put back" in tvcli(f"denoise a.png --lambda 15 {flag} -o b.png").err


def test_an_automatic_run_leads_with_what_it_found_and_an_exact_one_does_not(tvcli, picture):
    picture("a.npy", (64, 64))
    found = re.search(
        r"b.npy: found noise of about ([\d.]+), and took out", tvcli("denoise a.npy -o b.npy").err
    )
    assert 10 < float(found[1]) < 14
    assert "b.npy: pdhg" in tvcli("denoise a.npy --lambda 9 -o b.npy").err


def test_a_missing_c_kernel_is_mentioned(tvcli, picture, monkeypatch):
    picture("a.npy")
    monkeypatch.setattr("tvcli.kernels.sweep.available", lambda: False)
    assert "without the C kernels" in tvcli("denoise a.npy --lambda 9 -o b.npy").err
    assert "kernels" not in tvcli("denoise a.npy --lambda 9 --backend numpy -o b.npy").err
