"""Small drawn pictures for the tests."""

import numpy as np

SKEWED_PSF = np.array([[1, 3, 1, 0], [2, 8, 2, 1], [0, 1, 2, 0]]) / 21
SYMMETRIC_PSF = np.outer([1, 3, 1], [1, 5, 1]) / 35


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def shapes(rows=12, columns=15):
    """A disk and a bar on a ramp, between 40 and 220."""
    y, x = np.meshgrid(np.linspace(0, 1, rows), np.linspace(0, 1, columns), indexing="ij")
    picture = 60 + 70 * x + 20 * y
    picture[np.hypot(y - 0.4, x - 0.35) < 0.26] = 220
    picture[(y > 0.7) & (x > 0.55)] = 40
    return picture


def noisy(picture, sigma, seed=0):
    return picture + sigma * np.random.default_rng(seed).standard_normal(picture.shape)


def coloured(rows=12, columns=15):
    grey = shapes(rows, columns)
    return np.stack([grey, 0.6 * grey + 0.3 * grey[::-1], 250 - grey[:, ::-1]], axis=-1)


def scattered(shape, share=0.2, seed=1):
    """A mask of single pixels, and one hole on the border."""
    mask = np.random.default_rng(seed).random(shape) < share
    mask[..., :3, 5:9] = True
    return mask


def leaves(side=128, seed=0):
    """Overlapping disks of many sizes, which have a photograph's edges in every direction."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((side, side))
    picture = np.full((side, side), 128.0)
    for radius in np.geomspace(side / 4, 3, side):
        picture[np.hypot(y - rng.uniform(0, side), x - rng.uniform(0, side)) < radius] = rng.uniform(30, 225)
    return picture


def hook(side=11):
    """A shake's PSF, with no symmetry."""
    psf = np.zeros((side, side))
    psf[side // 2 + 2, 1:-2] = np.linspace(3, 1, side - 3)
    psf[2 : side // 2 + 2, -3] = 1
    return psf / psf.sum()
