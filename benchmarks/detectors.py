"""Hits, mosaics, magnitudes and many bands, on drawn scenes. Each figure is a mean over seeds, then the worst.

python -m benchmarks.detectors [hits] [mosaics] [magnitudes] [bands]
"""

from __future__ import annotations

import sys
import tempfile
import time

import numpy as np
from scipy import ndimage

import tvcli
from benchmarks.instruments import SIDE, coloured_leaves, leaves, smooth_field
from benchmarks.timing import rms

SEEDS = range(100, 106)
SKY, READ_NOISE = 150, 5
CLUSTERS = ([[1, 1]], [[1], [1], [1]], [[1, 1], [1, 1]], [[1, 0], [1, 1]], np.eye(2), np.ones((3, 3)))


def stars(rng, width, count=80, side=SIDE):
    """Gaussian stars of this deviation, anywhere within their pixels, with peaks of 30 to 20,000 photons."""
    down, across = np.exp(-0.5 * ((np.arange(side) - rng.uniform(0, side, (2, count, 1))) / width) ** 2)
    return (down.T * 10 ** rng.uniform(1.5, 4.3, count)) @ across


def pixels(rng, side=SIDE):
    return (rng.random((side, side)) < 0.002) * 10 ** rng.uniform(2.3, 3.7, (side, side))


