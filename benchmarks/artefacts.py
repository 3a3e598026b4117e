"""Stripes, patterns, background and shading beside the usual filters, and their speed and memory.

The scenes are the middle 256x256 pixels of scikit-image's photographs in grey, with noise of 2 levels, or are drawn.
Each peer tries many settings on each picture and keeps the one nearest the truth, which no user could do. tvcli gets
only the model's name. PSNR forgives an offset, which no method can know.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pywt
import skimage.data
from numpy.random import Generator, default_rng
from scipy import fft, ndimage, stats
from skimage.restoration import ellipsoid_kernel, rolling_ball

import tvcli
from benchmarks.timing import best_time, peak_bytes, rms

SIDE = 256
Y, X = np.indices((SIDE, SIDE))
NAMES = ("astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry", "camera", "coins", "moon")
Damage = Callable[[np.ndarray, Generator], np.ndarray]


def photographs() -> Iterator[tuple[np.ndarray, Generator]]:
    for seed, name in enumerate(NAMES):
        image, random = np.atleast_3d(getattr(skimage.data, name)()).mean(axis=-1), default_rng(seed)
        top, left = ((side - SIDE) // 2 for side in image.shape)
        yield random.normal(image[top : top + SIDE, left : left + SIDE], 2), random


def field(random: Generator, widths: float | tuple[float, float]) -> np.ndarray:
    """Draw smooth noise of deviation 1."""
    values = ndimage.gaussian_filter(random.standard_normal(X.shape), widths)
    return (values - values.mean()) / values.std()


def waves(clean: np.ndarray, random: Generator) -> np.ndarray:
    draws = random.uniform((3, 0, 0), (15, np.pi, 2 * np.pi), (3, 3))
    return clean + sum(10 * np.sin(2 * np.pi / p * (X * np.cos(a) + Y * np.sin(a)) + s) for p, a, s in draws)


def screen(clean: np.ndarray, random: Generator) -> np.ndarray:
    """Print with dots 4 to 6 pixels apart, and scan the print."""
    y, x = np.indices((4 * SIDE, 4 * SIDE)) * np.pi * np.sqrt(2) / (4 * random.uniform(4, 6))
    spots = stats.rankdata(np.cos(x) * np.cos(y)).reshape(x.shape) / x.size  # so that tones are kept
    printed = 255.0 * (np.kron(clean, np.ones((4, 4))) > 255 * spots)
    return ndimage.gaussian_filter(printed, 2).reshape(SIDE, 4, SIDE, 4).mean(axis=(1, 3))


STRIPES: dict[str, Damage] = {
    "column offsets": lambda x, r: x + r.normal(0, 6, SIDE),
    "column gains": lambda x, r: x * r.normal(1, 0.05, SIDE),
    "a few bad columns": lambda x, r: x + (r.random(SIDE) < 0.08) * r.normal(0, 30, SIDE),
    "dead columns": lambda x, r: x * (r.random(SIDE) > 0.03),
    "curtains": lambda x, r: x + 8 * field(r, (30, 0.7)),
    "wide bands": lambda x, r: x + 6 * field(r, (SIDE, 3)),
}


def stars(random: Generator, count: int = 120) -> np.ndarray:
    points = np.zeros(X.shape)
    np.add.at(points, tuple(random.integers(0, SIDE, (2, count))), 600 * (1 + random.pareto(2, count)))
    return 0.9 * ndimage.gaussian_filter(points, 1.4) + 0.1 * ndimage.gaussian_filter(points, 3.5)


def disks(random: Generator, count: int, radius: float, photons: float) -> np.ndarray:
    draws = random.uniform((0, 0, 0.6 * radius, 0.4 * photons), (SIDE, SIDE, radius, photons), (count, 4))
    return ndimage.gaussian_filter(np.max([v * (np.hypot(Y - y, X - x) < r) for y, x, r, v in draws], 0), 1.2)


OBJECTS: dict[str, Callable[[Generator], np.ndarray]] = {
    "stars": stars,
    "crowded stars": partial(stars, count=1000),
    "nuclei": partial(disks, count=40, radius=12, photons=100),
    "dim nuclei": partial(disks, count=40, radius=12, photons=20),
    "large cells": partial(disks, count=6, radius=36, photons=100),
}


def wavelet_fourier(image: np.ndarray, levels: int, wavelet: str, width: float) -> np.ndarray:
    """Damp the slow frequencies down the columns in each vertical band, after Münch and others (2009)."""
    if not levels:
        return image
    coarse, (level, upright, slanted) = pywt.dwt2(image, wavelet)
    keep = -np.expm1(-0.5 * (np.arange(len(upright))[:, None] / width) ** 2)
    upright = fft.idct(keep * fft.dct(upright, axis=0), axis=0)
    coarse = wavelet_fourier(coarse, levels - 1, wavelet, width)
    return pywt.idwt2((coarse, (level, upright, slanted)), wavelet)[: len(image), : image.shape[1]]


def stripe_filters(image: np.ndarray) -> Iterator[np.ndarray]:
    for levels, wavelet, width in ((n, w, s) for n in range(1, 6) for w in (3, 8) for s in (0.2, 1, 2, 4, 8)):
        yield wavelet_fourier(image, levels, f"db{wavelet}", width)


def blurs(image: np.ndarray) -> Iterator[np.ndarray]:
    return (ndimage.gaussian_filter(image, width) for width in np.arange(0, 3, 0.2))


def balls(image: np.ndarray) -> Iterator[np.ndarray]:
    """Roll balls and flatter ellipsoids under the picture, smoothed first so that noise does not sink them."""
    for blur in (1, 3):
        small = ndimage.gaussian_filter(image, blur)[1::3, 1::3]  # or the largest would take minutes
        for radius, height in ((r, h) for r in (4, 8, 16) for h in (10, 40, 160)):
            ground = rolling_ball(small, kernel=ellipsoid_kernel((2 * radius + 1,) * 2, height))
            yield ndimage.map_coordinates(ground, ((Y - 1) / 3, (X - 1) / 3), order=1, mode="nearest")


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return min(20 * np.log10(255 / (np.std(image - truth) + 1e-9)), 60)


def without(model: str, image: np.ndarray) -> np.ndarray:
    return tvcli.decompose(image, model=model, jobs=1).cartoon


def race(name: str, model: str, damage: Damage, peers: Callable[[np.ndarray], Iterator[np.ndarray]]) -> None:
    scores = []
    for clean, random in photographs():
        image = damage(clean, random)
        best = max(psnr(result, clean) for result in peers(image))
        scores.append((psnr(image, clean), best, ours := psnr(without(model, image), clean), ours - best))
    print(f"  {name:18}", *(f"{x:6.1f}" for x in (*np.mean(scores, 0), np.min(scores, 0)[-1])), flush=True)


def grounds(name: str, objects: Callable[[Generator], np.ndarray]) -> None:
    errors = []
    for random in map(default_rng, range(5)):
        light, ground = objects(random), 80 + 18 * field(random, 50)
        image = random.poisson(light + ground).astype(np.float32)
        theirs = min((ball - ground for ball in balls(image)), key=rms)
        misses = theirs, image - without("background", image) - ground
        errors.append([x for miss in misses for x in (rms(miss), 100 * abs(miss.sum()) / light.sum())])
    pairs = zip(np.mean(errors, 0), np.max(errors, 0), strict=True)
    print(f"  {name:18}", *(f"{mean:6.1f} ({worst:5.1f})" for mean, worst in pairs), flush=True)


def main() -> None:
    print("Mean PSNR of the input, the best peer and tvcli; then the mean lead, and the least")
    for name, damage in STRIPES.items():
        race(name, "stripes", damage, stripe_filters)
    race("three waves", "pattern", waves, blurs)
    race("halftone", "pattern", screen, blurs)
    for model in ("stripes", "pattern"):
        scores = [psnr(without(model, clean), clean) for clean, _ in photographs()]
        print(f"{model} on pictures with none: {np.mean(scores):.1f} dB, at worst {min(scores):.1f}")
    print(
        "The ground's rms error in photons and the flux's in percent, mean (worst): rolling ball, then tvcli"
    )
    for name, objects in OBJECTS.items():
        grounds(name, objects)
    print("CPU seconds and peak MB a megapixel, at 1 and 4 megapixels")
    image = waves(STRIPES["column offsets"](*next(photographs())), default_rng(0)).astype(np.float32)
    for model in ("stripes", "pattern", "background", "shading"):
        calls = {n * n: partial(without, model, np.pad(image, (0, 1000 * n - SIDE), "wrap")) for n in (1, 2)}
        costs = ((best_time(f, 1, time.process_time) / n, peak_bytes(f) / 1e6 / n) for n, f in calls.items())
        print(f"  {model:18}", *(f"{seconds:6.2f} {size:4.0f}" for seconds, size in costs), flush=True)
