"""The automatic mode: its pictures beside scikit-image's, and its time beside OpenCV's.

    python -m benchmarks.quality [FOLDER]

The pictures are the middle 384x384 pixels of scikit-image's bundled photographs, or a folder's 8-bit pictures
whole. Damaged and restored pictures are rounded and clipped to 8 bits. A "best" column tries many weights on each
picture and keeps the one nearest the truth, which no user could do.
"""

from __future__ import annotations

import io
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import skimage.data
from PIL import Image, ImageDraw
from scipy import ndimage, signal
from skimage import restoration

import tvcli
from benchmarks.timing import best_time, with_noise
from tvcli import files
from tvcli.cli.tools.metrics import psnr
from tvcli.core.psf import prepare_psf
from tvcli.layout import bare_layout
from tvcli.pipeline import Inputs
from tvcli.pipeline.noise import image_noise

SIDE = 384
PSFS = ("gaussian:1.6", "motion:15,30", "disk:4")
PHOTONS = 30  # at white

Pictures = Sequence[np.ndarray]
# For one picture and a seed: the truth, then the damaged picture, the peer's results and ours.
Trial = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray, list[np.ndarray], np.ndarray]]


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


def denoising(sigma: float) -> Trial:
    def trial(clean, seed):
        noisy = with_noise(clean, sigma, seed)
        weights = sigma * np.geomspace(0.3, 1.2, 7) if sigma else [25.5]
        return clean, noisy, [chambolle(noisy, weight) for weight in weights], tvcli.denoise(noisy).image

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
    return truth, noisy, [padded(wiener, noisy) for wiener in filters], tvcli.deblur(noisy, psf).image


def photon_deblurring(clean, seed):
    truth, psf, blurred = blur(clean, seed)
    counts = np.random.default_rng(seed).poisson(blurred * PHOTONS / 255) * (255 / PHOTONS)
    runs = [
        partial(restoration.richardson_lucy, psf=psf, num_iter=n, clip=False) for n in (1, 2, 3, 4, 6, 9, 14)
    ]
    ours = tvcli.deblur(counts, psf, noise="poisson", gain=255 / PHOTONS).image
    return truth, counts, [padded(run, counts) for run in runs], ours


def photon_denoising(clean, seed):
    counts = np.random.default_rng(seed).poisson(clean * (PHOTONS / 255)) * (255 / PHOTONS)
    ours = tvcli.denoise(counts).image
    return clean, counts, [chambolle(counts, weight) for weight in np.geomspace(12, 48, 7)], ours


def compressed(clean: np.ndarray, quality: int) -> files.Image:
    stream = io.BytesIO()
    Image.fromarray(clean).save(stream, "JPEG", quality=quality)
    return files.read_image(stream.getvalue())


def jpeg(quality: int) -> Trial:
    def trial(clean, seed):
        given = compressed(clean, quality)
        peers = [chambolle(given.array(), weight) for weight in np.geomspace(0.5, 12, 7)]
        return clean, given.array(), peers, tvcli.denoise(given).image

    return trial


def salt_and_pepper(clean, seed):
    draw = np.random.default_rng(seed).random(clean.shape)
    noisy = np.where(draw < 0.1, 0, np.where(draw > 0.9, 255, clean)).astype(np.uint8)
    return clean, noisy, [ndimage.median_filter(noisy, 3)], tvcli.denoise(noisy, noise="impulse").image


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
            [255 * restoration.inpaint_biharmonic(holed, mask)],
            tvcli.inpaint(holed, mask).image,
        )

    return trial


