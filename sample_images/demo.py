"""Run the four jobs on the sample pictures and draw out/before-after.png. Run it from the checkout."""

from __future__ import annotations

import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from tvcli.cli.reports.drawing import Panel, draw_sheet
from tvcli.metrics import psnr

COMMANDS = """\
denoise sample_images/harbour-noisy.png -o out/harbour.png --preview out/harbour-preview.png
inpaint sample_images/balloons-scratched.png --mask sample_images/balloons-mask.png -o out/balloons.png
deblur sample_images/chart-blurred.png --psf sample_images/chart-psf.txt -o out/chart.png
decompose sample_images/street.png -o out/street-cartoon.png --texture out/street-texture.png
"""
SHEET = "out/before-after.png"


def scored(title: str, name: str, truth: str) -> Panel:
    image = Image.open(name)
    closeness = psnr(np.asarray(Image.open(f"sample_images/{truth}.png")), np.asarray(image), 255)
    return Panel(title, f"{closeness:.1f} dB", image)


def main() -> None:
    Path("out").mkdir(exist_ok=True)
    for command in COMMANDS.splitlines():
        print(f"$ tvcli {command}", flush=True)
        if status := subprocess.run([sys.executable, "-m", "tvcli", *shlex.split(command)]).returncode:
            sys.exit(status)
    before = [
        scored("Noisy", "sample_images/harbour-noisy.png", "harbour"),
        scored("Scratched", "sample_images/balloons-scratched.png", "balloons"),
        scored("Shaken", "sample_images/chart-blurred.png", "chart"),
        Panel("Textured", "", Image.open("sample_images/street.png")),
    ]
    after = [
        scored("tvcli denoise", "out/harbour.png", "harbour"),
        scored("tvcli inpaint", "out/balloons.png", "balloons"),
        scored("tvcli deblur", "out/chart.png", "chart"),
        Panel("tvcli decompose", "cartoon | texture", cartoon_beside_texture()),
    ]
    draw_sheet([before, after]).save(SHEET, optimize=True)
    print(f"See {SHEET}. Its figures are PSNR against the undamaged pictures.")


def cartoon_beside_texture() -> Image.Image:
    cartoon, texture = Image.open("out/street-cartoon.png"), Image.open("out/street-texture.png")
    right = (cartoon.width * 3 // 5, 0, *cartoon.size)
    cartoon.paste(texture.crop(right), right)
    return cartoon


if __name__ == "__main__":
    main()
