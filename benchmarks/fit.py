"""Fits the denoiser's constants in tvcli/methods/collaborative/parameters.py, and prints them.

    python -m benchmarks.fit GREY PHOTOS           clean photographs, to which noise is added
    python -m benchmarks.fit COLOUR PHOTOS
    python -m benchmarks.fit CORRELATED PHOTOS CAMERA      and pairs NAME_real.* and NAME_mean.* from real cameras
    python -m benchmarks.fit JPEG PHOTOS

It starts from the present values and takes Levenberg-Marquardt steps on the mean PSNR. Give it no picture that a
benchmark or a test uses.
"""

from __future__ import annotations

import argparse
import io
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

import tvcli
from tvcli import files
from tvcli.core.model import OPPONENT_BASIS, Block, Model
from tvcli.driver import SolveOptions
from tvcli.layout import bare_layout
from tvcli.methods.base import Place
from tvcli.methods.collaborative import parameters
from tvcli.methods.collaborative.denoising import denoise
from tvcli.options.catalog import DEFAULT_CHROMA
from tvcli.pipeline import Inputs
from tvcli.pipeline.noise import image_noise

SIGMAS, QUALITIES = (25, 8, 25, 60), (10, 20, 35, 50, 75, 90)
SIGNED = (
    "keep",
    "tilt",
    "chroma_tilt",
    "decay",
    "chroma_decay",
)  # these move by sums, and the others by factors
# Larger radii or weights would gain little, and need many more iterations.
FIXED = ("first", "second", "chroma_weight", "floor", "easing", "window", "edge_power", "huber")
STEP = 0.2
FEATURELESS = (
    5  # the rms difference of rows. Such pictures gain most from any smoothing, and would sway the mean.
)


def photographs(folder, mode):
    return [np.asarray(Image.open(path).convert(mode), np.float32) for path in sorted(Path(folder).iterdir())]


