"""Noisy pictures with a known truth, of every kind that the denoiser is fitted on. Values run from 0 to 255."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from benchmarks import instruments

SIDE = 256
_GREEN = (
    np.array([[0, 0, -1, 0, 0], [0, 0, 2, 0, 0], [-1, 2, 4, 2, -1], [0, 0, 2, 0, 0], [0, 0, -1, 0, 0]]) / 8
)


def crop(rng, folder, mode, side=SIDE):
    """Cut a random part out of a random photograph, preferring the more detailed of two."""
    paths = sorted(Path(folder).iterdir())
    image = np.asarray(Image.open(paths[rng.integers(len(paths))]).convert(mode), np.float32)
    corners = rng.integers(0, np.maximum(np.subtract(image.shape[:2], side), 1), (2, 2))
    parts = [image[top : top + side, left : left + side] for top, left in corners]
    return max(parts, key=lambda part: np.abs(np.diff(part, axis=0)).mean())


def blur(image, width):
    return ndimage.gaussian_filter(image, width, axes=(0, 1))


def eight_bits(image):
    return np.rint(image).clip(0, 255).astype(np.uint8)


def jpeg(image, quality, subsampling=2):
    stream = io.BytesIO()
    Image.fromarray(eight_bits(image)).save(
        stream, "JPEG", quality=int(quality), subsampling=int(subsampling)
    )
    return stream.getvalue()


def _demosaiced(mosaic, sharp):
    """Interpolate green, and then the colours' differences from it or, if not `sharp`, the colours themselves."""
    rows, columns = np.indices(mosaic.shape) % 2
    cross = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / 4
    green = np.where(
        rows != columns, mosaic, ndimage.convolve(mosaic, _GREEN if sharp else cross, mode="mirror")
    )
    base, taps = green * sharp, np.outer([1, 2, 1], [1, 2, 1]) / 4
    red, blue = (
        base + ndimage.convolve((mosaic - base) * (rows + columns == n), taps, mode="mirror") for n in (0, 2)
    )
    return np.dstack([red, green, blue])


def camera(rng, scene):
    """Photograph a scene through a Bayer sensor and a random development. Returns it with noise and without."""
    light = (blur(scene, rng.uniform(0.3, 1.2)) / 255) ** 2.2 * rng.uniform(0.3, 1)
    rows, columns = np.indices(light.shape[:2]) % 2
    mosaic = np.take_along_axis(light, (rows + columns)[..., None], 2)[..., 0]
    balance, photons = np.array([2.0, 1, 1.6])[rows + columns], 10 ** rng.uniform(1.5, 3.6)
    noisy = (
        (rng.poisson(mosaic / balance * photons) + rng.normal(0, rng.uniform(0.5, 2), rows.shape))
        * balance
        / photons
    )
    sharp, saturation = rng.random() < 0.6, rng.uniform(0, 0.6)
    smoothing, sharpening = rng.choice([0, 1, 2.5]), rng.choice([0, 0, 0.6, 1.2])
    zoom = rng.choice([1, 1, 1, 0.7, 1.4])

    def developed(raw):
        image = _demosaiced(raw, sharp)
        image = 255 * (image + saturation * (image - image.mean(2, keepdims=True))).clip(0, 1) ** (1 / 2.2)
        grey = image @ [[0.3], [0.59], [0.11]]
        image = grey + sharpening * (grey - blur(grey, 1)) + blur(image - grey, smoothing)
        return (image if zoom == 1 else ndimage.zoom(image, (zoom, zoom, 1)))[:SIDE, :SIDE].clip(0, 255)

    return eight_bits(developed(noisy)), developed(mosaic)


def grain(rng, clean):
    widths = rng.uniform(0.5, 1.2) * rng.choice([[1, 1], [1, 1], [0.7, 2]])
    field = blur(rng.standard_normal(clean.shape), widths)
    return clean + rng.uniform(4, 30) * field / field.std()


