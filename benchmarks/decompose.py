"""Each decomposition model's cartoon against the true one.

The pictures are drawn, with seeds other than those that the laws of --scale were fitted on. Each model gets only
--scale, set to the texture's longest period. The Gaussian blur gets the best width for each picture.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

import tvcli
from benchmarks.drawn import KINDS, cartoon_and_texture
from benchmarks.timing import rms
from tvcli.options import catalog

PERIODS = (4, 6, 12)


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return 20 * np.log10(255 / rms(image - truth))


def score(model: str, cartoon: np.ndarray, texture: np.ndarray, period: float) -> float:
    image = cartoon + texture
    if model in catalog.MODELS:
        return psnr(tvcli.decompose(image, model=model, scale=period).cartoon, cartoon)
    return max(psnr(ndimage.gaussian_filter(image, width), cartoon) for width in np.arange(0.5, 6, 0.1))


def main() -> None:
    print("Mean PSNR of the cartoon over 8 pictures, at periods", *PERIODS, "and overall")
    for model in ("Gaussian blur", *catalog.MODELS):
        means = [
            np.mean(
                [
                    score(model, *cartoon_and_texture(kind, seed, period=period), period)
                    for seed, kind in enumerate(KINDS * 2, 100)
                ]
            )
            for period in PERIODS
        ]
        print(f"  {model:14}", *(f"{mean:6.2f}" for mean in [*means, np.mean(means)]), flush=True)
