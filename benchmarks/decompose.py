"""Each decomposition model's cartoon against the true one, and the default's speed.

The pictures are drawn, with seeds other than those that the laws of --scale were fitted on. Each model gets only
--scale, set to the texture's longest period. The Gaussian blur gets the best width for each picture.
"""

from __future__ import annotations

import numpy as np
import skimage.data
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

import tvcli
from benchmarks.drawn import KINDS, cartoon_and_texture
from benchmarks.timing import best_time, rms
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
    camera = skimage.data.camera()
    ours = best_time(lambda: tvcli.decompose(camera))
    theirs = best_time(
        lambda: denoise_tv_chambolle(camera.astype(np.float32), 20, eps=0, max_num_iter=500), 2
    )
    print(
        f"camera with defaults: {ours:.2f} s, as long as {500 * ours / theirs:.0f} iterations of denoise_tv_chambolle"
    )
