"""The speed of each job with no flags, beside its peer in the same run, and what a second thread adds.

Times are the least of two runs, in CPU seconds on one thread.
Scenes are scikit-image's `astronaut` and `camera`, tiled.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import cv2
import numpy as np
import skimage.data
from scipy import ndimage
from skimage.restoration import richardson_lucy

import tvcli
from benchmarks.blind import shake
from benchmarks.fit.pictures import camera
from benchmarks.quality import compressed, non_local_means, scratches
from benchmarks.timing import best_time, with_noise
from tvcli.core.psf import prepare_psf


def race(
    name: str, image: np.ndarray, ours: Callable[..., object], peer: Callable[[], object] | None = None
) -> None:
    megapixels = image.shape[0] * image.shape[1] / 1e6
    seconds = best_time(partial(ours, jobs=1), 2, time.process_time)
    lead = f"{best_time(peer, 2, time.process_time) / seconds:5.1f}x the peer" if peer else ""
    print(f"  {name:44} {seconds / megapixels:5.2f} s a megapixel {lead}")


def blurred(clean: np.ndarray, psf: np.ndarray) -> np.ndarray:
    return with_noise(cv2.filter2D(clean.astype(np.float32), -1, np.flip(psf).astype(np.float32)), 2.55)


def peer_deblurring(image: np.ndarray, psf: np.ndarray) -> None:
    for plane in np.moveaxis(np.atleast_3d(image), -1, 0):
        richardson_lucy(plane / np.float32(255), psf.astype(np.float32), 50)


def main() -> None:
    cv2.setNumThreads(1)
    colour, grey = np.tile(skimage.data.astronaut(), (3, 3, 1)), np.tile(skimage.data.camera(), (3, 3))
    print("Denoising, beside OpenCV's non-local means")
    frame = np.tile(camera(np.random.default_rng(0), 1.0 * colour[:512, :512])[0], (6, 6, 1))
    for name, noisy in (
        ("a camera's noise", frame),
        ("colour", with_noise(colour, 25)),
        ("grey", with_noise(grey, 25)),
    ):
        race(name, noisy, partial(tvcli.denoise, noisy), partial(non_local_means, noisy, 10))
    race("a colour JPEG of quality 20", colour, partial(tvcli.denoise, compressed(colour, 20)))
    whole = with_noise(grey, 25).astype(np.float32)
    holed = np.pad(whole[64:-64, 64:-64], 64, constant_values=np.nan)
    race(
        "grey with a border of NaN; the peer has none",
        grey,
        partial(tvcli.denoise, holed),
        partial(tvcli.denoise, whole, jobs=1),
    )

    print("Deblurring, beside 50 iterations of scikit-image's Richardson-Lucy")
    bell = prepare_psf("gaussian:1.6", grey.shape)
    for name, scene, psf in (
        ("colour", colour[:768, :768], bell),
        ("colour, shaken and burnt out", 1.5 * colour[:600, :600], shake(0, 25)),
        ("grey", grey[:768, :768], bell),
    ):
        given = blurred(scene, psf)
        race(name, given, partial(tvcli.deblur, given, psf), partial(peer_deblurring, given, psf))
    stars = 200 + ndimage.gaussian_filter(1e4 * (np.random.default_rng(0).random((768, 768)) < 1e-3), 1.6)
    stars = np.random.default_rng(1).poisson(stars).astype(np.float32)
    race(
        "a grey star field", stars, partial(tvcli.deblur, stars, bell), partial(peer_deblurring, stars, bell)
    )

    print("Decomposing")
    race("colour", colour[:1000, :1000], partial(tvcli.decompose, colour[:1000, :1000]))
    race("grey", grey[:1000, :1000], partial(tvcli.decompose, grey[:1000, :1000]))

    print("Wall time on one thread over that on two, in colour")
    large = np.tile(colour, (2, 2, 1))
    mask = scratches(large.shape[:2], np.random.default_rng(0))
    for name, job in {
        "denoise, 9 megapixels": partial(tvcli.denoise, with_noise(large, 25)),
        "denoise, 2.4 megapixels": partial(tvcli.denoise, with_noise(colour, 25)),
        "deblur, 9 megapixels": partial(tvcli.deblur, blurred(large, bell), bell),
        "deblur, 1 megapixel": partial(tvcli.deblur, blurred(colour[:1000, :1000], bell), bell),
        "inpaint, 9 megapixels": partial(tvcli.inpaint, large, mask),
        "decompose, 2.4 megapixels": partial(tvcli.decompose, colour),
    }.items():
        one, two = (best_time(partial(job, jobs=jobs), 2) for jobs in (1, 2))
        print(f"  {name:28} {one:5.1f} s, {two:5.1f} s: {one / two:.2f}x")
