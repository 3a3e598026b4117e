"""Run the four jobs on the sample pictures and draw out/before-after.png. Run it from the checkout."""

from __future__ import annotations

import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from tvcli.cli.reports.drawing import Panel, draw_sheet, render
from tvcli.cli.tools.metrics import psnr

COMMANDS = """\
denoise sample_images/harbour-noisy.png -o out/harbour.png --preview out/harbour-preview.png
inpaint sample_images/balloons-scratched.png --mask sample_images/balloons-mask.png -o out/balloons.png
inpaint sample_images/beach-stamped.png --mask color:#ff8000 --grow 1 --fill texture -o out/beach.png
deblur sample_images/chart-blurred.png --psf sample_images/chart-psf.txt -o out/chart.png
deblur sample_images/chart-blurred.png --psf auto --psf-out out/chart-psf.npy -o out/chart-blind.png
decompose sample_images/street.png -o out/street-cartoon.png --texture out/street-texture.png
decompose sample_images/harbour-striped.png --model stripes -o out/harbour-even.png
decompose sample_images/page-shaded.png --model shading -o out/page.png
"""
SHEET = "out/before-after.png"


def scored(title: str, name: str, truth: str) -> Panel:
    image, clean = Image.open(name), Image.open(f"sample_images/{truth}.png")
    closeness = psnr(np.asarray(clean.convert(image.mode)), np.asarray(image), 255)
    return Panel(title, f"{closeness:.1f} dB", image)


def main() -> None:
    Path("out").mkdir(exist_ok=True)
    for command in COMMANDS.splitlines():
        print(f"$ tvcli {command}", flush=True)
        if status := subprocess.run([sys.executable, "-m", "tvcli", *shlex.split(command)]).returncode:
            sys.exit(status)
    psf = np.pad(np.load("out/chart-psf.npy"), 1)
    rows = [
        [
            scored("Noisy", "sample_images/harbour-noisy.png", "harbour"),
            scored("tvcli denoise", "out/harbour.png", "harbour"),
            Panel("Textured", "", Image.open("sample_images/street.png")),
            Panel("tvcli decompose", "cartoon | texture", cartoon_beside_texture()),
        ],
        [
            scored("Scratched", "sample_images/balloons-scratched.png", "balloons"),
            scored("tvcli inpaint", "out/balloons.png", "balloons"),
            Panel("Stamped", "", Image.open("sample_images/beach-stamped.png")),
            Panel("tvcli inpaint --fill texture", "", Image.open("out/beach.png")),
        ],
        [
            scored("Shaken", "sample_images/chart-blurred.png", "chart"),
            scored("tvcli deblur --psf FILE", "out/chart.png", "chart"),
            Panel("tvcli deblur --psf auto", "", Image.open("out/chart-blind.png")),
            Panel("The PSF that it found", "", render(psf[..., None], 0, psf.max())),
        ],
        [
            scored("Striped", "sample_images/harbour-striped.png", "harbour"),
            scored("tvcli decompose --model stripes", "out/harbour-even.png", "harbour"),
            Panel("Unevenly lit", "", Image.open("sample_images/page-shaded.png")),
            Panel("tvcli decompose --model shading", "", Image.open("out/page.png")),
        ],
    ]
    Path(SHEET).write_bytes(draw_sheet(rows))
    print(f"See {SHEET}. Its figures are PSNR against the undamaged pictures.")


def cartoon_beside_texture() -> Image.Image:
    cartoon, texture = Image.open("out/street-cartoon.png"), Image.open("out/street-texture.png")
    right = (cartoon.width * 3 // 5, 0, *cartoon.size)
    cartoon.paste(texture.crop(right), right)
    return cartoon


if __name__ == "__main__":
    main()
