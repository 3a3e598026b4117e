"""Tone curves: how a picture's codes stand for light."""

from __future__ import annotations

import numpy as np

from tvcli.core.arrays import Array
from tvcli.records import record

_STEPS = 4096  # of a table
# Picked: the least slope of light against code. A pure power has none at black, which would blow noise up.
_TOE = 1 / 16
_CODES = np.linspace(0, 1, 1025)
SRGB = np.where(_CODES <= 0.04045, _CODES / 12.92, ((_CODES + 0.055) / 1.055) ** 2.4)  # IEC 61966-2-1


@record
class Tone:
    """Converts both ways in working units, with black and white staying in place. Beyond them it runs straight."""

    black: float
    white: float
    tables: Array  # to light and to codes: the value and the slope at even steps

    @staticmethod
    def of(curve: Array, black: float, white: float) -> Tone:
        """`curve` gives the light, from 0 to 1, at even steps of the code."""
        even = np.linspace(0, 1, _STEPS + 1)
        light = np.interp(even, np.linspace(0, 1, len(curve)), curve)
        light = np.append(0, np.cumsum(np.maximum(np.diff(light), _TOE / _STEPS)))
        light /= light[-1]
        values = np.array([light, np.interp(even, light, even)])
        slopes = np.diff(values) * _STEPS
        lines = slopes + 1j * (black * (1 - slopes) + (white - black) * (values[:, :-1] - slopes * even[:-1]))
        return Tone(black, white, lines.astype(np.complex64))

    def _through(self, table: Array, x: Array) -> Array:
        steps = (x - np.float32(self.black)) * np.float32(_STEPS / (self.white - self.black))
        lines = table.take(steps.astype(np.intp), mode="clip")
        return lines.real * x + lines.imag

    def decode(self, codes: Array) -> Array:
        return self._through(self.tables[0], codes)

    def decode_partly(self, codes: Array) -> Array:
        """Go a third of the way from code to light, on a logarithmic scale above black."""
        code, light = (np.maximum(x - np.float32(self.black), 0) for x in (codes, self.decode(codes)))
        return np.cbrt(code * code * light) + np.float32(self.black)

    def encode(self, light: Array) -> Array:
        return self._through(self.tables[1], light)
