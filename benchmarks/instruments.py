"""No flags against the best Gaussian blur, on a seeded grid of drawn scenes under the noises of real instruments.

    python -m benchmarks.instruments [SEED]

Each figure is tvcli's rms error over the least that a Gaussian blur reaches, no blur included, with the truth at hand.
"""

from __future__ import annotations

import sys

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import tvcli
from benchmarks.timing import rms

SIDE = 192


def smooth_field(rng, width, shape=(SIDE, SIDE)):
    field = ndimage.gaussian_filter(rng.standard_normal(shape), width)
    return field / field.std()


def leaves(rng, colours=1):
    """Overlapping disks of every size, which have a photograph's statistics, through a lens."""
    rows, columns = np.indices((SIDE, SIDE))
    image = np.full((SIDE, SIDE, colours), 0.5)
    for radius in np.sort(5 / rng.uniform(0.004, 1, 170) ** 0.55)[::-1]:
        y, x = rng.uniform(0, SIDE, 2)
        image[np.hypot(rows - y, columns - x) < radius] = rng.uniform(0.15, 0.8) + rng.uniform(
            -0.1, 0.1, colours
        )
    return ndimage.gaussian_filter(
        image * (1 + 0.06 * smooth_field(rng, 14)[..., None]), (0.8, 0.8, 0)
    ).squeeze()


def coloured_leaves(rng):
    return leaves(rng, 3)


def print_(rng):
    sheet = Image.new("L", (SIDE, SIDE), 215)
    for top in range(2, SIDE - 18, 24):
        words = ["".join(rng.choice(list("aeghilmnoprstuTB"), rng.integers(2, 8))) for _ in range(8)]
        ImageDraw.Draw(sheet).text((3, top), " ".join(words), 45, ImageFont.load_default(17))
    return ndimage.gaussian_filter(np.asarray(sheet) / 255, 0.7)


def filaments(rng):
    ridges = np.exp(-((smooth_field(rng, 7) / 0.12) ** 2)) * (smooth_field(rng, 25) > -0.2)
    return 0.01 + ndimage.gaussian_filter(ridges, 0.9) * np.maximum(0.8 + 0.15 * smooth_field(rng, 4), 0)


def nuclei(rng):
    """A stack."""
    shape = (12, 96, 96)
    bodies = (smooth_field(rng, (3, 7, 7), shape) > 0.6) * np.maximum(
        0.6 + 0.08 * smooth_field(rng, 1.8, shape), 0
    )
    return 0.03 + ndimage.gaussian_filter(bodies, 1)


def star_field(rng):
    points = np.zeros((SIDE, SIDE))
    np.add.at(
        points, tuple(rng.integers(0, SIDE, (2, 1500))), np.minimum(rng.uniform(0, 1, 1500) ** -1.3, 2000)
    )
    return 0.15 + ndimage.gaussian_filter(points, 1.1)


def filtered(rng, clean, response):
    """Noise of deviation 0.06 with this response to the frequency, in cycles a pixel, within each plane."""
    axes = (0, 1) if clean.shape[-1] == 3 else (-2, -1)
    frequency = np.hypot(*np.meshgrid(*(np.fft.fftfreq(clean.shape[axis]) for axis in axes), indexing="ij"))
    gain = response(frequency)[..., None] if clean.shape[-1] == 3 else response(frequency)
    noise = np.fft.ifft2(np.fft.fft2(rng.standard_normal(clean.shape), axes=axes) * gain, axes=axes).real
    return clean + 0.06 * noise / noise.std()


def white(rng, clean):
    return clean + 0.06 * rng.standard_normal(clean.shape)


def photons(rng, clean):
    return (rng.poisson(50 * clean) + 1.5 * rng.standard_normal(clean.shape)) / 50


def few_photons(rng, clean):
    return rng.poisson(4 * clean) / 4


def film_grain(rng, clean):
    return filtered(rng, clean, lambda f: np.exp(-((f / 0.3) ** 2)))


def tomography(rng, clean):
    """Filtered back-projection leaves a power that rises with the frequency, until a window cuts it off."""
    return filtered(rng, clean, lambda f: np.sqrt(f) * np.sinc(f) * (f < 0.5))


def demosaicing(rng, clean):
    """White noise at the sites of a Bayer mosaic, interpolated bilinearly. Grey is the green channel."""
    rows, columns = np.indices(clean.shape[:2] if clean.shape[-1] == 3 else clean.shape[-2:]) % 2
    corners, cross = np.outer([1, 2, 1], [1, 2, 1]) / 4, np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    if clean.shape[-1] != 3:
        noise = rng.standard_normal(clean.shape) * (rows != columns)
        return clean + 0.07 * ndimage.convolve(noise, cross.reshape(*[1] * (clean.ndim - 2), 3, 3))
    sites = (rows + columns == 0, corners), (rows != columns, cross), (rows + columns == 2, corners)
    return clean + 0.07 * np.dstack(
        [ndimage.convolve(rng.standard_normal(at.shape) * at, taps) for at, taps in sites]
    )


def speckle(rng, clean):
    return clean * rng.gamma(6, 1 / 6, clean.shape)


SCENES = (leaves, coloured_leaves, print_, filaments, nuclei, star_field)
NOISES = (white, photons, few_photons, film_grain, tomography, demosaicing, speckle)


def errors(scene, noise, seed=0):
    """The rms errors of the input, the best blur and tvcli, which is not told the units or the offset."""
    rng = np.random.default_rng(seed)
    clean = scene(rng)
    noisy, gain, offset = noise(rng, clean), 10 ** rng.uniform(0, 4), rng.uniform(-50, 1000)
    result = (tvcli.denoise((offset + gain * noisy).astype(np.float32)).image - offset) / gain
    axes = (0, 1) if clean.shape[-1] == 3 else None
    blurs = [ndimage.gaussian_filter(noisy, width, axes=axes) for width in (0, *np.geomspace(0.35, 3, 9))]
    return rms(noisy - clean), min(rms(blur - clean) for blur in blurs), rms(result - clean)


def main():
    seed = int(sys.argv[1]) if sys.argv[1:] else 0
    print(f"{'':16}" + "".join(f"{noise.__name__:>13}" for noise in NOISES))
    for scene in SCENES:
        found = [errors(scene, noise, seed) for noise in NOISES]
        cells = [f"{ours / blur:.2f}{'!' if ours > 1.005 * given else ' '}" for given, blur, ours in found]
        print(f"{scene.__name__.strip('_'):16}" + "".join(f"{cell:>13}" for cell in cells))
    print("! would mark a result that is worse than its input.")


if __name__ == "__main__":
    main()
