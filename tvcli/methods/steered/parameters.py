"""The constants of steered TV.

They were fitted by coordinate search on the pictures that docs/automatic.md names, those of inpainting also for few
iterations. `python -m benchmarks.fit` refits them for PSNR alone, so it gives somewhat other values.
"""

from tvcli.methods.steered.structure_tensor import Steering

DEBLURRING = Steering(first=0.59, second=0.94, edge=0.21, floor=0.31, easing=0.14, window=1.9)
INPAINTING = Steering(
    first=0.25, second=1, edge=0.008, floor=0.11, easing=0.25, window=2.7, edge_power=0.7, huber=0.03
)
IMPULSES = Steering(first=0.4, second=0.5, edge=0.015, floor=0.2, easing=0.01, window=1.5, huber=0.008)
# Picked: nearly the biharmonic fill, which carries ramps. It is the pilot of the others.
FIRST_FILL = Steering(first=0.08, second=1, edge=1e3, floor=1, easing=0, window=0.1, huber=0.05)
HOLE_DEPTH = 3.0  # picked: pixels; deeper than this, a gentler slope counts as an edge


def fills() -> tuple[Steering, ...]:
    """List the rounds of inpainting."""
    return FIRST_FILL, INPAINTING, INPAINTING
