"""Large pictures: the seams between tiles, what tiling costs, and whether --max-memory is kept.

Pictures are scikit-image's 512x512 `camera` with noise 25, repeated to the size wanted. Memory is the peak
resident size of the whole command. `python -m benchmarks.scale --huge` adds 1.5 gigapixels, which needs 3 GB of
room in the temporary folder.
"""

from __future__ import annotations

import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import skimage.data
from scipy.ndimage import gaussian_filter

import tvcli
from tvcli import files
from tvcli.cli.tools.metrics import rmse
from tvcli.layout import bare_layout
from tvcli.machine import usable_cores

CLEAN = skimage.data.camera().astype(float)
NOISY = np.random.default_rng(0).normal(CLEAN, 25).round().clip(0, 255).astype(np.uint8)
SEAM_TILE = 128
# A child inherits its parent's peak, so a small process stands between.
METER = """\
import json, resource, subprocess, sys
record = json.loads(subprocess.run(sys.argv[1:], check=True, stdout=subprocess.PIPE).stdout)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = usage.ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10))
print(json.dumps(record | {"peak": peak, "cpu": usage.ru_utime + usage.ru_stime}))
"""
# Each is too large for its budget of 256M. A few iterations reach the peak.
KINDS = {
    "denoise grey.npy --lambda 20": "",
    "denoise grey.npy --sigma 25": "",
    "denoise grey.npy": "",
    "denoise grey.npy --lambda 20 --tv tgv": "--max-iter 12",
    "denoise grey.npy --lambda 20 --algorithm admm --tol 1e-5": "--max-iter 6",
    "denoise colour.npy": "--max-iter 12",
    "denoise stack.npy --lambda 10": "",
    "denoise stack.npy --noise-level 25 --spacing 3,1,1": "--max-iter 4",
    "inpaint grey.npy --mask holes.npy": "--max-iter 12",
    "deblur grey.npy --psf gaussian:1.5 --lambda 1": "--max-iter 6",
    "deblur colour.npy --psf gaussian:1.5": "--max-iter 6",
    "decompose colour.npy --model tv-l1 --lambda 2 --texture texture.npy": "--max-iter 12",
    "denoise small.npy --lambda 20 --algorithm socp": "--max-iter 2",
}


def seam(error: np.ndarray) -> float:
    """The rms step that an error takes across the tiles' edges."""
    steps = [np.diff(view, axis=0)[SEAM_TILE - 1 :: SEAM_TILE].ravel() for view in (error, error.T)]
    return math.sqrt(np.mean(np.square(np.concatenate(steps))))


def seams() -> None:
    blurred = np.random.default_rng(1).normal(gaussian_filter(CLEAN, 1.5), 2.5)
    cases: dict[str, Callable[..., Any]] = {
        "noisy, lambda 20": lambda **more: tvcli.denoise(NOISY, lam=20, **more),
        "noisy, lambda 80": lambda **more: tvcli.denoise(NOISY, lam=80, **more),
        "clean, lambda 80": lambda **more: tvcli.denoise(CLEAN, lam=80, **more),
        "noisy, sigma 25": lambda **more: tvcli.denoise(NOISY, sigma=25, **more),
        "noisy, steered 25": lambda **more: tvcli.denoise(NOISY, lam=25, tv="steered", **more),
        "blurred, lambda 0.3": lambda **more: tvcli.deblur(blurred, "gaussian:1.5", lam=0.3, **more),
    }
    print(
        f"Tiles of {SEAM_TILE} on 512x512: rms levels from a whole solve at --tol 1e-4, and across the seams"
    )
    print("                        margin   whole   tiled   whole at seams   tiled at seams")
    for name, solve in cases.items():
        exact, whole, tiled = solve(tol=1e-4).image, solve().image, solve(tile=SEAM_TILE)
        print(
            f"  {name:20} {tiled.details['margin']:7} {rmse(exact, whole):7.2f} {rmse(exact, tiled.image):7.2f}"
            f" {seam(whole - exact):16.2f} {seam(tiled.image - exact):16.2f}"
        )


