"""Choosing the weight when no number is given."""

from __future__ import annotations

from tvcli.core.model import Model, Scene
from tvcli.driver import Method
from tvcli.strategies import Solve
from tvcli.strategies.noise import Noise


def choose_weight(model: Model, scene: Scene, noise: Noise, method: Method, solve: Solve) -> float:
    """The lam for `model`, which has none yet. 0 leaves the known pixels alone, and is not allowed with a PSF."""
    if model.noise != "gaussian":
        return 0.65 if model.noise == "impulse" else 0.2
    return (0.7 if model.tv != "steered" else 1.3 if noise.correlated else 1.0) * noise.sigma if model.psf is None else 0.09 * max(noise.sigma, model.value_range / 1000)
