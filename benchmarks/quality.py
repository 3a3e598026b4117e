"""The automatic mode's pictures, beside those of BM3D, OpenCV and scikit-image.

    python -m benchmarks.quality [FOLDER]

The pictures are the middle 384x384 pixels of scikit-image's bundled photographs, or a folder's 8-bit pictures
whole. Damaged and restored pictures are rounded and clipped to 8 bits. A "best" column tries many weights on each
picture and keeps the one nearest the truth, which no user could do. BM3D is told the noise's level.
"""

from __future__ import annotations

import io
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import bm3d
import cv2
import numpy as np
import skimage.data
from PIL import Image, ImageDraw
from scipy import ndimage, signal
from skimage import restoration

import tvcli
from benchmarks.timing import with_noise
from tvcli import files
from tvcli.cli.tools.metrics import psnr
from tvcli.core.psf import prepare_psf

SIDE = 384
PSFS = ("gaussian:1.6", "motion:15,30", "disk:4")
PHOTONS = 30  # at white

Pictures = Sequence[np.ndarray]
# For one picture and a seed: the truth, then the damaged picture, each peer's results and ours.
Trial = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray, dict[str, list[np.ndarray]], np.ndarray]]


def bundled() -> list[np.ndarray]:
    names = ("astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry", "camera", "coins", "brick")
    images = [getattr(skimage.data, name)() for name in names] + [skimage.data.stereo_motorcycle()[0]]
    return [x[max(len(x) - SIDE, 0) // 2 :, max(x.shape[1] - SIDE, 0) // 2 :][:SIDE, :SIDE] for x in images]


def in_folder(folder: Path) -> list[np.ndarray]:
    paths = [
        path for path in sorted(folder.iterdir()) if path.suffix.lower() in Image.registered_extensions()
    ]
    if not paths:
        sys.exit(f"there are no pictures in {folder}")
    return [
        np.asarray(image if image.mode == "L" else image.convert("RGB")) for image in map(Image.open, paths)
    ]


def score(result: np.ndarray, truth: np.ndarray) -> float:
    return min(psnr(truth, np.clip(np.round(result), 0, 255), 255), 60.0)


def chambolle(noisy: np.ndarray, weight: float, **options: float) -> np.ndarray:
    axis = -1 if noisy.ndim == 3 else None
    return restoration.denoise_tv_chambolle(noisy.astype(np.float32), weight, channel_axis=axis, **options)


def block_matching(noisy: np.ndarray, sigma: float) -> np.ndarray:
    return 255 * (bm3d.bm3d_rgb if noisy.ndim == 3 else bm3d.bm3d)(noisy / 255, sigma / 255)


def non_local_means(noisy: np.ndarray, strength: float) -> np.ndarray:
    if noisy.ndim == 3:
        return cv2.fastNlMeansDenoisingColored(noisy, None, strength, strength)
    return cv2.fastNlMeansDenoising(noisy, None, strength)


def denoising(sigma: float) -> Trial:
    def trial(clean, seed):
        noisy = with_noise(clean, sigma, seed)
        peers = {"TV, default": [chambolle(noisy, 25.5)]}
        if sigma:
            peers = {
                "BM3D": [block_matching(noisy, sigma)],
                "non-local means, best": [non_local_means(noisy, sigma * k) for k in (0.4, 0.6, 0.8, 1)],
                "TV, best": [chambolle(noisy, weight) for weight in sigma * np.geomspace(0.3, 1.2, 7)],
            }
        return clean, noisy, peers, tvcli.denoise(noisy).image

    return trial


def blur(clean: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The truth, the PSF and the blurred picture, cropped from the larger scene as a photograph is."""
    psf = prepare_psf(PSFS[seed % len(PSFS)], clean.shape)
    blurred = signal.fftconvolve(clean, psf, "valid").clip(0)
    top, left = (side // 2 for side in psf.shape)
    return clean[top:, left:][: len(blurred), : blurred.shape[1]], psf, blurred


def padded(restore: Callable[[np.ndarray], np.ndarray], image: np.ndarray, width: int = 32) -> np.ndarray:
    """Help a peer that knows only a periodic or black surround."""
    return restore(np.pad(image.astype(float), width, "symmetric"))[width:-width, width:-width]


def deblurring(clean, seed):
    truth, psf, blurred = blur(clean, seed)
    noisy = with_noise(blurred, 2.55, seed)
    filters = [
        partial(restoration.wiener, psf=psf, balance=b, clip=False) for b in np.geomspace(1e-3, 0.3, 9)
    ]
    runs = [partial(restoration.richardson_lucy, psf=psf, num_iter=n, clip=False) for n in (5, 10, 20, 40)]
    peers = {
        "Wiener, best": [padded(wiener, noisy) for wiener in filters],
        "Richardson-Lucy, best": [padded(run, noisy) for run in runs],
    }
    return truth, noisy, peers, tvcli.deblur(noisy, psf).image


def photon_deblurring(clean, seed):
    truth, psf, blurred = blur(clean, seed)
    counts = np.random.default_rng(seed).poisson(blurred * PHOTONS / 255) * (255 / PHOTONS)
    runs = [
        partial(restoration.richardson_lucy, psf=psf, num_iter=n, clip=False) for n in (1, 2, 3, 4, 6, 9, 14)
    ]
    ours = tvcli.deblur(counts, psf, noise="poisson", gain=255 / PHOTONS).image
    return truth, counts, {"Richardson-Lucy, best": [padded(run, counts) for run in runs]}, ours


def photon_denoising(clean, seed):
    counts = np.random.default_rng(seed).poisson(clean * (PHOTONS / 255)) * (255 / PHOTONS)
    ours = tvcli.denoise(counts).image
    return (
        clean,
        counts,
        {"TV, best": [chambolle(counts, weight) for weight in np.geomspace(12, 48, 7)]},
        ours,
    )


def compressed(clean: np.ndarray, quality: int) -> files.Image:
    stream = io.BytesIO()
    Image.fromarray(clean).save(stream, "JPEG", quality=quality)
    return files.read_image(stream.getvalue())


def jpeg(quality: int) -> Trial:
    def trial(clean, seed):
        given = compressed(clean, quality)
        peers = [chambolle(given.array(), weight) for weight in np.geomspace(0.5, 12, 7)]
        return clean, given.array(), {"TV, best": peers}, tvcli.denoise(given).image

    return trial


def salt_and_pepper(clean, seed):
    draw = np.random.default_rng(seed).random(clean.shape)
    noisy = np.where(draw < 0.1, 0, np.where(draw > 0.9, 255, clean)).astype(np.uint8)
    return (
        clean,
        noisy,
        {"3x3 median": [ndimage.median_filter(noisy, 3)]},
        tvcli.denoise(noisy, noise="impulse").image,
    )


def scratches(shape: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    """Lines 1 to 4 pixels wide that cover a tenth of the picture."""
    sheet = Image.new("1", shape[::-1])
    while np.mean(sheet) < 0.1:
        ImageDraw.Draw(sheet).line(
            random.integers(0, shape[::-1] * 2).tolist(), 1, int(random.integers(1, 5))
        )
    return np.asarray(sheet) > 0


def inpainting(damage: Callable[[tuple[int, ...], np.random.Generator], np.ndarray]) -> Trial:
    def trial(clean, seed):
        mask = damage(clean.shape, np.random.default_rng(seed))
        holed = clean * ~mask
        return (
            clean,
            holed,
            {"biharmonic": [255 * restoration.inpaint_biharmonic(holed, mask)]},
            tvcli.inpaint(holed, mask).image,
        )

    return trial


def rows(images: Pictures) -> Iterator[tuple[str, Trial, Pictures]]:
    grey = [x if x.ndim == 2 else np.asarray(Image.fromarray(x).convert("L")) for x in images]
    colour = [x for x in images if x.ndim == 3]
    for sigma in (5, 25, 50):
        yield f"Grey, noise {sigma}", denoising(sigma), grey
    yield "Colour, noise 25", denoising(25), colour
    for quality in (10, 50):
        yield f"Grey JPEG, quality {quality}", jpeg(quality), grey
        yield f"Colour JPEG, quality {quality}", jpeg(quality), colour
    yield "Clean pictures", denoising(0), images
    yield "Salt and pepper, 20%", salt_and_pepper, grey
    yield f"{PHOTONS} photons at white", photon_denoising, grey
    yield "Blur, noise 2.55", deblurring, grey
    yield f"Blur, {PHOTONS} photons", photon_deblurring, grey
    yield "Scratches", inpainting(scratches), grey
    yield "80% missing", inpainting(lambda shape, random: random.random(shape) < 0.8), grey


def tabulate(name: str, scores: Sequence[dict[str, float]]) -> None:
    """Print the mean of each picture's scores, and tvcli's lead on each of the others at its worst picture."""
    print(f"{name:26} tvcli {np.mean([each['tvcli'] for each in scores]):.2f}", end="")
    for peer in [key for key in scores[0] if key != "tvcli"]:
        worst = min(each["tvcli"] - each[peer] for each in scores)
        print(f" | {peer} {np.mean([each[peer] for each in scores]):.2f} ({worst:+.2f})", end="")
    print()


def quality(images: Pictures) -> None:
    print("Mean PSNR in dB. In brackets, tvcli's lead on its worst picture.")
    for name, trial, chosen in rows(images):
        scores = []
        for seed, image in enumerate(chosen):
            truth, damaged, peers, ours = trial(image, seed)
            results = {"tvcli": [ours], "input": [damaged], **peers}
            scores.append({key: max(score(x, truth) for x in each) for key, each in results.items()})
        if scores:
            tabulate(name, scores)


def flux() -> None:
    """Spots of deviation 1.3 pixels on a ground of 20 photons, in apertures of radius 4."""
    print("\nFlux of a spot, over the input's: plain, and with --keep-flux")
    for photons in (150, 400, 2000):
        points = np.zeros((384, 384))
        points[16::32, 16::32] = photons
        counts = (
            np.random.default_rng(0).poisson(20 + ndimage.gaussian_filter(points, 1.3)).astype(np.float32)
        )
        apertures = ndimage.distance_transform_edt(points == 0) <= 4
        images = (counts, tvcli.denoise(counts).image, tvcli.denoise(counts, keep_flux=True).image)
        given, plain, kept = ((image - 20)[apertures].sum() for image in images)
        print(f"  {photons:5} photons {plain / given:5.0%} {kept / given:5.0%}")


def main(folder: str | None = None) -> None:
    warnings.simplefilter("ignore", FutureWarning)
    quality(bundled() if folder is None else in_folder(Path(folder)))
    if folder is None:
        flux()


if __name__ == "__main__":
    main(*sys.argv[1:2])
