"""Help, and command lines that are refused before anything is written."""

import os
import re
from pathlib import Path

import pytest

from tvcli.cli.commands import tvcli as group
from tvcli.options import catalog
from tvcli.options.declarations import flag_name, flags_of


@pytest.mark.parametrize("command", ["", *group.commands])
def test_help_opens_with_examples_that_parse(tvcli, command):
    text = tvcli(f"{command} --help").out.decode()
    assert text.startswith("Examples:\n  tvcli ")
    for name, words in re.findall(r"^  tvcli (\w+)(.*)$", text.split("Usage:")[0], re.MULTILINE):
        assert (
            group.commands[name].make_context(name, words.split(), group.make_context("tvcli", [name])).args
            == []
        )


@pytest.mark.parametrize("job", ["denoise", "inpaint", "deblur", "decompose"])
def test_every_solving_option_is_a_flag(tvcli, job):
    shown = re.findall(r"--[\w-]+", tvcli(f"{job} -h").out.decode())
    assert {*map(flag_name, flags_of(job))} <= {*shown}


def imported(spawn, line):
    process = spawn(line, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    log = process.communicate()[1].decode()
    assert process.returncode == 0
    return set(re.findall(r"\| +(\w+)", log))


def test_help_needs_no_numpy(spawn):
    modules = imported(spawn, "deblur --help")
    assert "click" in modules and "numpy" not in modules


def test_denoising_a_png_imports_only_what_it_uses(spawn, picture):
    picture("a.png")
    modules = imported(spawn, "denoise a.png --lambda 10 -o b.png")
    assert "numpy" in modules
    assert not modules & {"scipy", "PIL", "tqdm", "tifffile", "imageio", "dask", "zarr"}


def test_completion(spawn):
    asked = {"_TVCLI_COMPLETE": "bash_complete", "COMP_WORDS": "tvcli denoise --tv ll", "COMP_CWORD": "3"}
    assert spawn("", env=os.environ | asked).communicate()[0].split() == [b"plain,llt", b"plain,llt-mixed"]


def test_algorithms_lists_the_catalogue(tvcli):
    records = {record["algorithm"]: record for record in tvcli("algorithms --json").records}
    assert list(records) == list(catalog.ALGORITHMS)
    assert records["alternating"]["jobs"] == ["decompose"]
    assert "--eps-rel" in tvcli("algorithms").out.decode()


@pytest.mark.parametrize(
    ("line", "way_out"),
    [
        ("denoise a.png", "-o FILE"),
        ("denoise -o b.png", "INPUT"),
        ("denoize a.png", "--help"),
        ("deconvolve a.png", "deblur"),
        ("deblur a.png -o b.png --psf gaussian", "gaussian:1.5"),
        ("deblur a.png -o b.png --psf 2.5", "gaussian:1.5"),
        ("denoise a.png -o b.png --lamda 3", "--lambda"),
        ("denoise a.png -o b.png --lambda -1", "0 or more"),
        ("denoise a.png -o b.png --max-memory 0.5", "2G"),
        ("denoise a.png -o b.png --dtype int7", "uint16"),
        ("denoise a.png -o b.png --keep-values", "--dtype"),
        ("denoise a.png -o b.png --quality 80", "JPEG"),
        ("denoise a.png -o - --quality 80", "JPEG"),
        ("denoise a.png -o b.jpg --quality 101", "1 to 100"),
        ("denoise a.png -o b.exr", "--format"),
        ("denoise a.png -o b.png --format tiff", "contradicts"),
        ("denoise a.png -o new/", "--out-dir"),
        ("denoise a.png -o ''", "a name"),
        ("denoise a.png -o - --json", "--json"),
        ("denoise a.png -o b.png --out-dir out", "not both"),
        ("denoise a.png x/a.png -o b.png", "--out-dir"),
        ("denoise - --out-dir out", "-o FILE"),
        ("denoise - - -o b.png", "once"),
        ("denoise a.png -o b.png --preview p.pdf", ".png"),
        ("denoise a.png -o b.png --history -", "a name"),
        ("inpaint a.png -o b.png", "--mask"),
        ("deblur a.png -o b.png", "--psf"),
        ("deblur a.png -o b.png --psf disk:wide", "disk:RADIUS"),
        ("deblur a.png -o b.png --psf disk:2 --grow 1", "--mask"),
        ("deblur a.png -o b.png --psf disk:2 --interactive --lambda 1", "--sigma dynamic"),
        ("deblur - -o b.png --psf disk:2 --interactive", "one file"),
        ("degrade a.png -o b.png", "--sigma"),
        ("degrade a.png -o b.png --missing 0.5", "--mask-out"),
        ("degrade a.png -o b.png --missing 0.5 --mask-out m.jpg", ".png"),
        ("degrade a.png -o b.png --noise impulse --sigma 5", "--density"),
        # Whatever would lose a file.
        ("denoise a.png -o ./a.png", "--force"),
        ("denoise a.png -o link.png", "--force"),
        ("denoise link.png -o x/../a.png", "--force"),
        ("denoise a.png --out-dir .", "--force"),
        ("denoise a.png -o b.png --preview a.png", "--force"),
        ("denoise a.png -o b.png --preview b.png", "own name"),
        ("denoise a.png x/a.png --out-dir out --force", "both"),
        ("denoise a.png c.png --out-dir out --history h.csv", "{stem}"),
        ("inpaint a.png --mask c.png -o c.png", "--force"),
        ("inpaint x/a.png c.png --mask a.png --out-dir . --force", "another input"),
        ("decompose a.png -o b.png --texture b.png", "own name"),
        ("degrade a.png --sigma 5 -o a.png", "--force"),
        ("compare a.png c.png --sheet c.png", "--force"),
    ],
)
def test_refusals_are_one_line_and_touch_nothing(tvcli, picture, line, way_out):
    for name in ("a.png", "c.png", "x/a.png"):
        picture(name)
    Path("link.png").symlink_to("a.png")

    def state():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    before = state()
    done = tvcli(line, status=2)
    assert way_out in done.err and done.err.count("\n") == 1 and not done.out
    assert state() == before


def test_a_name_split_at_its_spaces_is_recognised(tvcli, picture):
    picture("my cat.png")
    assert "quotes" in tvcli("denoise my cat.png -o b.png", 2).err
