"""The recipes in docs/architecture.md work as printed, on a copy of the package."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
START = """
import numpy as np, tvcli
f = np.kron([[50.0, 200], [120, 80]], np.ones((24, 24))) + np.random.default_rng(0).normal(0, 10, (48, 48))
def close(a, b): assert np.sqrt(np.mean((a - b) ** 2)) < 1
"""
USES = {
    "regulariser": """
for options in ({}, {"algorithm": "admm"}, {"tile": 8}):
    close(tvcli.denoise(f, tv="doubled", lam=5, **options).image, tvcli.denoise(f, lam=10).image)
close(tvcli.denoise(f, tv="doubled").image, tvcli.denoise(f, tv="isotropic").image)
""",
    "noise model": """
close(tvcli.denoise(f, noise="laplace", lam=0.4).image, tvcli.denoise(f, noise="impulse", lam=0.8).image)
assert tvcli.denoise(f, noise="laplace").converged
""",
    "forward operator": """
import pytest
from tvcli.core.forward.dimming import Dimming
from tvcli.jobs.denoise import Denoise
plain = tvcli.denoise(f, lam=10).image
Denoise.forward = lambda *_: Dimming()
for options in ({}, {"algorithm": "admm"}, {"tile": 8}):
    close(tvcli.denoise(f, lam=5, **options).image / 2, plain)
with pytest.raises(ValueError, match="cannot undo"):
    tvcli.denoise(f, lam=5, algorithm="nesterov")
""",
}


@pytest.mark.parametrize("kind", USES)
def test_one_file_and_one_row(kind, tmp_path):
    shutil.copytree(ROOT / "tvcli", tmp_path / "tvcli")
    recipe = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").split(f"### A {kind}\n")[1]
    name, code = re.search(r"```python\n# (\S+)\n(.*?)```", recipe, re.DOTALL).groups()
    table, row = re.search(r"Its row in `catalog\.(\w+)` is `(.*?)`", recipe).groups()
    (tmp_path / name).write_text(code)
    catalog = tmp_path / "tvcli/options/catalog.py"
    catalog.write_text(re.sub(rf"(?ms)^({table} = {{.*?),?\s*}}$", rf"\1, {row}}}", catalog.read_text()))
    subprocess.run([sys.executable, "-c", START + USES[kind]], cwd=tmp_path, check=True)


def test_a_method_is_one_file_and_one_row(tmp_path):
    shutil.copytree(ROOT / "tvcli", tmp_path / "tvcli")
    recipe = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").split("### A method\n")[1]
    name, code = re.search(r"```python\n# (\S+)\n(.*?)```", recipe, re.DOTALL).groups()
    (tmp_path / name).write_text(code)
    table, row = tmp_path / "tvcli/jobs/table.py", re.search(r"`(Row\(.*\))`", recipe)[1]
    table.write_text(table.read_text().replace('"denoise": (', f'"denoise": ({row},'))
    uses = """
from scipy.ndimage import median_filter
for options in ({}, {"tile": 8}):
    result = tvcli.denoise(f, noise="impulse", **options)
    assert result.method == "median" and np.allclose(result.image, median_filter(f, 3), atol=1e-3)
np.save("f.npy", f)
"""
    subprocess.run([sys.executable, "-c", START + uses], cwd=tmp_path, check=True)
    line = [sys.executable, "-m", "tvcli", "denoise", "f.npy", "--noise", "impulse", "-o", "u.npy"]
    assert " by median" in subprocess.run(line, cwd=tmp_path, capture_output=True, text=True).stderr
