"""A format is one file and one row: a toy one, added as docs/files.md says, runs through the command."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from specimens import noise

import tvcli
from tvcli import cli, files
from tvcli.files import formats
from tvcli.files.registry import Format

MODULE = """
import numpy as np

from tvcli.files.image import Image, plain_layout


def peek(source):
    return tuple(source.head[:2]), np.dtype(np.uint8)


def read(source, lazy):
    shape, dtype = peek(source)
    source.check_limit(shape, "YX")
    pixels = np.frombuffer(source.read(), dtype, offset=348).reshape(shape)
    return Image(pixels, plain_layout(shape, dtype), "toy")


def write(file, image, quality):
    file.write(bytes(image.shape).ljust(344) + b"toy!" + image.array().tobytes())
    return []
"""
ROW = Format("toy", "toy", rb".{344}toy!", "uint8")
PIXELS = noise(12, 14)


@pytest.fixture
def add(tmp_path, monkeypatch):
    """Adds the toy format at the top of the table, with any changes to its row."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(tmp_path)])
    Path("in.toy").write_bytes(bytes(PIXELS.shape).ljust(344) + b"toy!" + PIXELS.tobytes())
    rows = dict(files.FORMATS)

    def add(module=MODULE, **changes):
        Path("toy.py").write_text(module)
        files.FORMATS.clear()
        files.FORMATS.update({"toy": replace(ROW, **changes), **rows})

    yield add
    files.FORMATS.pop("toy")
    sys.modules.pop("tvcli.files.formats.toy", None)


def denoise(words):
    return cli.run(["denoise", "--lambda", "20", *words.split()])


def test_it_is_read_and_written(add):
    add()
    assert denoise("in.toy -o out.toy") == 0
    assert np.array_equal(tvcli.load("out.toy"), tvcli.denoise(PIXELS, lam=20).image.round())


def test_one_that_is_only_read_becomes_tiff_in_a_folder(add, capfd):
    add(writable=False)
    assert denoise(". --out-dir out") == 0 and tvcli.load("out/in.tif").format == "tiff"
    assert (denoise("in.toy -o out.toy"), denoise("in.toy -o -")) == (2, 1)
    assert capfd.readouterr().err.count("TOY is read but not written") == 2


def test_a_missing_library_names_the_extra(add, capfd):
    add("import toy_library", extra="toys")
    assert denoise("in.toy -o out.png") == 1
    assert "pip install 'tvcli[toys]'" in capfd.readouterr().err


def test_a_sniffer_can_claim_some_files_that_begin_as_tiffs(add):
    tvcli.save("plain.tif", PIXELS)
    Path("raw.tif").write_bytes(Path("plain.tif").read_bytes() + b"raw")
    add(
        "def read(source, lazy): raise source.refusal('claimed')",
        sniffer=lambda source: source.read().endswith(b"raw"),
    )
    assert tvcli.load("plain.tif").format == "tiff"
    with pytest.raises(ValueError, match="claimed"):
        tvcli.load("raw.tif")


@pytest.mark.parametrize("cost", [{"library_megabytes": 500}, {"coding_cost": 5_000_000}])
def test_its_cost_counts_against_the_memory_budget(add, cost):
    add()
    assert denoise("in.toy -o out.png --max-memory 400M") == 0
    add(**cost)
    assert denoise("in.toy -o out.png --max-memory 400M") == 1
