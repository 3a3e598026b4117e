"""Nikon's ND2, through the nd2 library."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import nd2
import numpy as np

from tvcli.files.formats.microscopes.scan import Cuts, Scan, as_image, unrecorded
from tvcli.files.formats.quiet import quiet
from tvcli.files.image import Image, Metadata
from tvcli.files.input import DEFLATE_RATIO, InputFile
from tvcli.files.units import seconds

_FRAME = "CYXS"  # the axes that are stored together


def open_image(source: InputFile) -> Image:
    with quiet(), source.open() as stream, nd2.ND2File(stream) as file:
        sizes, stored, dtype, channels = file.sizes, file.attributes, file.dtype, file.metadata.channels or []
        periods = [loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop"]
    loops = {axis: side for axis, side in sizes.items() if axis not in _FRAME}
    frame = {axis: sizes.get(axis, 1) for axis in _FRAME}
    needed = max(stored.sequenceCount, 1) * math.prod(frame.values()) * dtype.itemsize
    source.check_claim(
        frame["X"], frame["Y"], needed, source.size * (DEFLATE_RATIO if stored.compressionType else 1)
    )
    volume = channels[0].volume
    scan = Scan(
        "nd2",
        loops | frame,
        dtype,
        partial(_read, loops, frame),
        one_by_one=loops,
        voxel={
            axis: step
            for axis, step, known in zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
            if known
        },
        channels=[
            {
                "name": each.channel.name,
                "wavelength": each.channel.emissionLambdaNm,
                "excitation": each.channel.excitationLambdaNm,
                "na": each.microscope.objectiveNumericalAperture,
                "index": each.microscope.immersionRefractiveIndex,
            }
            for each in channels
        ],
        metadata=Metadata(
            frame_interval=seconds(periods[0], "ms") if periods else None,
            cautions=unrecorded(stored.sequenceCount, math.prod(loops.values())),
        ),
    )
    return as_image(source, scan)


def _read(
    loops: dict[str, int], frame: dict[str, int], source: InputFile, blocks: list[Cuts]
) -> Iterator[np.ndarray]:
    with source.open() as stream, nd2.ND2File(stream) as file:
        for cuts in blocks:
            index = np.ravel_multi_index([0, *(cuts[axis].start for axis in loops)], [1, *loops.values()])
            window = tuple(cuts[axis] for axis in frame)
            # Blue comes first. The frame is a view of a memory map, which closes with the file.
            yield file.read_frame(index).reshape(*frame.values())[..., ::-1][window].copy()
