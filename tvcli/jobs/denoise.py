"""Denoising."""

from __future__ import annotations

from tvcli.pipeline.job import Job


class Denoise(Job):
    """The pipeline's own steps."""


JOB = Denoise()