def middle(image, side):
    top, left = (max(length - side, 0) // 2 for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def denoising(noisy, clean, sigma, profile=None):
    """A function that gives the errors of one case, without measuring its noise each time."""
    noisy, clean = (
        np.ascontiguousarray(np.moveaxis(np.atleast_3d(x), -1, 0), np.float32) for x in (noisy, clean)
    )
    model = Model(value_range=255.0, tv="steered", lam=sigma)
    if len(noisy) == 3:
        model = replace(model, rotated=True, mix=np.diag([1, DEFAULT_CHROMA, DEFAULT_CHROMA]))
        noisy, clean = (np.tensordot(OPPONENT_BASIS, x, 1).astype(np.float32) for x in (noisy, clean))
    return lambda: (
        denoise(model, sigma, profile, Block(noisy), Place(), SolveOptions(max_iter=10)).image - clean
    )


def measured(image):
    return image_noise(Inputs(image, bare_layout(image.shape, 255.0)))[0].covering(0, 255)


def white_cases(folder, mode, side):
    for index, image in enumerate(photographs(folder, mode)):
        clean, sigma = middle(image, side), SIGMAS[index % len(SIGMAS)]
        if np.diff(clean, axis=0).std() > FEATURELESS:
            yield denoising(np.random.default_rng(index).normal(clean, sigma), clean, sigma)


def correlated_cases(folder, camera):
    for index, clean in enumerate(photographs(folder, "L")[::2]):
        grain = ndimage.gaussian_filter(
            np.random.default_rng(index).normal(size=clean.shape), 0.6 + index % 3 / 4
        )
        noisy = clean + 10 * grain / grain.std()
        if (profile := measured(noisy)).correlated:
            yield denoising(middle(noisy, 112), middle(clean, 112), profile.sigma, profile)
    for index, clean in enumerate(photographs(folder, "L")[1::2]):
        photons = (4, 15, 60)[index % 3] / 255
        noisy = np.random.default_rng(index).poisson(photons * clean) / photons
        profile = measured(noisy)
        yield denoising(middle(noisy, 112), middle(clean, 112), profile.sigma, profile)
    sharp = iter(photographs(folder, "RGB") * 2)
    for path in sorted(Path(camera).glob("*_real.*")):
        real, mean = (np.asarray(Image.open(name)) for name in (path, str(path).replace("_real", "_mean")))
        corners = np.random.default_rng(0).integers(0, np.subtract(real.shape[:2], 512), (24, 2))
        parts = [[x[top : top + 512, left : left + 512] for x in (real, mean)] for top, left in corners]
        parts.sort(
            key=lambda pair: np.abs(np.diff(middle(pair[1], 128)[::2, ::2].astype(int), axis=0)).mean()
        )
        # Much of a frame is out of focus, so its most detailed parts count, and its noise goes onto sharp pictures too.
        pairs = parts[-5:]
        for part, truth in parts[:1]:
            clean = middle(ndimage.zoom(next(sharp), (1.5, 1.5, 1), order=3), 320)
            noise = (part.astype(np.float32) - truth)[: clean.shape[0], : clean.shape[1]]
            pairs.append([clean + noise - noise.mean(axis=(0, 1)), clean])
        for index, (noisy, clean) in enumerate(pairs):
            if (profile := measured(noisy if index else real)).correlated:
                yield denoising(middle(noisy, 128), middle(clean, 128), profile.sigma, profile)


def jpeg_cases(folder):
    for mode in ("L", "RGB"):
        for index, image in enumerate(photographs(folder, mode)):
            clean, stream = middle(image, 112).astype(np.uint8), io.BytesIO()
            Image.fromarray(clean).save(stream, "JPEG", quality=QUALITIES[index % len(QUALITIES)])
            given = files.read_image(stream.getvalue())
            yield lambda given=given, clean=clean: tvcli.denoise(given, noise="jpeg", jobs=1).image - clean


def leaves(value, path=()):
    """The paths of the numbers to fit, in nested named tuples."""
    for name, field in value._asdict().items():
        if hasattr(field, "_asdict"):
            yield from leaves(field, (*path, name))
        elif isinstance(field, float) and name not in FIXED:
            yield (*path, name)


def moved(value, path, step):
    field = getattr(value, path[0])
    if path[1:]:
        return value._replace(**{path[0]: moved(field, path[1:], step)})
    return value._replace(
        **{path[0]: float(f"{field + step / 2 if path[0] in SIGNED else field * math.exp(step):.3g}")}
    )


def fit(name, cases, rounds):
    def errors(value):
        setattr(parameters, name, value)
        return [case().ravel() for case in cases]

    def psnr(errors):
        return np.mean([10 * np.log10(255**2 / np.mean(np.square(error))) for error in errors])

    best = getattr(parameters, name)
    paths, least = list(leaves(best)), errors(best)
    print(f"{len(cases)} cases, {len(paths)} constants: {psnr(least):.3f} dB")
    for turn in range(rounds):
        weights = np.concatenate(
            [np.full(len(error), 1 / np.linalg.norm(error), np.float32) for error in least]
        )
        residual, step = np.concatenate(least) * weights, STEP * (-1) ** turn
        jacobian = (
            np.array([np.concatenate(errors(moved(best, path, step))) * weights - residual for path in paths])
            / step
        )
        normal, start = (jacobian @ jacobian.T).astype(float), best
        for damping, stretch in ((1e-2, 1), (1e-3, 1), (1e-3, 2.5)):
            damped = normal + np.diag(damping * normal.diagonal().mean() + 0.02 * normal.diagonal())
            trial = start
            for path, move in zip(paths, np.linalg.solve(damped, jacobian @ residual), strict=True):
                trial = moved(trial, path, float(np.clip(-stretch * move, -0.7, 0.7)))
            if psnr(found := errors(trial)) > psnr(least):
                best, least = trial, found
        print(f"{psnr(least):.3f} dB", flush=True)
    return best


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("name", choices=["GREY", "COLOUR", "CORRELATED", "JPEG"])
    parser.add_argument("photos")
    parser.add_argument("camera", nargs="?")
    parser.add_argument("--rounds", type=int, default=4)
    given = parser.parse_args()
    if given.name == "CORRELATED" and not given.camera:
        parser.error("CORRELATED needs a folder of camera pairs")
    cases = {
        "GREY": lambda: white_cases(given.photos, "L", 128),
        "COLOUR": lambda: white_cases(given.photos, "RGB", 96),
        "CORRELATED": lambda: correlated_cases(given.photos, given.camera),
        "JPEG": lambda: jpeg_cases(given.photos),
    }[given.name]()
    print(f"{given.name} = {fit(given.name, list(cases), given.rounds)}")


if __name__ == "__main__":
    main()
