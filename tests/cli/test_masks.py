"""The easy ways to mark a hole, as --mask-out shows them."""

import numpy as np
import pytest
from PIL import Image
from scenes import coloured, noisy

PICTURE = noisy(0.7 * coloured(64, 80) + 30, 3).astype(np.uint8)
MARKS = np.zeros((64, 80), bool)
MARKS[16:24, 8:56] = MARKS[40:56, 64:72] = True
PAINTED = np.where(MARKS[..., None], np.uint8([255, 0, 255]), PICTURE)


def save(name, samples, **options):
    Image.fromarray(samples).save(name, **options)


@pytest.fixture
def used(tvcli):
    def run(line):
        done = tvcli(f"inpaint {line} --mask-out used.png -o out.png --max-iter 3")
        return np.asarray(Image.open("used.png")) > 0, done.err

    return run


def test_by_colour(used):
    save("a.png", PAINTED)
    assert np.array_equal(used("a.png --mask color:#ff00ff")[0], MARKS)
    assert np.array_equal(used("a.png --mask color:#f008f0,15")[0], MARKS)
    marks, said = used("a.png --mask color:#f008f0,14")
    assert not marks.any() and "tolerance" in said


@pytest.mark.parametrize("name, wrong", [("copy.png", 0), ("copy.jpg", 0.3)])
def test_by_a_painted_copy(used, name, wrong):
    save("a.png", PICTURE)
    save(name, PAINTED, quality=90)
    marks, said = used(f"a.png --mask {name}")
    assert marks[MARKS].all() and (marks != MARKS).sum() <= wrong * MARKS.sum() and "copy" in said


@pytest.mark.parametrize("labels", [(1, 2), (60, 200)])
def test_every_label_marks(used, labels):
    save("a.png", PICTURE)
    save("m.png", (MARKS * np.where(np.arange(80) < 60, *labels)).astype(np.uint8))
    marks, said = used("a.png --mask m.png")
    assert np.array_equal(marks, MARKS) and "labels" in said


def test_a_rotation_tag_is_named_as_the_cause(tvcli):
    exif = Image.Exif()
    exif[0x0112] = 6
    save("a.jpg", PICTURE, exif=exif)
    save("m.png", MARKS)
    assert "rotation tag" in tvcli("inpaint a.jpg --mask m.png -o b.png", 1).err


def test_the_parts_add_up_in_alpha(tvcli):
    alpha = np.broadcast_to(np.arange(80, dtype=np.uint8) * 3, MARKS.shape)
    save("a.png", np.dstack([PICTURE, alpha]))
    tvcli("decompose a.png --out-dir parts --format npy --dtype float32 --keep-values --max-iter 5")
    total = sum(np.load(f"parts/a.{part}.npy") for part in ("cartoon", "texture", "residual"))
    assert np.allclose(total[..., 3], alpha) and np.allclose(total[:, 1:, :3], PICTURE[:, 1:], atol=1e-3)
