"""Many inputs in one run."""

import os
import threading
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tvcli.cli import batch
from tvcli.cli.restore_file import FileResult


def test_a_folder_gives_the_same_as_single_runs_and_carries_on(tvcli, picture, listing):
    good = ["a b.png", "c[1].png", "line\nbreak.png", "é.png"]
    for seed, name in enumerate(good):
        picture(f"in/{name}", seed=seed)
    for name in ("broken.png", "notes.txt", ".hidden.png"):
        Path("in", name).write_text("not a picture")
    done = tvcli("denoise in --lambda 15 --out-dir deep/out --json --jobs 3", status=1)
    assert [record["input"] for record in done.records] == [f"in/{n}" for n in sorted([*good, "broken.png"])]
    assert done.records[1].keys() == {"input", "error"}
    assert (
        done.err.count("\n") == 7
        and "passed over notes.txt" in done.err
        and "1 of 5 inputs failed" in done.err
    )
    assert listing("deep/out") == good
    for name in good:
        tvcli(["denoise", f"in/{name}", "--lambda", "15", "-o", "single.png"])
        assert Path("single.png").read_bytes() == Path("deep/out", name).read_bytes()


def test_a_name_that_is_not_text_survives(tvcli, picture, listing):
    picture(name := os.fsdecode(b"caf\xe9.png"))
    assert tvcli(["denoise", name, "--lambda", "5", "--out-dir", "out", "--json"]).records[0]["input"] == name
    assert listing("out") == [name]


def test_skip_existing_resumes(tvcli, picture):
    picture("in/a.png"), picture("in/b.png")
    Path("out").mkdir()
    Path("out/a.png").write_text("earlier")
    records = tvcli("denoise in --lambda 15 --out-dir out --skip-existing --json").records
    assert [record.get("skipped") for record in records] == [True, None]
    assert Path("out/a.png").read_text() == "earlier" and Image.open("out/b.png").size == (32, 24)


def test_dry_run_writes_nothing(tvcli, picture, listing):
    picture("a.png")
    done = tvcli("decompose a.png gone.png --out-dir out --snapshots steps --dry-run", status=1)
    assert "out/a.texture.png" in done.err and "gone.png: there is no such file" in done.err
    assert listing() == ["a.png"] and not done.out


def test_stem_finds_each_mask_even_among_the_pictures(tvcli, picture, listing):
    for row, stem in enumerate("ab"):
        mask = np.zeros_like(picture(f"in/{stem}.png"))
        mask[row] = 255
        Image.fromarray(mask).save(f"in/{stem}-mask.png")
    tvcli("inpaint in --mask 'in/{stem}-mask.png' --tv isotropic --out-dir out --history 'out/{stem}.csv'")
    assert listing("out") == ["a.csv", "a.png", "b.csv", "b.png"]
    for row, stem in enumerate("ab"):
        changed = np.asarray(Image.open(f"out/{stem}.png")) != np.asarray(Image.open(f"in/{stem}.png"))
        assert np.flatnonzero(changed.any(1)).tolist() == [row]


def test_format_renames_and_quality_serves_mixed_outputs(tvcli, picture, listing):
    picture("in/a.png"), picture("in/b.jpg")
    tvcli("denoise in --lambda 5 --out-dir tiffs --format tif")
    tvcli("denoise in --lambda 5 --out-dir same --quality 50")
    assert (listing("tiffs"), listing("same")) == (["a.tif", "b.tif"], ["a.png", "b.jpg"])


def test_a_failure_outranks_a_missed_tolerance(tvcli, picture):
    picture("a.png"), picture("b.png")
    flags = "--lambda 60 --max-iter 2 --strict --out-dir out"
    tvcli(f"denoise a.png b.png {flags}", status=3)
    tvcli(f"denoise a.png gone.png {flags}", status=1)


def test_an_empty_folder_fails(tvcli):
    Path("empty").mkdir()
    assert "no pictures" in tvcli("denoise empty --out-dir out", status=1).err


@pytest.mark.parametrize(("flags", "together", "threads"), [("", 4, 1), ("--max-memory 1K", 1, 4)])
def test_files_and_threads_share_one_budget(tvcli, picture, monkeypatch, flags, together, threads):
    for index in range(8):
        picture(f"in/{index}.png")
    meeting, running, seen = threading.Barrier(together, timeout=20), [], []

    def watched(request, plan, observer):
        running.append(request)
        meeting.wait()
        seen.append((len(running), plan.machine.jobs))
        meeting.wait()
        running.remove(request)
        return FileResult(request)

    monkeypatch.setattr(batch, "restore_file", watched)
    tvcli(f"denoise in --lambda 5 --out-dir out --jobs 4 {flags}")
    assert seen == [(together, threads)] * 8


def test_a_folder_names_what_it_passes_over(tvcli, picture, listing):
    picture("in/a.png")
    picture("in/inner/b.png")
    os.mkfifo("in/pipe.png")
    Path("in/c.psd").touch()
    err = tvcli("denoise in --lambda 5 --out-dir out").err
    assert "c.psd, pipe.png" in err and "inner; --recursive" in err and listing("out") == ["a.png"]


def test_recursion_mirrors_folders_and_leaves_out_results_and_loops(tvcli, picture):
    picture("in/a.png")
    picture("in/x/a.png")
    Path("in/x/loop").symlink_to("..")
    for _ in range(2):
        records = tvcli("denoise in -r --lambda 5 --out-dir in/out --json").records
        assert [record["output"] for record in records] == ["in/out/a.png", "in/out/x/a.png"]
    assert "--out-dir" in tvcli("denoise in/a.png -r -o b.png", 2).err


def test_skipping_mentions_a_newer_input(tvcli, picture):
    picture("a.png")
    line = "denoise a.png --lambda 5 --out-dir out --skip-existing -q"
    assert tvcli(line).err == tvcli(line).err == ""
    os.utime("out/a.png", (0, 0))
    assert "a.png is newer" in tvcli(line).err


def test_wildcards_that_the_shell_left_are_expanded_and_brackets_are_not(tvcli, picture, listing):
    for name in ("a[1] x.png", "a1 x.png", "b.png"):
        picture(name)
    tvcli("denoise 'a[1]*.png' '?.png' --lambda 15 --out-dir out")
    assert listing("out") == ["a[1] x.png", "b.png"]
    assert "*.tif: cannot read it" in tvcli("denoise '*.tif' --lambda 15 --out-dir out", status=1).err
