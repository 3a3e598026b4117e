"""Denoising beside scikit-image's `denoise_tv_chambolle`, at equal true error.

The picture is `camera` with noise 25, tiled for the larger sizes, and lambda is 20. tvcli runs with its defaults.
scikit-image, in float32, gets the fewest iterations that bring it as near the minimiser as tvcli, and also
those that reach an error of 0.25 levels. Its cost per iteration is constant, so at size it is timed over ten.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import skimage.data
from skimage.restoration import denoise_tv_chambolle

import tvcli
from benchmarks.timing import best_time, fewest, peak_bytes, rms, with_noise

LAM = 20
FLOOR = 0.25


def peer(image: np.ndarray, count: int) -> np.ndarray:
    return denoise_tv_chambolle(image, weight=LAM, eps=0, max_num_iter=count)


def peer_counts(sample: np.ndarray) -> tuple[int, int]:
    exact, ours = tvcli.denoise(sample, lam=LAM, tol=1e-4), tvcli.denoise(sample, lam=LAM)
    error = rms(ours.image - exact.image)
    equal, loose = (
        fewest(lambda n, e=e: rms(peer(sample, n) - exact.image) <= e) for e in (error, max(error, FLOOR))
    )
    print(
        f"  tvcli: {ours.iterations} iterations, proven bound {ours.certificate.value:.2f}, true error {error:.2f}"
    )
    print(f"  scikit-image: {equal} iterations to that error, {loose} to {max(error, FLOOR):.2f}")
    return equal, loose


def race(name: str, image: np.ndarray, counts: tuple[int, int], variants: dict[str, dict]) -> None:
    small = image.size < 1e6
    timed = counts[1] if small else 10
    each = best_time(lambda: peer(image, timed), 2) / timed
    for label, options in variants.items():
        ours = best_time(partial(tvcli.denoise, image, lam=LAM, **options), 9 if small else 2)
        equal, loose = (each * count / ours for count in counts)
        print(
            f"  {name:12} {label:18} {1e3 * ours:8.1f} ms  {equal:5.0f}x at equal error  {loose:5.0f}x at {FLOOR}"
        )


def main() -> None:
    camera = with_noise(skimage.data.camera(), 25).astype(np.float32)
    variants = {"native": {}, "native, one thread": {"jobs": 1}, "NumPy": {"backend": "numpy"}}
    print("Grey pictures")
    counts = peer_counts(camera)
    race("512x512", camera, counts, variants)
    race("12.6 MP", np.tile(camera, (6, 8)), counts, variants)

    print("A 128x256x256 stack: camera drifting one pixel a slice; counts from a 32x96x96 part")
    clean = np.stack([skimage.data.camera()[64 + z : 320 + z, 128:384] for z in range(128)])
    stack = with_noise(clean, 25).astype(np.float32)
    race("stack", stack, peer_counts(stack[:32, 80:176, 80:176].copy()), {"native": {}})

    print("--sigma against --lambda, for the same picture")
    for name, image in (("512x512", camera), ("12.6 MP", np.tile(camera, (6, 8)))):
        for backend in ("native", "numpy")[: 2 if image is camera else 1]:
            solve = partial(tvcli.denoise, image, backend=backend)
            lam = solve(sigma=25).lam
            # In turns, so that a slow spell of the machine falls on both.
            turns = [
                [best_time(partial(solve, **form), 1) for form in ({"sigma": 25}, {"lam": lam})]
                for _ in range(7)
            ]
            ratio = np.median([constrained / penalised for constrained, penalised in turns])
            print(f"  {name:12} {backend:7} {ratio:.2f}x")

    print("Time and peak memory by size, from 8 bits to the float result")
    images = [np.tile(camera.astype(np.uint8), tiles) for tiles in ((2, 2), (6, 8), (12, 16))]
    colour = with_noise(np.tile(skimage.data.astronaut(), (3, 4, 1)), 25)
    for image, backend in [
        *((grey, "native") for grey in images),
        (images[0], "numpy"),
        (colour, "native"),
    ]:
        solve = partial(tvcli.denoise, image, lam=LAM, backend=backend)
        nanoseconds, size = 1e9 * best_time(solve, 2) / image.size, peak_bytes(solve) / image.size
        print(f"  {image.shape!s:16} {backend:7} {nanoseconds:6.1f} ns and {size:4.1f} bytes a sample")