def rows(images: Pictures) -> Iterator[tuple[str, str, Trial, Pictures]]:
    grey = [x if x.ndim == 2 else np.asarray(Image.fromarray(x).convert("L")) for x in images]
    colour = [x for x in images if x.ndim == 3]
    for sigma in (5, 25, 50):
        yield f"Grey, noise {sigma}", "TV, best", denoising(sigma), grey
    yield "Colour, noise 25", "TV, best", denoising(25), colour
    for quality in (10, 50):
        yield f"Grey JPEG, quality {quality}", "TV, best", jpeg(quality), grey
        yield f"Colour JPEG, quality {quality}", "TV, best", jpeg(quality), colour
    yield "Clean pictures", "TV, default", denoising(0), images
    yield "Salt and pepper, 20%", "3x3 median", salt_and_pepper, grey
    yield f"{PHOTONS} photons at white", "TV, best", photon_denoising, grey
    yield "Blur, noise 2.55", "Wiener, best", deblurring, grey
    yield f"Blur, {PHOTONS} photons", "Richardson-Lucy, best", photon_deblurring, grey
    yield "Scratches", "biharmonic", inpainting(scratches), grey
    yield "80% missing", "biharmonic", inpainting(lambda shape, random: random.random(shape) < 0.8), grey


def quality(images: Pictures) -> None:
    print(f"{'Mean PSNR in dB':26}{'input':>7}{'tvcli':>8}{'peer':>8}")
    for name, peer, trial, chosen in rows(images):
        scores = []
        for seed, image in enumerate(chosen):
            truth, damaged, theirs, ours = trial(image, seed)
            scores.append([score(damaged, truth), score(ours, truth), max(score(x, truth) for x in theirs)])
        if scores:
            print("{:26}{:7.2f}{:8.2f}{:8.2f}  {}".format(name, *np.mean(scores, axis=0), peer))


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


def costs() -> None:
    cv2.setNumThreads(1)
    print("\nCPU seconds a megapixel on one thread: noise 25, OpenCV's non-local means, a JPEG of quality 20")
    peers = {
        "astronaut": lambda noisy: cv2.fastNlMeansDenoisingColored(noisy, None, 12, 12),
        "camera": lambda noisy: cv2.fastNlMeansDenoising(noisy, None, 25),
    }
    for name, peer in peers.items():
        clean = getattr(skimage.data, name)()
        clean = np.tile(clean, (3, 3, 1)[: clean.ndim])
        noisy, given = with_noise(clean, 25), compressed(clean, 20)
        calls = (
            partial(tvcli.denoise, noisy, jobs=1),
            partial(peer, noisy),
            partial(tvcli.denoise, given, jobs=1),
        )
        ours, theirs, artefacts = (best_time(call, 2, time.process_time) / 1.536**2 for call in calls)
        print(f"  {name:10} {ours:.2f}  {theirs:.2f} ({theirs / ours:.1f}x)  {artefacts:.2f}")
    noisy = with_noise(np.tile(skimage.data.astronaut(), (6, 8, 1)), 25)
    one, two = (best_time(partial(tvcli.denoise, noisy, jobs=jobs), 1) for jobs in (1, 2))
    print(f"12.6 megapixels of colour: {one:.1f} s on one thread, {two:.1f} s on two ({one / two:.2f}x)")
    seconds = best_time(lambda: image_noise(Inputs(noisy, bare_layout(noisy.shape, 255.0))))
    print(f"  measuring its range and noise: {seconds:.2f} s")
    _, psf, blurred = blur(skimage.data.camera(), 0)
    noisy = with_noise(blurred, 2.55)
    fixed = best_time(partial(tvcli.deblur, noisy, psf, lam=tvcli.deblur(noisy, psf).lam))
    automatic = best_time(partial(tvcli.deblur, noisy, psf))
    print(
        f"Deblurring `camera`: {automatic:.2f} s, or {automatic / fixed:.1f} solves of plain TV at that weight"
    )


def main(folder: str | None = None) -> None:
    warnings.simplefilter("ignore", FutureWarning)
    quality(bundled() if folder is None else in_folder(Path(folder)))
    if folder is None:
        flux()
        costs()


if __name__ == "__main__":
    main(*sys.argv[1:2])
