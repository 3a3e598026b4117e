"""Inpainting beside scikit-image's biharmonic fill, on `camera` and on the same holes in 16 times the picture."""

from __future__ import annotations

from functools import partial

import numpy as np
import skimage.data
from PIL import Image
from skimage.restoration import inpaint_biharmonic

import tvcli
from benchmarks.timing import best_time, rms


def masks() -> dict[str, np.ndarray]:
    y, x = np.indices((512, 512))
    rng = np.random.default_rng(0)
    scratches = np.zeros((512, 512), bool)
    for angle, offset, width in zip(
        rng.uniform(0, np.pi, 12), rng.uniform(-200, 200, 12), rng.uniform(1, 4, 12), strict=True
    ):
        scratches |= np.abs((x - 256) * np.cos(angle) + (y - 256) * np.sin(angle) - offset) < width / 2
    return {
        "12 scratches": scratches,
        "80% missing": rng.random((512, 512)) < 0.8,
        "300-pixel hole": (np.abs(x - 250) < 150) & (np.abs(y - 250) < 150),
    }


def texture() -> None:
    photograph, (y, x) = skimage.data.coffee(), np.ogrid[:4000, :6000]
    few = ((y % 200 // 48 == 1) & (x % 300 // 48 == 2))[:400, :600]
    seconds = best_time(partial(tvcli.inpaint, photograph, few, fill="texture"), 2)
    print(f"Texture, in colour: four 48-pixel holes take {seconds:.1f} s")
    large = np.asarray(Image.fromarray(photograph).resize((1500, 1000), Image.Resampling.LANCZOS))
    large, wide = np.tile(large, (4, 4, 1)), np.hypot(y - 1700, x - 2800) < 150
    seconds = best_time(partial(tvcli.inpaint, large, wide, fill="texture"), 1)
    print(f"  a 300-pixel hole in 24 megapixels takes {seconds:.1f} s")


def main() -> None:
    camera = skimage.data.camera().astype(np.float32)
    fills = {
        "biharmonic": inpaint_biharmonic,
        "isotropic TV": lambda image, mask: tvcli.inpaint(image, mask, sigma=0).image,
        "default": lambda image, mask: tvcli.inpaint(image, mask).image,
    }
    print(f"{'':30} seconds   PSNR   seconds in 16x the picture")
    for name, mask in masks().items():
        for label, fill in fills.items():
            small = partial(fill, camera * ~mask, mask)
            large = partial(fill, np.tile(camera * ~mask, (4, 4)), np.pad(mask, (0, 3 * 512)))
            psnr = 20 * np.log10(255 / rms(small() - camera))
            print(
                f"  {name:15} {label:13} {best_time(small, 1):6.2f} {psnr:6.2f} {best_time(large, 1):9.2f}",
                flush=True,
            )
    texture()