def streaks(rng, clean):
    """Add the noise of a CT slice through a body that is wider than it is deep, on a scene of low contrast."""
    down, across = np.meshgrid(*map(np.fft.fftfreq, clean.shape), indexing="ij")
    frequency, place = np.hypot(down, across), np.linspace(-1, 1, len(clean))[:, None]
    power = frequency * np.sinc(frequency) ** 4 * np.exp(rng.uniform(0, 4) * (down / (frequency + 1e-9)) ** 2)
    field = np.fft.ifft2(np.sqrt(power) * np.fft.fft2(rng.standard_normal(clean.shape))).real
    return clean + rng.uniform(15, 40) * field / field.std() * (1 - 0.5 * place**2)


def vignetted(rng, clean):
    radius = np.hypot(*(np.indices(clean.shape[:2]) / len(clean) - rng.uniform(0.3, 0.7, (2, 1, 1))))
    sigma = rng.uniform(3, 10) * (1 + 8 * radius**2)
    return clean + (sigma.T * rng.standard_normal(clean.shape).T).T


def spots(rng):
    """Draw small spots on a lattice, as on a microarray or a wavefront sensor."""
    pitch, points = rng.choice([5, 6, 7, 9]), np.zeros((192, 192))
    points[::pitch, ::pitch] = rng.uniform(300, 3000) * rng.uniform(0.7, 1.3, points[::pitch, ::pitch].shape)
    return 30 + blur(points, rng.uniform(0.55, 1.1))


def drawn(rng):
    scenes = instruments.leaves, instruments.print_, instruments.filaments, instruments.star_field, spots
    scene = scenes[rng.integers(len(scenes))]
    return scene(rng) * (1 if scene is spots else 255)


def simulated(folder, count):
    """Yield a family's name, a noisy array or JPEG, and its truth."""
    for index in range(count):
        rng = np.random.default_rng(10_000 + index)
        mode = ("L", "RGB")[index % 2]
        clean = crop(rng, folder, ("L", "RGB", "RGB")[index % 3])
        yield "clean", eight_bits(clean), clean
        clean = crop(rng, folder, mode)
        yield "white", eight_bits(rng.normal(clean, rng.choice([3, 5, 10, 25, 50]))), clean
        clean = crop(rng, folder, mode)
        yield "jpeg", jpeg(clean, rng.choice([10, 10, 20, 35, 50]), rng.choice([0, 2, 2])), clean
        clean = crop(rng, folder, mode)
        yield "jpeg", jpeg(clean, rng.choice([50, 75, 85, 92])), clean
        yield "camera", *camera(rng, crop(rng, folder, "RGB", 366))
        noisy, clean = camera(rng, crop(rng, folder, "RGB", 366))
        yield "camera jpeg", jpeg(noisy, rng.choice([60, 80, 90, 96]), rng.choice([1, 2])), clean
        clean = crop(rng, folder, "L")
        yield "grain", (grain, grain, vignetted)[index % 3](rng, clean), clean
        if index % 3 == 0:
            clean = blur(crop(rng, folder, "L"), 1) if index % 2 else 255 * instruments.leaves(rng)
            yield "streaks", streaks(rng, clean), clean
        for clean in (crop(rng, folder, "L"), drawn(rng), drawn(rng)):
            noise, level = instruments.NOISES[rng.integers(len(instruments.NOISES))], rng.choice([0.3, 1, 1])
            yield "instrument", clean + level * (255 * noise(rng, clean / 255) - clean), clean


def real(folder):
    """Yield the same of each pair NAME_real.* and NAME_mean.*. Of a whole frame, a few parts are taken as arrays."""
    for index, path in enumerate(sorted(Path(folder).rglob("*_real.*"))):
        noisy, mean = (np.asarray(Image.open(name)) for name in (path, str(path).replace("_real", "_mean")))
        if len(noisy) <= 512:
            yield "crop", path.read_bytes(), mean
            continue
        corners = (
            np.random.default_rng(index).integers(0, np.subtract(noisy.shape[:2], 512) // 16, (24, 2)) * 16
        )
        parts = [[x[top : top + 512, left : left + 512] for x in (noisy, mean)] for top, left in corners]
        parts.sort(key=lambda pair: np.abs(np.diff(pair[1][176:336:2, 176:336:2].astype(int), axis=0)).mean())
        for part in (parts[12], *parts[-5:]):
            yield "frame", *part
