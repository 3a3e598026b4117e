"""The degrade command."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from tvcli import __version__, files
from tvcli.cli import console, outputs, paths
from tvcli.cli.flags import as_words
from tvcli.cli.tools.degradation import Damage, degrade
from tvcli.core.psf import is_named, parse_named
from tvcli.errors import TvcliError, UsageError
from tvcli.estimation.psf.bead import remove_background
from tvcli.files import Encoding
from tvcli.files.provenance import provenance
from tvcli.files.row_order import aligned
from tvcli.options.declarations import flag_name

_DAMAGE = ("psf", "boundary", "noise", "sigma", "density", "gain", "missing", "seed")


def degrade_input(flags: Mapping[str, Any]) -> int:
    typed = {key: click.get_current_context().params[key] for key in _DAMAGE}
    flags = {**flags, "psf": flags["psf"] and paths.file_wins(flags["psf"])}
    _check_flags(flags)
    name, encoding = flags["input"], Encoding.from_flags(flags)
    written = [flags[key] for key in ("output", "mask_out") if flags[key]]
    places = paths.destinations(written, flags["format"], bool(flags["json"]))
    encoding.check_quality([places[0].format])
    companions = {"psf": flags["psf"]} if flags["psf"] and not is_named(flags["psf"]) else {}
    paths.check_overwrites([([name, *companions.values()], written)], bool(flags["force"]))
    record = provenance("degrade", as_words(typed | dict.fromkeys(companions, "FILE")))
    try:
        outputs.check_writable(written, bool(flags["force"]))
        damage, warnings = _write_damaged(flags, places, encoding, record)
    except TvcliError as failure:
        message = paths.about(failure, name, companions, written)
        if flags["json"]:
            console.send_json({"input": name, "error": message})
        raise type(failure)(message) from None
    for warning in warnings:
        console.warn(f"{paths.label(name)}: {warning}")
    if not flags["quiet"]:
        words = as_words(typed | {"seed": damage.seed})
        console.say(f"{paths.route(name, written)}: repeat with {shlex.join(words)}")
    if flags["json"]:
        facts = {"psf": flags["psf"], "noise": damage.noise, "sigma": damage.sigma, "missing": damage.missing}
        places_named = {"input": name, "output": flags["output"], "mask": flags["mask_out"]}
        console.send_json(places_named | facts | {"seed": damage.seed, "version": __version__})
    return console.DONE


def _check_flags(flags: Mapping[str, Any]) -> None:
    if not flags["output"]:
        raise UsageError("say where the result goes: -o FILE, or -o - for standard output")
    noise = flags["noise"] or "gaussian"
    needs = {
        "boundary": (flags["psf"], "--psf"),
        "sigma": (noise == "gaussian", "Gaussian noise (impulse takes --density, and poisson --gain)"),
        "noise": (noise != "gaussian" or flags["sigma"], "--sigma when it is gaussian"),
        "density": (noise == "impulse", "--noise impulse"),
        "gain": (noise == "poisson", "--noise poisson"),
        "missing": (flags["mask_out"], "--mask-out FILE, which says what was blanked"),
        "mask_out": (flags["missing"], "--missing FRACTION"),
    }
    for name, (met, requirement) in needs.items():
        if flags[name] is not None and not met:
            raise UsageError(f"{flag_name(name)} needs {requirement}; change that or drop {flag_name(name)}")
    if not any(flags[name] for name in ("psf", "sigma", "noise", "missing")):
        raise UsageError("say what damage to do: --psf, --sigma, --noise or --missing")
    if flags["psf"] and is_named(flags["psf"]):
        parse_named(flags["psf"])


def _write_damaged(
    flags: Mapping[str, Any], places: list[paths.Destination], encoding: Encoding, record: str
) -> tuple[Damage, list[str]]:
    if flags["mask_out"] and (format := places[1].format) in ("jpeg", "avif", "heic"):
        raise UsageError(f"{format.upper()} would smear the mask; give --mask-out a .png, .tif or .npy name")
    image = paths.read_input(flags["input"], flags["max_pixels"])
    layout = paths.stated_view(image, flags).layout
    edit: files.Edit = "repaint" if flags["missing"] else "filter"
    results = [
        files.prepare_output(
            places[0].name, places[0].format, image, layout, encoding, provenance=record, edit=edit
        )
    ]
    encoding.check_quality([results[0].result.format])
    stated = {key: flags[key] for key in _DAMAGE if flags[key] is not None}
    if "sigma" in stated:
        stated["sigma"] = stated["sigma"].of(layout.full_scale)
    notices: list[str] = []
    if "psf" in stated and not is_named(stated["psf"]):
        psf = aligned(
            files.open_psf(Path(flags["psf"]), flags["max_pixels"], notices=notices), image, notices
        )
        stated["psf"], cleaned = remove_background(psf.array(), flags["psf"])  # as deblur would
        notices += cleaned
    damage = Damage(**stated)
    results[0][()], mask = degrade(image.array(), layout, damage)
    if flags["mask_out"]:
        results.append(outputs.mask_output(places[1], "YX", mask.shape, image))
        results[1][()] = mask * outputs.MARKED
    piped, warnings = outputs.save(results, {})
    if piped is not None:
        console.send(piped)
    return damage, [*dict.fromkeys((*notices, *warnings))]
