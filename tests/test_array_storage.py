"""How an array is stored changes no result, whole or in tiles. The C kernels take only one kind of storage."""

import numpy as np
import pytest
from scenes import leaves, noisy

import tvcli

PLAIN = noisy(leaves(120)[:40], 10).astype(np.float32)
MASK = np.eye(40, 120, dtype=bool)
STORED = {
    "little-endian": PLAIN.astype("<f4").view(PLAIN.dtype.newbyteorder("<")),  # as file libraries give it
    "big-endian": PLAIN.astype(">f4"),
    "unaligned": np.frombuffer(b"\0" + PLAIN.tobytes(), np.float32, offset=1).reshape(PLAIN.shape),
    "fortran": np.asfortranarray(PLAIN),
    "reversed": PLAIN[::-1].copy()[::-1],
}
RUNS = {
    "denoise": tvcli.denoise,
    "exact": lambda f, **options: tvcli.denoise(f, lam=9, **options),
    "impulses": lambda f, **options: tvcli.denoise(f, noise="impulse", **options),
    "inpaint": lambda f, **options: tvcli.inpaint(f, MASK, **options),
    "deblur": lambda f, **options: tvcli.deblur(f, "gaussian:1", **options),
    "exact deblur": lambda f, **options: tvcli.deblur(f, "gaussian:1", lam=1, **options),
}


@pytest.mark.parametrize("options", [{}, {"tile": 32}], ids=["whole", "tiles"])
@pytest.mark.parametrize("run", RUNS)
def test_any_storage_gives_the_same_picture(run, options):
    expected = RUNS[run](PLAIN, **options).image
    for kind, stored in STORED.items():
        assert np.array_equal(RUNS[run](stored, **options).image, expected), kind


@pytest.mark.parametrize("kind", STORED)
def test_any_storage_gives_the_same_cartoon(kind):
    assert np.array_equal(tvcli.decompose(STORED[kind]).cartoon, tvcli.decompose(PLAIN).cartoon)
