"""Denoising with no flags, on real noisy pictures that have an averaged reference.

    make bench ONLY=pairs PAIRS="FOLDER..."

Each folder holds 8-bit pictures called NAME_real and NAME_mean. The peers get their best setting for each picture,
of a few multiples of the true noise level, found with the truth at hand.
"""

from __future__ import annotations

import os
import shlex
from pathlib import Path

import numpy as np

import tvcli
from benchmarks.quality import block_matching, chambolle, non_local_means, score, tabulate


def main() -> None:
    folders = shlex.split(os.environ.get("PAIRS", ""))
    if not folders:
        print("Skipped: PAIRS names no folder")
        return
    print("Mean PSNR in dB. In brackets, tvcli's lead on its worst picture.")
    for folder in map(Path, folders):
        scores = []
        for path in sorted(folder.glob("*_real.*")):
            image = tvcli.load(path)
            noisy, truth = (
                np.asarray(image),
                np.asarray(tvcli.load(folder / path.name.replace("_real", "_mean"))),
            )
            level = float(np.std(1.0 * noisy - truth))
            results = {
                "tvcli": [tvcli.denoise(image).image],
                "input": [noisy],
                "BM3D": (block_matching(noisy, level * k) for k in (1.3, 2.6)),
                "non-local means": (non_local_means(noisy, level * k) for k in (0.5, 0.8, 1.2)),
                "TV": (chambolle(noisy, level * k) for k in np.geomspace(0.5, 4, 5)),
            }
            scores.append({key: max(score(x, truth) for x in each) for key, each in results.items()})
        tabulate(f"{len(scores)} in {folder.name}", scores)
