"""Named PSFs have the size, centre and direction that their names promise."""

import numpy as np
import pytest

from tvcli.core.psf import prepare_psf


def moments(name):
    """The centre and the covariance, with x to the right and y upwards."""
    psf = prepare_psf(name, (99, 99))
    rows, columns = (np.indices(psf.shape).T - np.array(psf.shape) // 2).T
    places = np.stack([columns.ravel(), -rows.ravel()])
    assert psf.sum() == pytest.approx(1)
    return places @ psf.ravel(), (places * psf.ravel()) @ places.T


@pytest.mark.parametrize("name, variance", [("gaussian:2", 4), ("disk:6", 9 + 1 / 12), ("box:5", 2)])
def test_round_ones(name, variance):
    centre, spread = moments(name)
    assert centre == pytest.approx([0, 0], abs=1e-9)
    assert spread == pytest.approx(variance * np.eye(2), abs=0.02)


@pytest.mark.parametrize("degrees", [0, 30, 90, 135])
def test_motion_runs_anticlockwise_from_the_horizontal(degrees):
    centre, spread = moments(f"motion:15,{degrees}")
    variances, directions = np.linalg.eigh(spread)
    assert centre == pytest.approx([0, 0], abs=1e-9)
    assert variances[1] == pytest.approx(15**2 / 12, rel=0.13)
    assert abs(directions[:, 1] @ [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]) > 0.999


def test_a_second_width_makes_a_gaussian_three_dimensional():
    assert prepare_psf("gaussian:1,2", (30, 30, 30)).shape == (17, 9, 9)
    assert prepare_psf("gaussian:1", (30, 30, 30)).shape == (1, 9, 9)
