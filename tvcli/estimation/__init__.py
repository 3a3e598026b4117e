"""Numbers measured from the image: its noise, the weight, the scale of its texture, and its PSF."""
