"""How fast files are read and written, and how little memory windows need.

    python benchmarks/files.py                  a 12-megapixel PNG, beside imageio with its defaults
    python benchmarks/files.py --stream 150     also copy pictures of this many megapixels by window

Times are CPU seconds; for the PNG, the best of three. Memory is the peak resident size of a fresh process.
"""

import argparse
import math
import resource
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np

from tvcli import files
from tvcli.layout import Layout

TILE, MARGIN, PATCH = 2048, 32, 512


def scene(height, width, noise):
    """Waves and edges in three colours, with noise that costs an encoder as much as a photograph's."""
    y, x = (axis.astype(np.float32) for axis in np.ogrid[:height, :width])
    edges = 40 * (np.sin(x / 170 + np.sin(y / 130)) > 0)
    clean = np.dstack([100 + edges + 60 * np.sin(x / period) * np.cos(y / 90) for period in (60, 110, 230)])
    clean += noise * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    return np.rint(clean).clip(0, 255).astype(np.uint8)


def cpu_seconds(call, runs=3):
    times = []
    for _ in range(runs):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def time_png(folder, noise):
    import imageio.v3 as imageio

    given, theirs, ours = (folder / f"{name}.png" for name in ("given", "theirs", "ours"))
    pixels = scene(3000, 4000, noise)
    imageio.imwrite(given, pixels)
    slow = cpu_seconds(lambda: imageio.imwrite(theirs, imageio.imread(given)))
    fast = cpu_seconds(lambda: files.write_image(ours, files.read_image(given), "png"))
    assert np.array_equal(imageio.imread(ours), pixels)
    print(
        f"4000x3000 RGB PNG with noise {noise}, read and written: tvcli {fast:.2f} s, imageio {slow:.2f} s, "
        f"ratio {fast / slow:.2f}; {ours.stat().st_size / 1e6:.1f} MB against {theirs.stat().st_size / 1e6:.1f} MB"
    )


def inputs(folder, side):
    """Each kind of large grey input in turn, made a band at a time."""
    import tifffile

    band = np.tile(scene(PATCH, PATCH, 2)[..., 0], side // PATCH)
    tops = range(0, side, PATCH)
    like = files.Image(np.broadcast_to(np.uint8(0), (side, side)), Layout("YX", full_scale=255), "npy")
    for format in ("tiff", "npy", "zarr"):
        with files.create_image(folder / f"in.{format}", like, np.uint8, format) as sink:
            for top in tops:
                sink[top : top + PATCH, 0:side] = band
        yield format, folder / f"in.{format}", format
        if format != "zarr":
            (folder / f"in.{format}").unlink()
    strips = [zlib.compress(rows.tobytes(), 1) for rows in np.split(band, PATCH // 8)]
    tile, packer = zlib.compress(band[:, :PATCH].tobytes(), 1), zlib.compressobj(1)
    for label, options, segments in (
        ("deflated tiles", {"tile": (PATCH, PATCH)}, lambda: [tile] * len(tops) ** 2),
        ("deflated strips", {"rowsperstrip": 8}, lambda: strips * len(tops)),
        (
            "one deflated strip",
            {"rowsperstrip": side},
            lambda: [b"".join([*(packer.compress(band) for _ in tops), packer.flush()])],
        ),
    ):
        tifffile.imwrite(
            folder / "in.tiff",
            iter(segments()),
            shape=(side, side),
            dtype=np.uint8,
            compression="zlib",
            **options,
        )
        yield f"tiff, {label}", folder / "in.tiff", "tiff"


def copy_by_window(source, format):
    """Copy overlapping tiles, as a tiled restoration does, and print the time and the memory."""
    image = files.read_image(source, lazy=True)
    side, start = image.pixels.shape[0], time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        with files.create_image(Path(folder, "out"), image, np.uint8, format) as sink:
            for top in range(0, side, TILE):
                for left in range(0, side, TILE):
                    y, x = max(top - MARGIN, 0), max(left - MARGIN, 0)
                    part = image.pixels[y : top + TILE + MARGIN, x : left + TILE + MARGIN]
                    sink[top : top + TILE, left : left + TILE] = part[top - y :, left - x :][:TILE, :TILE]
        seconds = time.process_time() - start
        corner = files.read_image(Path(folder, "out"), lazy=True).pixels[side - PATCH :, side - PATCH :]
        assert np.array_equal(corner, scene(PATCH, PATCH, 2)[..., 0])
    print(f"{seconds:6.2f} s, {1e9 * seconds / side**2:5.1f} ns a pixel, {peak_megabytes():4.0f} MB")


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def main(argv=()):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--stream", type=float, nargs="+", default=[], metavar="MEGAPIXELS")
    parser.add_argument("--copy", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args(argv)
    if arguments.copy:
        copy_by_window(Path(arguments.copy[0]), arguments.copy[1])
        return
    with tempfile.TemporaryDirectory() as folder:
        for noise in (2, 20):
            time_png(Path(folder), noise)
        for megapixels in arguments.stream:
            side = math.ceil(math.sqrt(megapixels * 1e6) / PATCH) * PATCH
            for label, path, format in inputs(Path(folder), side):
                print(f"{side}x{side} by window, {label + ':':26}", end="", flush=True)
                subprocess.run([sys.executable, __file__, "--copy", path, format], check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
