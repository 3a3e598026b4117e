"""Records what a release offers and writes. Run `python record.py FOLDER` with that release on PYTHONPATH."""

import dataclasses
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import tifffile

import tvcli
from tvcli.cli.commands import tvcli as group
from tvcli.options.declarations import flags_of

JOBS = ("denoise", "inpaint", "deblur", "decompose")
COMMAND_LINES = (
    "denoise in.npy --lambda 9 -o out.npy",
    "denoise in.npy -o out.npy --dry-run",
    "inpaint in.npy --mask mask.npy -o out.npy",
    "deblur in.npy --psf box:3 --lambda 9 -o out.npy",
    "decompose in.npy -o out.npy --texture v.npy --residual w.npy",
    "degrade in.npy --sigma 5 -o out.npy",
    "compare in.npy mask.npy",
    "info in.npy",
    "algorithms",
)
LAYOUT_KEYS = ("shape", "axes", "dtype", "color", "alpha", "full_scale", "nodata", "spacing", "metadata")


def ramp(shape, dtype):
    """The samples of every input and specimen."""
    return (np.arange(np.prod(shape)) * 7 % 251).reshape(shape).astype(dtype)


def run(line):
    done = subprocess.run(
        [sys.executable, "-m", "tvcli", *line.split(), "--json"], capture_output=True, check=True
    )
    return json.loads(done.stdout.splitlines()[0])


def write_specimens():
    """Copies, made by the release, of files that need each of its own conventions."""
    stated = {"axes": "TZYX", "spacing": {"Z": 2.0, "Y": 0.5, "X": 0.5}, "unit": "um", "frame_interval": 0.25}
    tifffile.imwrite(
        "a.tif", ramp((2, 2, 5, 6), "float16"), metadata=stated, extratags=[(42113, 2, 0, "-1", True)]
    )
    Path("b.pgm").write_bytes(b"P5 6 5 4095\n" + ramp((5, 6), ">u2").tobytes())
    tifffile.imwrite("c.tif", ramp((5, 6, 4), "uint8"), photometric="separated", resolution=(300, 150))
    copies = {"described.tif": "a.tif", "stack.zarr": "a.tif", "twelve-bit.tif": "b.pgm",
              "twelve-bit.zarr": "b.pgm", "cmyk.zarr": "c.tif"}  # fmt: skip
    for name, source in copies.items():
        run(f"denoise {source} --lambda 0 -o {name}")
    return list(copies)


def record(folder):
    np.save("in.npy", ramp((12, 12), float))
    np.save("mask.npy", np.eye(12))
    flags, words = {}, {}
    for name, command in group.commands.items():
        options = [p for p in command.get_params(group.context_class(command)) if hasattr(p, "flag")]
        flags[name] = " ".join(word for option in options for word in (*option.opts, *option.secondary_opts))
        words[name] = {o.name: " ".join(o.flag.accepts) for o in options if isinstance(o.flag.accepts, tuple)}
    classes = ("Result", "Decomposition", "Certificate")
    specimens = {name: run(f"info {name}") for name in write_specimens()}
    contract = {
        "flags": flags,
        "words": words,
        "keywords": {job: " ".join(flags_of(job)) for job in JOBS},
        "fields": {
            name: " ".join(f.name for f in dataclasses.fields(getattr(tvcli, name))) for name in classes
        },
        "json": {line: " ".join(run(line)) for line in COMMAND_LINES},
        "specimens": {name: {key: facts[key] for key in LAYOUT_KEYS} for name, facts in specimens.items()},
    }
    folder.mkdir(exist_ok=True)
    (folder / "contract.json").write_text(json.dumps(contract, indent=1) + "\n")
    with zipfile.ZipFile(folder / "specimens.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in specimens:
            for path in (Path(name), *sorted(Path(name).rglob("*"))):
                archive.write(path)


if __name__ == "__main__":
    destination = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        record(destination)
