"""Draw the sample pictures and damage them. Run it to rewrite the files beside it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import ArrayLike
from PIL import Image, ImageColor, ImageDraw, ImageFont
from scipy import ndimage, signal

HERE = Path(__file__).parent
WIDTH, HEIGHT, FINE = 384, 288, 4  # drawn FINE times larger, then averaged down
Y, X = (np.mgrid[: HEIGHT * FINE, : WIDTH * FINE].astype(np.float32) + 0.5) / FINE


def colour(name: str) -> np.ndarray:
    return np.array(ImageColor.getrgb(name), np.float32)


def ramp(position: np.ndarray, *names: str) -> np.ndarray:
    """Colours spread evenly as the position goes from 0 to 1."""
    stops = np.linspace(0, 1, len(names))
    return np.stack([np.interp(position, stops, band) for band in np.transpose([*map(colour, names)])], -1)


def disk(x: float, y: float, radius: float) -> np.ndarray:
    return np.hypot(X - x, Y - y) < radius


def box(left: float, top: float, right: float, bottom: float) -> np.ndarray:
    return (left <= X) & (right > X) & (top <= Y) & (bottom > Y)


def polygon(*corners: tuple[float, float]) -> np.ndarray:
    shape = Image.new("1", X.shape[::-1])
    ImageDraw.Draw(shape).polygon([(x * FINE, y * FINE) for x, y in corners], fill=1)
    return np.asarray(shape)


def lettering(x: float, y: float, size: int, words: str) -> np.ndarray:
    shape = Image.new("L", X.shape[::-1])
    font = ImageFont.load_default(size * FINE)
    ImageDraw.Draw(shape).text((x * FINE, y * FINE), words, 255, font, stroke_width=size // 10)
    return np.asarray(shape) > 127


def below_ridge(level: float, height: float, phase: float) -> np.ndarray:
    waves = np.sin(X / 47 + phase) + 0.5 * np.sin(X / 19 + 2 * phase) + 0.15 * np.sin(X / 7 + 3 * phase)
    return level + height * waves < Y


def stripes(period: float, degrees: float) -> np.ndarray:
    angle = np.radians(degrees)
    return np.sin(2 * np.pi * (X * np.cos(angle) + Y * np.sin(angle)) / period)[..., None]


class Canvas:
    def __init__(self, background: ArrayLike) -> None:
        self.fine = np.broadcast_to(background, (*X.shape, 3)).astype(np.float32)

    def paint(self, shape: np.ndarray, ink: str | np.ndarray) -> None:
        self.fine[shape] = np.broadcast_to(colour(ink) if isinstance(ink, str) else ink, self.fine.shape)[
            shape
        ]

    def pixels(self) -> np.ndarray:
        return self.fine.reshape(HEIGHT, FINE, WIDTH, FINE, 3).mean((1, 3))


def harbour() -> np.ndarray:
    canvas = Canvas(ramp(Y / 190, "#27356e", "#7a5290", "#e27d6e", "#fbd08a"))
    canvas.paint(disk(140, 140, 38), ramp((Y - 102) / 76, "#fff6d0", "#ffd98a"))
    canvas.paint(below_ridge(168, 11, 5.2), "#8a5a86")
    canvas.paint(below_ridge(183, 6, 2.0), "#574679")
    canvas.paint(Y > 192, ramp((Y - 192) / 96, "#4f7ba6", "#1b2f5c"))
    glitter = np.abs(X - 140 + 9 * np.sin(Y / 3.1)) < 44 - 0.36 * (Y - 192)
    canvas.paint(glitter & (Y > 195) & (np.sin(9 * np.sqrt(np.abs(Y - 186))) > 0.2), "#f8c98c")
    tower = polygon((297, 92), (323, 92), (333, 226), (287, 226))
    canvas.paint(tower, ramp((X - 287) / 46, "#fff4e4", "#bdb0c4"))
    canvas.paint(tower & ((Y + 0.25 * X) % 48 < 24), ramp((X - 287) / 46, "#ee5648", "#93283f"))
    canvas.paint(box(300, 68, 320, 88), "#ffeea8")
    lantern = polygon((294, 69), (310, 52), (326, 69)) | box(291, 86, 329, 93) | box(309, 68, 311, 88)
    rocks = polygon((226, 288), (252, 246), (278, 222), (338, 216), (362, 232), (384, 226), (384, 288))
    canvas.paint(lantern | rocks | box(306, 132, 314, 144) | box(305, 200, 315, 222), "#211d38")
    canvas.paint(polygon((62, 168), (62, 236), (26, 236)), "#fff3e0")
    canvas.paint(polygon((66, 180), (92, 236), (66, 236)), "#f2a65a")
    canvas.paint(polygon((20, 240), (98, 240), (86, 253), (32, 253)), "#211d38")
    canvas.paint(lettering(20, 16, 30, "NORTH LIGHT"), "#fff3e0")
    canvas.paint(lettering(22, 52, 14, "Ferries daily until dusk"), "#ffe0c0")
    return canvas.pixels()


def balloons() -> np.ndarray:
    canvas = Canvas(ramp(Y / 230, "#4d9bd6", "#a8d8ea", "#fdf0d5"))
    for x, y in ((40, 150), (300, 44)):
        cloud = disk(x, y, 16) | disk(x + 24, y - 8, 22) | disk(x + 50, y + 2, 14) | box(x, y, x + 50, y + 16)
        canvas.paint(cloud, "#f7fbff")
    for level, phase, tint in ((218, 0.6, "#94bfa6"), (242, 3.4, "#5f9e73"), (270, 1.7, "#2f6e54")):
        canvas.paint(below_ridge(level, 9, phase), tint)
    fleet = ((165, 88, 64, "#e4473d", "#ffd166"), (298, 140, 36, "#26547c", "#f7f3e8"))
    for x, y, radius, first, second in (*fleet, (50, 58, 24, "#7b4b94", "#f4a6b7")):
        down = (Y - y) / radius
        half = radius * np.where(down < 0.6, np.sqrt(np.clip(1 - down**2, 1e-9, 1)), 1.25 - 0.75 * down)
        across = (X - x) / np.maximum(half, 1e-6)
        gores = np.floor(np.arcsin(np.clip(across, -1, 1)) * 7 / np.pi + 0.5) % 2
        cloth = np.where(gores[..., None], colour(second), colour(first))
        light = 1 - 0.16 * np.clip(across + 0.4, -1, 2)[..., None] ** 2
        canvas.paint((np.abs(across) < 1) & (np.abs(down - 0.17) < 1.17), cloth * light)
        ropes = (np.abs(np.abs(X - x) - radius * (0.7 - 0.36 * down)) < 0.6) & (np.abs(down - 1.45) < 0.11)
        basket = box(x - 0.15 * radius, y + 1.55 * radius, x + 0.15 * radius, y + 1.78 * radius)
        canvas.paint(ropes | basket, "#5b3a29")
    return canvas.pixels()


def street() -> np.ndarray:
    """Flat shapes under fine patterns, which decomposition should lift off."""
    canvas = Canvas(ramp(Y / 220, "#86b6d8", "#e8e2d0") + 9 * stripes(4, 90))
    canvas.paint(
        disk(330, 44, 26), colour("#e8c25a") + 18 * np.sin(1.6 * np.hypot(X - 330, Y - 44))[..., None]
    )
    houses = (
        (10, 112, "#c4584a", 24 * stripes(4, 90)),
        (102, 76, "#dcae54", 30 * stripes(6, 45) * stripes(6, -45)),
        (194, 118, "#4a8f8c", 24 * stripes(4, 0)),
        (286, 138, "#9a78a8", 24 * np.where((X % 44 < 22)[..., None], stripes(4.5, 45), stripes(4.5, -45))),
    )
    for left, top, wall, pattern in houses:
        canvas.paint(box(left, top, left + 88, 252), colour(wall) + pattern)
        roof = polygon((left - 3, top), (left + 44, top - 46), (left + 91, top))
        canvas.paint(roof, colour("#4c4a60") + 22 * stripes(4.5, 60))
        for y in range(top + 14, 180, 44):
            for x in (left + 13, left + 51):
                canvas.paint(box(x, y, x + 24, y + 28), "#f8f0d4")
        canvas.paint(box(left + 30, 218, left + 58, 252) | disk(left + 44, 218, 14), "#3a2f3f")
    canvas.paint(Y > 252, colour("#7e8288") + 30 * stripes(7, 0) * stripes(5, 90))
    return canvas.pixels()


def chart() -> np.ndarray:
    canvas = Canvas(ramp((X + Y) / 672, "#ececec", "#bcbcbc"))
    canvas.paint(box(0, 0, WIDTH, 62), "#282828")
    canvas.paint(lettering(18, 9, 38, "TOTAL VARIATION"), "#f0f0f0")
    lines = (
        (22, "Edges stay sharp,"),
        (18, "ramps stay smooth,"),
        (15, "and the small print"),
        (12, "can be read again."),
    )
    for row, (size, words) in enumerate(lines):
        canvas.paint(lettering(18, 76 + 28 * row, size, words), "#242424")
    spokes = np.sin(16 * np.arctan2(Y - 136, X - 302)) > 0
    canvas.paint(disk(302, 136, 60), np.where(spokes[..., None], 36, 240))
    canvas.paint(disk(52, 232, 34), ramp(np.hypot(X - 40, Y - 220) / 52, "#f4f4f4", "#303030"))
    canvas.paint(polygon((98, 266), (134, 198), (170, 266)), "#606060")
    canvas.paint(box(186, 210, 366, 236), ramp((X - 186) // 22.5 / 7, "#202020", "#f8f8f8"))
    canvas.paint(box(186, 242, 366, 266) & (np.sin((X - 160) ** 2 / 330) > 0), "#303030")
    return canvas.pixels()[..., 0]


def camera_shake() -> np.ndarray:
    time = np.linspace(0, 1, 2000)
    path = [3.4 * np.sin(5.2 * time + 0.4) * (1 - 0.3 * time), 11 * (time - 0.5)]
    trace = np.histogram2d(path[0] - path[0].mean(), path[1], 15, [(-7.5, 7.5)] * 2)[0]
    psf = ndimage.gaussian_filter(trace, 0.45)
    return np.round(psf / psf.sum(), 6)


def scratches(random: np.random.Generator) -> np.ndarray:
    mask = Image.new("1", (WIDTH, HEIGHT))
    pen = ImageDraw.Draw(mask)
    for _ in range(14):
        heading = random.uniform(0, 2 * np.pi) + np.cumsum(random.normal(0, 0.09, 40))
        steps = np.cumsum(6 * np.stack([np.cos(heading), np.sin(heading)], 1), 0)
        path = random.uniform((30, 30), (WIDTH - 30, HEIGHT - 30)) + steps - steps[20]
        pen.line(path.ravel().tolist(), fill=1, width=int(random.integers(2, 5)), joint="curve")
    for x, y, size in random.uniform((0, 0, 3), (WIDTH, HEIGHT, 9), (30, 3)):
        pen.ellipse((x, y, x + size, y + size), fill=1)
    return np.asarray(mask)


def beach(random: np.random.Generator) -> np.ndarray:
    """Pebbles under a rippled sea."""
    ripples = ndimage.gaussian_filter(random.standard_normal(X.shape), (FINE, 7 * FINE))
    sea = ramp(Y / 120, "#2c6a8f", "#74b3b8") + 9 * (ripples / ripples.std())[..., None]
    shore = Image.new("RGB", X.shape[::-1], "#4a4238")
    pen = ImageDraw.Draw(shore)
    for x, y, size, light in random.uniform((-8, 100, 4, 110), (WIDTH, HEIGHT, 11, 215), (5000, 4)):
        tone = light * np.array([1, 0.94, 0.84]) + random.normal(0, 3, 3)
        corners = FINE * np.array([x, y, x + 1.4 * size, y + size])
        pen.ellipse(corners.tolist(), tuple(tone.astype(int)), tuple((0.6 * tone).astype(int)), FINE)
    scene = np.where(below_ridge(125, 4, 1)[..., None], np.asarray(shore), sea)
    return scene.reshape(HEIGHT, FINE, WIDTH, FINE, 3).mean(axis=(1, 3))


def halftone(scene: np.ndarray) -> np.ndarray:
    """In grey, as a newspaper prints it and a scanner sees it."""
    screen = (stripes(4, 45) + stripes(4, -45))[..., 0]
    ink = scene.mean(axis=-1).repeat(FINE, 0).repeat(FINE, 1) < 128 + 64 * screen
    return ndimage.gaussian_filter(235 - 215.0 * ink, 0.5 * FINE)[FINE // 2 :: FINE, FINE // 2 :: FINE]


def sensor_columns(scene: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """In grey, with a bias in each column and three dead ones."""
    striped = random.normal(scene @ (0.299, 0.587, 0.114) + random.normal(0, 9, WIDTH), 1.5)
    striped[:, (105, 188, 252)] = 0
    return striped


def shaded_page(random: np.random.Generator) -> np.ndarray:
    """Lit from the upper left, with a hand's shadow in the opposite corner."""
    canvas = Canvas(colour("#f2ead8"))
    canvas.paint(lettering(24, 16, 30, "Harbour notices"), "#8c2a24")
    for row in range(9):
        words = f"Ferry {row + 1} leaves the north quay at {row + 8}:15, tide allowing."
        canvas.paint(lettering(24, 66 + 23 * row, 14, words), "#20202c")
    shadow = 0.3 / (1 + np.exp((np.hypot(X - 384, Y - 288) - 150) / 14))
    canvas.fine *= ((1 - np.hypot(X - 60, Y - 40) ** 2 / 4e5) * (1 - shadow))[..., None]
    return random.normal(canvas.pixels(), 1)


