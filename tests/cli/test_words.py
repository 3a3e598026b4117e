"""What the command says is true of what it did."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from PIL import Image
from scenes import rms


@pytest.mark.parametrize(
    "words, proven",
    [("", False), ("--tv isotropic", False), ("--sigma auto", False), ("--tv steered --lambda 9", False)]
    + [(number, True) for number in ("--lambda 9", "--sigma 9")],
)
def test_only_a_stated_problem_is_proven(tvcli, picture, words, proven):
    picture("a.npy")
    assert ("proven" in tvcli(f"denoise a.npy -o b.npy {words}").err) == proven


@pytest.mark.parametrize("words", ["", "--strength 0.3", "--tile 16"])
def test_the_summary_tells_what_was_taken_out(tvcli, picture, words):
    f = picture("a.npy", (48, 120))
    done = tvcli(f"denoise a.npy -o b.npy --json {words}")
    removed = done.records[0]["details"]["removed"]
    assert removed == pytest.approx(rms(f - np.load("b.npy")), rel=1e-3)
    assert f"took out {removed:.2g} by collaborative filtering" in done.err.splitlines()[-1]


@pytest.mark.parametrize(
    "shape, words",
    [
        ((24, 32), "denoise"),
        ((24, 32), "denoise --lambda 3 --algorithm fista"),
        ((24, 32), "deblur --psf box:3"),
        ((6, 24, 32), "deblur --psf box:3"),
        ((6, 24, 32), "deblur --psf box:3 --slices"),
        ((6, 24, 32), "deblur --psf box:3 --no-nonnegative"),
        ((24, 32), "decompose"),
    ],
)
def test_a_dry_run_names_what_then_runs(tvcli, picture, shape, words):
    picture("a.npy", shape)
    dry, real = (tvcli(f"{words} a.npy -o b.npy --json {flag}").records[0] for flag in ("--dry-run", ""))
    assert all(dry[key] == real[key] for key in ("method", "algorithm", "tv", "boundary"))


def test_an_empty_mask_is_not_said_to_be_filled(tvcli, picture):
    Image.fromarray(0 * picture("a.png")).save("mask.png")
    assert "marks nothing" in (said := tvcli("inpaint a.png --mask mask.png -o b.png").err)
    assert "filled the holes" not in said


def test_a_reversed_mask_is_warned_of_once_and_before_the_solve(tvcli, picture, monkeypatch):
    Image.fromarray(np.uint8(255) * (picture("a.png") < 150)).save("mask.png")
    done = tvcli("inpaint a.png --mask mask.png -o b.png -q --json")
    assert done.err.count("--invert-mask") == 1 and "--invert-mask" in done.records[0]["warnings"][0]
    monkeypatch.setattr("tvcli.pipeline.run._solve_frames", lambda *_: open("no such file"))  # noqa: SIM115
    assert "--invert-mask" in tvcli("inpaint a.png --mask mask.png -o b.png -q", status=1).err


@pytest.mark.parametrize("psf", ["defocus:3", "gausian:2", "Disk:3", "disc", "motion=9"])
def test_a_mistyped_psf_lists_the_names(tvcli, picture, psf):
    picture("a.png")
    assert "disk:RADIUS" in tvcli(f"deblur a.png --psf {psf} -o b.png", status=2).err


def test_a_clash_of_stems_says_so(tvcli, picture):
    picture("a.png"), picture("a.bmp")
    assert "same stem" in tvcli("denoise a.png a.bmp --out-dir out --format tif", status=2).err


def test_noise_is_a_percentage_only_of_a_scale_that_the_picture_keeps(tvcli, picture):
    picture("a.npy", (64, 64)), picture("a.png", (64, 64))
    assert b"%" not in tvcli("info a.npy").out and b"%" in tvcli("info a.png").out


def test_light_that_rounding_loses_is_warned_of(tvcli):
    np.save("a.npy", np.random.default_rng(0).poisson(0.1, (96, 96)).astype(np.uint16))
    assert "rounded away" in tvcli("denoise a.npy -o b.npy -q").err
    assert not tvcli("denoise a.npy -o b.npy -q --dtype float32").err


@pytest.mark.parametrize("flag, shown", [("", True), ("--quiet", False)])
def test_a_long_run_reports_in_plain_lines_without_a_terminal(tvcli, picture, monkeypatch, flag, shown):
    picture("a.png")
    assert "% after" not in tvcli(f"denoise a.png -o b.png {flag}").err
    monkeypatch.setattr("tvcli.cli.progress._LINE_INTERVAL", 0)
    said = tvcli(f"denoise a.png -o b.png {flag}").err
    assert ("% after" in said) == shown and "\r" not in said


@pytest.mark.parametrize("job", ["denoise", "inpaint", "deblur", "decompose"])
def test_help_begins_with_a_handful_of_flags(tvcli, job):
    first = tvcli(f"{job} --help").out.decode().split("Most used:\n")[1].split("\n\n")[0]
    assert "--output" in first and first.count("\n  -") < 7


def test_a_dry_run_sees_a_stack_in_a_microscope_s_file(tvcli, picture):
    with h5py.File("a.h5", "w") as file:
        file["raw"] = picture("a.npy", (6, 24, 32))
    for name in ("a.h5", "a.h5/raw"):
        line = f"deblur {name} --psf box:3 -o b.npy --json"
        assert tvcli(f"{line} --dry-run").records[0]["method"] == tvcli(line).records[0]["method"]


@pytest.mark.parametrize(
    "words, cause",
    [
        ("text.png -o b.png", "not an image"),
        ("cut.npy -o b.npy", "truncated"),
        ("stack.npy --dtype uint8 --keep-values -o b.png", "cannot hold 6 slices"),
        ("a.png --dtype float32 -o b.jpg", "cannot hold float32"),
        ("a.png -o b.mrc", "needs the extra [science]"),
    ],
)
def test_a_dry_run_refuses_what_the_header_rules_out(tvcli, picture, monkeypatch, words, cause):
    picture("a.png")
    picture("stack.npy", (6, 24, 32))
    Path("text.png").write_text("no picture")
    Path("cut.npy").write_bytes(Path("stack.npy").read_bytes()[:500])
    monkeypatch.setitem(sys.modules, "tvcli.files.formats.mrc", None)
    for flag in ("--dry-run", ""):
        assert cause in tvcli(f"denoise {words} {flag}", status=1).err


def test_snapshots_are_named_as_stem_is(tvcli, picture, listing):
    for name in "ab":
        with h5py.File(f"{name}.h5", "w") as file:
            file["raw"] = picture("a.npy")
    tvcli("denoise a.h5/raw b.h5/raw --lambda 9 --max-iter 1 --out-dir out --snapshots steps")
    assert [name.split(".")[0] for name in listing("steps")] == ["a_raw", "b_raw"]


def test_the_list_of_commands_cuts_no_line_short(tvcli):
    assert "..." not in tvcli("--help").out.decode().split("Commands:")[1]


def test_the_summary_gives_the_size_of_each_channel_s_psf(tvcli, picture):
    picture("a.npy", (2, 40, 44))
    done = tvcli("deblur a.npy --axes CYX --psf box:3 --psf box:5 -o b.npy --json")
    assert "with 2 PSFs of up to 5x5 by" in done.err and done.records[0]["details"]["psf_count"] == 2
