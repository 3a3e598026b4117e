"""`make demo` runs to its end and draws its sheet."""

import shutil
import subprocess
import sys
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[1]


def test_the_demo_draws_a_sheet_like_the_readmes(tmp_path):
    shutil.copytree(ROOT / "sample_images", tmp_path / "sample_images")
    subprocess.run([sys.executable, "sample_images/demo.py"], cwd=tmp_path, check=True)
    drawn, shown = Image.open(tmp_path / "out/before-after.png"), Image.open(ROOT / "docs/before-after.png")
    assert drawn.size == shown.size