def cells(random: np.random.Generator) -> np.ndarray:
    """Bright membranes around dim interiors, in voxels twice as deep as wide."""
    z, y, x = np.mgrid[:16, :72, :72]
    stack = np.full(z.shape, 200.0)
    for centre_y, centre_x, radius in ((20, 19, 13), (23, 51, 12), (52, 24, 11), (53, 53, 13)):
        depth = random.uniform(6.5, 8.5)
        distance = np.sqrt((2 * (z - depth)) ** 2 + (y - centre_y) ** 2 + (x - centre_x) ** 2)
        for edge, step in ((radius, 2400), (radius - 2.5, -1800), (4, 2600)):
            stack += step * np.clip(edge - distance + 0.5, 0, 1)
    return stack


def blurred(scene: np.ndarray, psf: np.ndarray) -> np.ndarray:
    return signal.fftconvolve(np.pad(scene, [(side // 2,) * 2 for side in psf.shape], "edge"), psf, "valid")


def save(name: str, pixels: np.ndarray) -> None:
    Image.fromarray(np.clip(np.rint(pixels), 0, 255).astype(np.uint8)).save(HERE / name, optimize=True)


def save_stack(name: str, voxels: np.ndarray, spacing: Sequence[float] = (0.5, 0.25, 0.25)) -> None:
    metadata = {"axes": "ZYX", "spacing": spacing[0], "unit": "um"}
    resolution = (1 / spacing[2], 1 / spacing[1])
    tifffile.imwrite(HERE / name, voxels, imagej=True, resolution=resolution, metadata=metadata)


def main() -> None:
    random = np.random.default_rng(0)
    save("street.png", street())

    save("harbour.png", scene := harbour())
    save("harbour-noisy.png", random.normal(scene, 25))
    save("harbour-striped.png", sensor_columns(scene, np.random.default_rng(2)))
    save("page-shaded.png", shaded_page(np.random.default_rng(3)))

    mask = scratches(random)
    save("balloons.png", scene := balloons())
    save("balloons-mask.png", 255 * mask)
    save("balloons-scratched.png", np.where(mask[..., None], colour("#fffdf5"), scene))

    save("balloons-halftone.png", halftone(scene))
    stamp = lettering(205, 236, 36, "'98 7 14")[FINE // 2 :: FINE, FINE // 2 :: FINE, None]
    save("beach-stamped.png", np.where(stamp, colour("#ff8000"), beach(np.random.default_rng(1))))

    psf = camera_shake()
    save("chart.png", scene := chart())
    save("chart-blurred.png", random.normal(blurred(scene, psf), 2))
    np.savetxt(HERE / "chart-psf.txt", psf, "%.6f")

    z, y, x = np.mgrid[-3:4, -4:5, -4:5]
    psf = np.exp(-(z**2 / 1.2**2 + (y**2 + x**2) / 1.4**2) / 2)
    stack = cells(random)
    save_stack("cells.tif", np.rint(stack).astype(np.uint16))
    save_stack(
        "cells-blurred.tif", random.normal(blurred(stack, psf / psf.sum()), 40).clip(0).astype(np.uint16)
    )
    save_stack("cells-psf.tif", psf.astype(np.float32))


if __name__ == "__main__":
    main()
