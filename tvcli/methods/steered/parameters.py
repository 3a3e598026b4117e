"""The constants of steered TV, with an entry for each round of steering.

They were fitted on crops of 20 photographs from OpenCV's samples and the MATE desktop's backgrounds.
"""

from tvcli.methods.steered.structure_tensor import Steering

DEBLURRING = (Steering(first=0.59, second=0.94, edge=0.21, floor=0.31, easing=0.14, window=1.9),)
INPAINTING = (
    # Not fitted: nearly the biharmonic fill, which carries ramps. The others were fitted by coordinate search
    # on scratches, discs and digits in the training photographs, for PSNR and for few iterations.
    Steering(first=0.08, second=1, edge=1e3, floor=1, easing=0, window=0.1, huber=0.05),
    *[
        Steering(
            first=0.25,
            second=1,
            edge=0.008,
            floor=0.11,
            easing=0.25,
            window=2.7,
            edge_power=0.7,
            huber=0.03,
        )
    ]
    * 2,
)
IMPULSES = (Steering(first=0.4, second=0.5, edge=0.015, floor=0.2, easing=0.01, window=1.5, huber=0.008),) * 2
HOLE_DEPTH = 3.0  # pixels; deeper than this, a gentler slope counts as an edge
