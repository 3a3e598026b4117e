"""What a shell user waits for: one whole command against a scikit-image script, and a batch against a loop.

Every time is the wall time of whole processes, from start-up to the written file. The picture is
scikit-image's 512x512 `camera` with noise 25, as a PNG, and the weight is 20. The script keeps
scikit-image's default stop, which leaves it farther from the exact solution; both errors are printed.
"""

from __future__ import annotations

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image

import tvcli
from tvcli.cli.tools.metrics import rmse
from tvcli.machine import usable_cores

ROUNDS, PICTURES = 9, 100
SCRIPT = """\
from skimage import io, util
from skimage.restoration import denoise_tv_chambolle
clean = denoise_tv_chambolle(io.imread("in/000.png"), weight=20 / 255)
io.imsave("theirs.png", util.img_as_ubyte(clean.clip(0, 1)))
"""


def seconds(command: str) -> float:
    start = time.perf_counter()
    subprocess.run(command, shell=True, check=True)
    return time.perf_counter() - start


def make_pictures() -> None:
    Path("in").mkdir()
    random = np.random.default_rng(0)
    for index in range(PICTURES):
        noisy = random.normal(skimage.data.camera(), 25).round().clip(0, 255)
        Image.fromarray(noisy.astype(np.uint8)).save(f"in/{index:03}.png")


def one_command() -> None:
    Path("script.py").write_text(SCRIPT)
    commands = {"ours": "tvcli denoise in/000.png --lambda 20 -q -o ours.png", "theirs": "python script.py"}
    rounds = [[seconds(command) for command in commands.values()] for _ in range(ROUNDS)]
    ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    seconds("tvcli denoise in/000.png --lambda 20 --tol 1e-5 -q --dtype float64 --keep-values -o exact.npy")
    errors = {name: rmse(np.load("exact.npy"), np.asarray(Image.open(f"{name}.png"))) for name in commands}
    print(f"One picture, median of {ROUNDS} alternating runs (rms error of the 8-bit file, in levels)")
    print(f"  scikit-image script  {theirs:6.3f} s  error {errors['theirs']:.2f}")
    print(f"  tvcli denoise        {ours:6.3f} s  error {errors['ours']:.2f}  {theirs / ours:.1f}x faster")


def batch() -> None:
    Path("loop").mkdir()
    loop = seconds('for f in in/*.png; do tvcli denoise "$f" --lambda 20 -q -o "loop/${f#in/}" || exit; done')
    together = statistics.median(seconds("tvcli denoise in --lambda 20 -q --out-dir batch") for _ in range(3))
    print(f"{PICTURES} pictures on {usable_cores()} cores, one loop and the median of 3 batches")
    print(f"  shell loop           {loop:6.2f} s")
    print(f"  --out-dir            {together:6.2f} s  {loop / together:.1f}x faster")


def main() -> None:
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    # An installed package has its bytecode, but a checkout under PYTHONDONTWRITEBYTECODE does not.
    compileall.compile_dir(Path(tvcli.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        make_pictures()
        one_command()
        batch()


if __name__ == "__main__":
    main()