def cost() -> None:
    image = np.tile(NOISY, (12, 16))

    def seconds(**more: Any) -> tuple[float, float]:
        wall, cpu = time.perf_counter(), time.process_time()
        tvcli.denoise(image, lam=20, **more)
        return time.perf_counter() - wall, time.process_time() - cpu

    rounds = np.array([(seconds(), seconds(tile=2048)) for _ in range(3)])
    whole, tiled = rounds.min(axis=0)
    print(f"8192x6144 in memory, --lambda 20, {usable_cores()} cores, best of 3 (wall and CPU seconds)")
    print(f"  untiled       {whole[0]:6.2f} {whole[1]:6.2f}")
    print(
        f"  --tile 2048   {tiled[0]:6.2f} {tiled[1]:6.2f}   {tiled[0] / whole[0]:.2f}x {tiled[1] / whole[1]:.2f}x"
    )


def measured(line: str, folder: Path) -> dict[str, Any]:
    words = [sys.executable, "-c", METER, sys.executable, "-m", "tvcli", *line.split(), "--json", "-q"]
    return json.loads(subprocess.run(words, cwd=folder, capture_output=True, check=True).stdout)


def kinds(folder: Path) -> None:
    grey = np.tile(NOISY, (6, 6))
    holes = np.zeros(grey.shape, bool)
    holes[::97], holes[500:1700, 700:1900] = True, True
    arrays = {
        "grey": grey,
        "holes": holes,
        "colour": np.stack([np.roll(grey[:1536, :2048], shift, 0) for shift in (0, 512, 1)], -1),
        "stack": np.stack([np.roll(NOISY, shift, 0)[:384, :384] for shift in range(40)]),
        "small": NOISY[:384, :384],
    }
    for name, array in arrays.items():
        np.save(folder / f"{name}.npy", array)
    print("Each kind of job under --max-memory 256M (peak MB, tile, margin)")
    for line, limit in KINDS.items():
        run = measured(f"{line} {limit} --max-memory 256M -o out.npy", folder)
        details = run["details"]
        print(f"  {run['peak']:5.0f} {details.get('tile', '-'):>5} {details.get('margin', '-'):>4}   {line}")


def write_repeated(path: Path, repeats: int, format: str) -> None:
    side = len(NOISY) * repeats
    shape = (side, side)
    like = files.Image(np.broadcast_to(np.uint8(0), shape), bare_layout(shape, 255), format)
    band = np.tile(NOISY, (2, repeats))
    with files.create_image(path, like, np.uint8, format) as sink:
        for top in range(0, side, len(band)):
            sink[slice(top, top + len(band)), slice(0, side)] = band


def streaming(huge: bool) -> None:
    print(
        "denoise --lambda 20 --max-memory 512M, file to file (megapixels, peak MB, seconds, CPU ns a pixel)"
    )
    runs = [("npy", "npy", 24), ("tiff", "tif", 24), ("zarr", "zarr", 24)] + [("npy", "npy", 76)] * huge
    for format, suffix, repeats in runs:
        with tempfile.TemporaryDirectory() as folder:
            write_repeated(Path(folder, f"in.{suffix}"), repeats, format)
            run = measured(f"denoise in.{suffix} --lambda 20 --max-memory 512M -o out.{suffix}", Path(folder))
        pixels = NOISY.size * repeats**2
        times = f"{run['seconds']:7.1f} {1e9 * run['cpu'] / pixels:5.0f}"
        print(f"  {format:5} {pixels / 1e6:6.0f} {run['peak']:5.0f} {times}")


def main() -> None:
    seams()
    cost()
    with tempfile.TemporaryDirectory() as folder:
        kinds(Path(folder))
    streaming(huge="--huge" in sys.argv)


if __name__ == "__main__":
    main()
