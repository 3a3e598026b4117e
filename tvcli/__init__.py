"""Restore images by total variation: denoise, inpaint, deblur and decompose."""

__version__ = "0.1.0"
