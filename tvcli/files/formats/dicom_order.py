"""Ordering DICOM frames in space and time, and placing them in the scanner's coordinates."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from tvcli.files.input import InputFile
from tvcli.files.units import positive
from tvcli.records import record

_SAME_PLACE = 0.01  # millimetres
_EVEN = 0.05  # of the usual distance between slices; positions are stated to few digits
# What orders the visits to one place, the surest first. Dates and times sort as text.
_CLOCKS = (
    ("FrameContentSequence", "TemporalPositionIndex"),
    ("", "TemporalPositionIdentifier"),
    ("FrameContentSequence", "FrameAcquisitionDateTime"),
    ("", "AcquisitionDateTime"),
    ("", "AcquisitionDate"),
    ("", "AcquisitionTime"),
    ("CardiacSynchronizationSequence", "NominalCardiacTriggerDelayTime"),
    ("", "TriggerTime"),
)
_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])  # DICOM's axes point left and back


@record
class Frame:
    """One plane of one file."""

    file: InputFile
    dataset: Any  # without the pixels
    index: int

    def get(self, group: str, keyword: str) -> Any:
        """Look up an attribute in the frame's functional groups, then the shared ones, then the data set."""
        own = (self.dataset.get("PerFrameFunctionalGroupsSequence") or [])[self.index : self.index + 1]
        for groups in (*own, *(self.dataset.get("SharedFunctionalGroupsSequence") or ())):
            for item in (group and groups.get(group)) or ():
                if keyword in item:
                    return item.get(keyword)
        return self.dataset.get(keyword)

    def numbers(self, group: str, keyword: str, count: int) -> np.ndarray | None:
        with suppress(TypeError, ValueError):
            values = np.array(self.get(group, keyword), float).reshape(count)
            return values if np.isfinite(values).all() else None
        return None

    @property
    def directions(self) -> np.ndarray | None:
        """Unit vectors along a row, down a column and across the plane."""
        stated = self.numbers("PlaneOrientationSequence", "ImageOrientationPatient", 6)
        return (
            None if stated is None else np.array([stated[:3], stated[3:], np.cross(stated[:3], stated[3:])])
        )

    @property
    def position(self) -> np.ndarray | None:
        corner, directions = self.numbers("PlanePositionSequence", "ImagePositionPatient", 3), self.directions
        if corner is None or directions is None:
            return None
        # A dose grid states one position, and its planes' distances from that.
        offsets = np.array(self.dataset.get("GridFrameOffsetVector") or 0, float, ndmin=1)
        return corner + directions[2] * (offsets[min(self.index, len(offsets) - 1)] - offsets[0])

    @property
    def rescale(self) -> tuple[float, float]:
        group = "PixelValueTransformationSequence"
        slope = self.get(group, "RescaleSlope") or self.dataset.get("DoseGridScaling") or 1
        return float(slope), float(self.get(group, "RescaleIntercept") or 0)


def _in_time_order(frames: list[Frame]) -> list[Frame]:
    """Sort by each clock that all the frames state, and last by instance number."""
    clocks = [[frame.get(group, keyword) for frame in frames] for group, keyword in _CLOCKS]
    stated = [
        clock for clock in clocks if all(isinstance(tick, str | int | float) and tick != "" for tick in clock)
    ]
    numbers = [(int(frame.dataset.get("InstanceNumber") or 0), frame.index) for frame in frames]
    keys = list(zip(*stated, numbers, strict=True))
    return [frames[index] for index in sorted(range(len(frames)), key=keys.__getitem__)]


def arrange(frames: list[Frame]) -> tuple[list[Frame], dict[str, int], np.ndarray | None, list[str]]:
    """Sort the frames. Return them, the lengths of T and Z, the step from slice to slice, and warnings."""
    frames = _in_time_order(frames)
    directions, stated = frames[0].directions, [frame.position for frame in frames]
    if directions is None or any(position is None for position in stated):
        stacked = frames[0].dataset.get("NumberOfSlices") == len(frames)  # a volume in nuclear medicine
        return frames, {"Z" if stacked else "T": len(frames)}, None, []
    positions = np.array(stated)
    depths = positions @ directions[2]
    rank = np.argsort(depths, kind="stable")
    places = np.empty(len(frames), int)
    places[rank] = np.cumsum(np.diff(depths[rank], prepend=depths[rank[0]]) > _SAME_PLACE)
    visits = Counter(places.tolist())
    parallel = all(np.allclose(np.asarray(frame.directions), directions, atol=1e-3) for frame in frames)
    if not parallel or len(set(visits.values())) > 1:
        warning = "its planes do not form a volume, so they were taken as frames, in the order of their times"
        return frames, {"T": len(frames)}, None, [warning]
    # A place that is visited again is a later time, or a later echo.
    order = np.argsort(places, kind="stable").reshape(len(visits), -1).T
    sides, ordered = {"T": len(order), "Z": len(visits)}, [frames[index] for index in order.ravel()]
    if len(visits) == 1:
        return ordered, sides, None, []
    gaps, moves = np.diff(depths[order[0]]), np.diff(positions[order[0]], axis=0)
    if np.ptp(gaps) <= _EVEN * np.median(gaps):
        return ordered, sides, moves.mean(0), []  # the rounding of one move would look like a shear
    warning = (
        f"its slices are {gaps.min():.4g} to {gaps.max():.4g} mm apart, and were taken as evenly spaced; "
        "one may be missing"
    )
    return ordered, sides, moves[np.argsort(gaps)[(len(gaps) - 1) // 2]], [warning]


def geometry_of(
    first: Frame, move: np.ndarray | None
) -> tuple[dict[str, Any], tuple[tuple[float, ...], ...]]:
    """Compute the voxel size in millimetres and the NIfTI affine, as far as the frame states them."""
    group, directions, position = "PixelMeasuresSequence", first.directions, first.position
    pitch = first.numbers(group, "PixelSpacing", 2)
    if pitch is None and (pitch := first.numbers(group, "ImagerPixelSpacing", 2)) is None:
        return {}, ()
    depth = positive(first.get(group, "SpacingBetweenSlices")) or positive(first.get(group, "SliceThickness"))
    steps = {"X": pitch[1], "Y": pitch[0], "Z": depth}
    if directions is None or position is None:
        return steps, ()
    move = directions[2] * (depth or 1) if move is None else move
    columns = np.column_stack([directions[0] * pitch[1], directions[1] * pitch[0], move, position])
    affine = _TO_RAS @ np.vstack([columns, [0, 0, 0, 1]])
    return steps | {"Z": round(float(move @ directions[2]), 6)}, tuple(map(tuple, affine.tolist()))