def clusters(rng, side=SIDE):
    hits = np.zeros((side, side))
    for index, (y, x) in enumerate(rng.integers(0, side - 3, (side * side // 1200, 2))):
        rows, columns = np.shape(shape := CLUSTERS[index % len(CLUSTERS)])
        hits[y : y + rows, x : x + columns] = shape * rng.uniform(300, 3000, (rows, columns))
    return hits


def tracks(rng, side=SIDE):
    """Each pixel gets the charge of the path that crosses it, so a track is one or two pixels wide and uneven."""
    hits = np.zeros((side, side))
    for _ in range(side * side // 2000):
        angle, steps = rng.uniform(0, np.pi), np.arange(0, rng.uniform(3, 25), 0.05)
        path = rng.uniform(0, side, (2, 1)) + np.outer([np.sin(angle), np.cos(angle)], steps)
        path += rng.uniform(-0.3, 0.3, path.shape)
        np.add.at(hits, tuple(path.astype(int) % side), rng.uniform(30, 200))
    return hits


def exposed(rng, light):
    return rng.poisson(light) + READ_NOISE * rng.standard_normal(light.shape)


def despiked(f):
    return tvcli.denoise(f, despike=True, lam=0).image


def scrappy(f):
    import astroscrappy

    return astroscrappy.detect_cosmics(f, readnoise=READ_NOISE, sepmed=False, cleantype="medmask")[1]


def hit_scores(clean, width, fault, seed, colours=1):
    """The share that is left of the hits' pixels above 10 deviations, and the share of the stars' light lost."""
    rng = np.random.default_rng(seed)
    light, hits = SKY + colours * stars(rng, width), fault(rng)
    plain, deviation = exposed(rng, light), np.sqrt(light + READ_NOISE**2)
    error, starlit = clean(plain + hits) - plain, (light > SKY + 10) & (hits == 0)
    left = np.mean((error > hits / 2)[hits > 10 * deviation])
    return 100 * left, -100 * error[starlit].sum() / (light - SKY)[starlit].sum()


def bayer(colours):
    rows, columns = np.indices(colours.shape[:2]) % 2
    return np.take_along_axis(colours, (rows + columns)[..., None], 2)[..., 0]


def demosaiced(mosaic):
    sites, corners = (np.indices(mosaic.shape) % 2).sum(axis=0), np.outer([1, 2, 1], [1, 2, 1]) / 4
    taps = corners, np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4, corners
    return np.dstack([ndimage.convolve(mosaic * (sites == n), taps[n], mode="mirror") for n in range(3)])


def as_fits(mosaic):
    from astropy.io import fits

    with tempfile.TemporaryDirectory() as folder:
        fits.writeto(name := f"{folder}/mosaic.fits", mosaic, fits.Header({"BAYERPAT": "RGGB"}))
        return tvcli.load(name)


def mosaic_scores(develop, seed):
    """The percentage of hot pixels left, and the error over the noise."""
    rng = np.random.default_rng(seed)
    light, hot = SKY + bayer(coloured_leaves(rng) * (300, 800, 150)), 1500.0 * (pixels(rng) > 0)
    plain = exposed(rng, light)
    if develop:
        light, plain, hot = map(demosaiced, (light, plain, hot))
    error = tvcli.denoise(plain + hot if develop else as_fits(plain + hot), despike=True).image - light
    return 100 * np.mean(error[hot > 0] > hot[hot > 0] / 2), rms(error) / rms(plain - light)


def in_mosaic_scores(seed):
    """As `hit_scores`, for tracks among stars in a mosaic."""
    return hit_scores(
        lambda f: despiked(as_fits(f)), 1.3, tracks, seed, np.tile([[0.6, 1], [1, 0.4]], (SIDE // 2,) * 2)
    )


def head(rng, shape=(SIDE, SIDE)):
    """Three tissues in air, at 1.7, 4 and 9 times the noise of `magnitudes`."""
    radius = np.hypot(*np.ogrid[-1.15 : 1.15 : shape[-2] * 1j, -1.3 : 1.3 : shape[-1] * 1j])
    tissue = np.array([17.0, 40, 90])[np.digitize(smooth_field(rng, 5, shape), [-0.6, 0.4])]
    return ndimage.gaussian_filter(tissue * (radius < 1), 0.7)


def magnitudes(rng, clean, level=10.0, smoothing=0.0):
    parts = ndimage.gaussian_filter(rng.standard_normal((2, *clean.shape)), smoothing, axes=(-2, -1))
    real, imaginary = level * parts / parts.std()
    return np.hypot(clean + real, imaginary)


def coil(shape):
    """A level that doubles towards the middle, as in parallel imaging."""
    y, x = np.ogrid[-1 : 1 : shape[-2] * 1j, -1 : 1 : shape[-1] * 1j]
    return 7 * (1 + np.exp(-(x * x + y * y) / 0.4))


MAGNITUDES = {
    "plane": lambda rng: (clean := head(rng), magnitudes(rng, clean)),
    "volume": lambda rng: (clean := head(rng, (10, 96, 96)), magnitudes(rng, clean)),
    "uneven level": lambda rng: (clean := head(rng), magnitudes(rng, clean, coil(clean.shape))),
    "correlated": lambda rng: (clean := head(rng), magnitudes(rng, clean, smoothing=0.6)),
    "no air": lambda rng: (clean := head(rng, (300, 300))[70:230, 70:230], magnitudes(rng, clean)),
    "air masked": lambda rng: (clean := head(rng), magnitudes(rng, clean) * (clean > 1)),
}


def magnitude_scores(draw, seed):
    """The rms error without and with --noise rician, and the size of the dim tissue's bias."""
    clean, f = draw(np.random.default_rng(seed))
    plain, ours = (tvcli.denoise(f, noise=noise).image - clean for noise in (None, "rician"))
    return rms(plain), rms(ours), abs(ours[np.abs(clean - 17) < 0.5].mean())


def cube(rng, bands, side=96, materials=4):
    """Mixtures of materials with smooth spectra, between 0 and 1."""
    maps = np.array([leaves(rng)[:side, :side] for _ in range(materials)])
    spectra = ndimage.gaussian_filter1d(rng.standard_normal((bands, materials)), bands / 16, axis=0)
    return np.tensordot((spectra - spectra.min(axis=0)) / np.ptp(spectra, axis=0), maps, 1) / materials


def with_white(rng, clean):
    return clean + 0.04 * rng.standard_normal(clean.shape)


def with_unequal(rng, clean):
    return clean + 10 ** rng.uniform(-2, -1, (len(clean), 1, 1)) * rng.standard_normal(clean.shape)


def with_photons(rng, clean):
    return rng.poisson(60 * clean) / 60


def with_grain(rng, clean):
    return clean + 0.1 * ndimage.gaussian_filter(rng.standard_normal(clean.shape), (0, 0.7, 0.7))


def with_shared(rng, clean):
    """Noise that neighbouring bands share, as after resampling the spectra."""
    return clean + 0.06 * ndimage.gaussian_filter(rng.standard_normal(clean.shape), (0.7, 0, 0))


def band_scores(bands, noise, seed):
    """The error beside the best PCA's, the error and time beside each band alone, and what a rare line loses."""
    rng = np.random.default_rng(seed)
    clean, line = cube(rng, bands), np.s_[bands // 3, 50:53, 30:33]
    clean[line] += (height := 8 * rms((noise(np.random.default_rng(seed), clean) - clean)[bands // 3]))
    f, errors, times = noise(np.random.default_rng(seed), clean), [], []
    for color in (None, "separate"):
        start = time.process_time()
        errors.append(tvcli.denoise(f, axes="CYX", color=color, jobs=1).image - clean)
        times.append(time.process_time() - start)
    mean = f.mean(axis=(1, 2), keepdims=True)
    axes = np.linalg.eigh(np.cov(f.reshape(bands, -1)))[1]
    pca = min(
        rms(mean + np.tensordot(axes[:, -k:] @ axes[:, -k:].T, f - mean, 1) - clean) for k in range(1, 9)
    )
    ours = rms(errors[0])
    return ours / pca, ours / rms(errors[1]), times[0] / times[1], -100 * errors[0][line].mean() / height


def row(name, scores, *arguments, seeds=SEEDS):
    found = np.array([scores(*arguments, seed) for seed in seeds])
    cells = (f"{mean:.2f} ({worst:.2f})" for mean, worst in zip(found.mean(0), found.max(0), strict=True))
    print(f"{name:44}" + "".join(f"{cell:>17}" for cell in cells), flush=True)


def heading(*names):
    print(f"\n{'':44}" + "".join(f"{name:>17}" for name in names))


def main(parts=("hits", "mosaics", "magnitudes", "bands")):
    if "hits" in parts:
        heading("% of hits left", "% of light lost")
        for width in (0.8, 1.5):
            for fault in (pixels, clusters, tracks):
                for clean in (despiked, scrappy):
                    row(
                        f"{fault.__name__}, stars of {width}, {clean.__name__}",
                        hit_scores,
                        clean,
                        width,
                        fault,
                    )
        row("tracks, stars of 1.3 in a mosaic, despiked", in_mosaic_scores)
    if "mosaics" in parts:
        heading("% of hits left", "error / noise")
        row("mosaic", mosaic_scores, False)
        row("demosaiced", mosaic_scores, True)
    if "magnitudes" in parts:
        heading("rms, no flag", "rms, rician", "bias where dim")
        for name, draw in MAGNITUDES.items():
            row(name, magnitude_scores, draw)
    if "bands" in parts:
        heading("error / PCA's", "error / alone", "time / alone", "% of line lost")
        for noise in (with_white, with_unequal, with_photons, with_grain, with_shared):
            row(f"32 bands {noise.__name__}", band_scores, 32, noise, seeds=SEEDS[:3])
        for bands in (8, 200):
            row(f"{bands} bands with_white", band_scores, bands, with_white, seeds=SEEDS[:3])


if __name__ == "__main__":
    main(*[sys.argv[1:]] * bool(sys.argv[1:]))
