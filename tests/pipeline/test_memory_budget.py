"""A budget, stated or found, decides the tiles. benchmarks/scale.py measures whether it is kept."""

import re

import numpy as np
import pytest
from scenes import noisy, rms, shapes

import tvcli
from tvcli.pipeline import memory

PICTURE = noisy(shapes(700, 1000), 15).astype(np.float32)
MEGABYTE = 1 << 20


def test_a_smaller_budget_makes_smaller_tiles_and_an_ample_one_none():
    ample, some, little = (tvcli.denoise(PICTURE, lam=10, max_memory=size) for size in ("1G", "16M", "2M"))
    assert "tiles" not in ample.details and some.details["tile"] > little.details["tile"]
    assert rms(little.image - ample.image) < 0.3


def test_a_refusal_names_a_budget_that_works():
    with pytest.raises(ValueError, match="smallest tile") as refusal:
        tvcli.denoise(PICTURE[:150, :150], lam=10, max_memory="10K")
    needed = re.search(r"takes (\w+)", str(refusal.value))[1]
    assert tvcli.denoise(PICTURE[:150, :150], lam=10, max_memory=needed).details["tiles"] > 1


def test_a_stated_tile_is_never_shrunk():
    with pytest.raises(ValueError, match="smaller tile"):
        tvcli.denoise(PICTURE, lam=10, tile=512, max_memory="2M")


def test_a_job_too_large_for_the_machine_tiles_by_itself_or_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 20 * MEGABYTE)
    result = tvcli.denoise(PICTURE, lam=10, jobs=2)
    assert result.details["tiles"] > 1 and "solved in tiles" in result.notices[0]
    with pytest.raises(ValueError, match=r"not local.*can be spared"):
        tvcli.decompose(PICTURE, model="osv", lam=50)
