"""Denoising with no flags, on real noisy pictures that have an averaged reference.

    make bench ONLY=pairs PAIRS="FOLDER..."

Each folder holds 8-bit pictures called NAME_real and NAME_mean. The peers get their best setting for each picture,
found with the truth at hand.
"""

from __future__ import annotations

import os
import shlex
from pathlib import Path

import numpy as np
from scipy import ndimage

import tvcli
from benchmarks.quality import chambolle, score


def main() -> None:
    folders = shlex.split(os.environ.get("PAIRS", ""))
    if not folders:
        print("Skipped: PAIRS names no folder")
        return
    print(f"{'Mean PSNR in dB':24}{'input':>7}{'tvcli':>7}{'TV':>7}{'blur':>7}")
    for folder in map(Path, folders):
        rows = []
        for path in sorted(folder.glob("*_real.*")):
            image = tvcli.load(path)
            noisy, truth = (
                np.asarray(image),
                np.asarray(tvcli.load(folder / path.name.replace("_real", "_mean"))),
            )
            tv = (chambolle(noisy, weight) for weight in np.geomspace(1, 40, 10))
            blurs = (ndimage.gaussian_filter(1.0 * noisy, s, axes=(0, 1)) for s in np.geomspace(0.4, 3, 9))
            results = [noisy], [tvcli.denoise(image).image], tv, blurs
            rows.append([max(score(x, truth) for x in each) for each in results])
        print(f"{f'{len(rows)} in {folder.name}':24}" + "".join(f"{x:7.2f}" for x in np.mean(rows, axis=0)))
