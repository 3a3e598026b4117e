"""Forward operators: what happened to the image before the noise. Each has a row in the catalogue."""

from __future__ import annotations

from tvcli.core.arrays import Array, Shape
from tvcli.core.operators import Operator
from tvcli.core.transforms import Basis


class ForwardOperator(Operator):
    """From the unknown image to a `frame` of samples. By default the two have one shape."""

    frame: Shape
    boundary: str

    @property
    def shape(self) -> Shape:
        """Of the unknown image."""
        return self.frame

    def visible(self, x: Array) -> Array:
        """The part of the unknown image that lies in the frame."""
        return x

    def surround(self, image: Array) -> Array:
        """A guess of the unknown image, from one in the frame."""
        return image.copy()

    def symbol(self, basis: Basis) -> Array | None:
        """S such that K x is the leading `frame` of inverse(S * forward(x)), if there is one."""
        return None


class Forward:
    """A forward operator before it has a frame to act on. This base is the identity."""

    name = "identity"

    @property
    def is_identity(self) -> bool:
        return self.name == "identity"

    def widths(self, axes: int) -> Shape:
        """How many pixels one sample draws on, along each axis."""
        return (1,) * axes

    def operator(self, frame: Shape, boundary: str) -> ForwardOperator | None:
        return None

    def coarsened(self, frame: Shape) -> Forward:
        """Give the operator for the image at half its size, which has this frame."""
        return self


IDENTITY = Forward()
