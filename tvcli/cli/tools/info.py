"""The info command."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from tvcli import pipeline
from tvcli.cli import console, paths
from tvcli.cli.console import rounded
from tvcli.cli.tools.records import Record, report_each
from tvcli.files.registry import AXIS_NOUNS
from tvcli.pipeline.noise import range_and_noise

_MOST_LISTED = 6


def describe_inputs(flags: Mapping[str, Any]) -> int:
    return report_each(flags, lambda name: _facts(name, flags), _show)


def _facts(name: str, flags: Mapping[str, Any]) -> Record:
    image = paths.stated_view(paths.read_input(name, flags["max_pixels"], lazy=True), flags)
    pixels, layout = image.pixels, image.layout
    values, noises = range_and_noise(pipeline.Inputs(pixels, layout))
    return {
        "format": image.format,
        "width": pixels.shape[layout.axes.index("X")],
        "height": pixels.shape[layout.axes.index("Y")],
        "shape": pixels.shape,
        "axes": layout.axes,
        "dtype": pixels.dtype.name,
        "color": layout.colour,
        "alpha": layout.alpha,
        "full_scale": layout.full_scale,
        "min": values.low,
        "max": values.high,
        "nodata": layout.nodata,
        "spacing": dict(layout.spacing),
        "metadata": image.metadata.describe(),
        "sigma": math.sqrt(sum(noise.sigma**2 for noise in noises) / len(noises)),
        "noise": [noise.describe() for noise in noises],
    }


def _show(facts: Record) -> None:
    sides = dict(zip(facts["axes"], facts["shape"], strict=True))
    size = [f"{facts['width']} x {facts['height']}"]
    size += [f"{side} {AXIS_NOUNS[axis]}" for axis, side in sides.items() if axis in AXIS_NOUNS]
    colour = f"{sides['S'] - facts['alpha']} bands" if facts["color"] == "bands" else facts["color"]
    rows = {
        "size": ", ".join(size),
        "type": f"{facts['format'].upper()}, {facts['dtype']}, {colour}{' with alpha' * facts['alpha']}",
        "axes": f"{facts['axes']} ({', '.join(map(str, facts['shape']))})",
        "values": f"{facts['min']:g} to {facts['max']:g}, full scale {facts['full_scale']:g}",
        "noise": _noise(facts),
        "no data": "" if facts["nodata"] is None else f"{facts['nodata']:g}",
        "spacing": ", ".join(f"{axis} {step:g}" for axis, step in facts["spacing"].items()),
    }
    rows |= {name.replace("_", " "): _listed(value) for name, value in facts["metadata"].items()}
    console.send_table([[paths.label(facts["input"])]])
    console.send_table([["  " + name, text] for name, text in rows.items() if text])


def _noise(facts: Record) -> str:
    text = f"sigma {rounded(facts['sigma'])}"
    if max(-facts["min"], facts["max"]) <= facts["full_scale"]:  # floats often have a scale of their own
        text += f" ({rounded(100 * facts['sigma'] / facts['full_scale'])}%)"
    descriptions = list(dict.fromkeys(noise["description"] for noise in facts["noise"]))
    if len(facts["noise"]) > 1:
        text += f", by channel {_listed([rounded(noise['sigma']) for noise in facts['noise']])}"
    return f"{text}: {' / '.join(descriptions[:_MOST_LISTED])}"


def _listed(value: Any) -> str:
    if not isinstance(value, list):
        return str(value)
    return ", ".join(map(str, value[:_MOST_LISTED])) + ", ..." * (len(value) > _MOST_LISTED)
