"""A command line becomes one request for each input. Whatever can be refused before reading is refused here."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tvcli import files
from tvcli.cli import paths
from tvcli.cli.folders import Listing
from tvcli.cli.paths import STREAM, Destination
from tvcli.core.psf import FORMS, OPTICS, check_named, is_named
from tvcli.errors import UsageError
from tvcli.files import Encoding
from tvcli.pipeline.masks import is_mask_name, parse_mask_name
from tvcli.records import record

PARTS = ("cartoon", "texture", "residual")
_WITH_STEM = ("mask", "mask_out", "psf_out", "noise_from", "history", "preview", "snapshots")
# A path, unlike these, has a suffix or a folder.
_LIKE_A_NAME = re.compile(r"[A-Za-z_-]{2,}([:=][^/\\]*)?|[\d.,]+")


@record
class Request:
    """One input and every file that goes with it, named as the user would. It can be pickled."""

    input: str
    outputs: Mapping[str, Destination]  # by flag: output, texture, residual, mask_out and psf_out
    encoding: Encoding
    mask: str | None = None
    psfs: tuple[str, ...] = ()
    noise_from: str | None = None
    history: str | None = None
    preview: str | None = None
    snapshots: str | None = None
    max_pixels: int | None = None
    force: bool = False
    strict: bool = False
    interactive: bool = False
    provenance: str | None = None

    @property
    def companions(self) -> dict[str, str]:
        """The mask, the PSFs and the picture for the noise, where they are files."""
        found = {}
        if self.mask is not None and not is_mask_name(self.mask):
            found["mask"] = self.mask
        for number, psf in enumerate(self.psfs, 1):
            if not is_named(psf):
                found["psf" if number == 1 else f"psf {number}"] = psf
        if self.noise_from is not None:
            found["noise-from"] = self.noise_from
        return found

    @property
    def read(self) -> list[str]:
        return [self.input, *self.companions.values()]

    @property
    def written(self) -> list[str]:
        outputs = [destination.name for destination in self.outputs.values()]
        return outputs + [name for name in (self.history, self.preview) if name]

    def is_done(self) -> bool:
        return all(out.name != STREAM and os.path.exists(out.name) for out in self.outputs.values())

    def newer_inputs(self) -> list[str]:
        """The files that it reads which changed after its outputs were written."""
        newer = []
        for name in self.read:
            with suppress(OSError):
                if os.path.getmtime(files.split_member(name)[0]) > min(
                    os.path.getmtime(out.name) for out in self.outputs.values()
                ):
                    newer.append(name)
        return newer


def make_requests(job: str, flags: Mapping[str, Any], listing: Listing, provenance: str) -> list[Request]:
    _check_flags(job, flags, listing.names)
    encoding = Encoding.from_flags(flags)
    requests = [
        _request(job, name, listing.subfolders.get(name, ""), flags, encoding, provenance)
        for name in listing.names
    ]
    # A folder may keep its masks and PSFs beside the pictures. The picture for the noise may be one of the series.
    companions = {
        os.path.abspath(name)
        for request in requests
        for role, name in request.companions.items()
        if role != "noise-from"
    }
    requests = [
        request
        for request in requests
        if request.input in flags["inputs"] or os.path.abspath(request.input) not in companions
    ] or requests
    encoding.check_quality([out.format for request in requests for out in request.outputs.values()])
    runs = [(request.read, request.written) for request in requests]
    folders = [request.snapshots for request in requests if request.snapshots]
    paths.check_overwrites(runs, bool(flags["force"]), folders)
    return requests


def _check_flags(job: str, flags: Mapping[str, Any], inputs: list[str]) -> None:
    if job == "inpaint" and not flags["mask"]:
        raise UsageError(
            "inpaint needs --mask: a file whose marked pixels are filled, or alpha, nan or color:#RRGGBB"
        )
    if flags.get("mask") and is_mask_name(flags["mask"]):
        parse_mask_name(flags["mask"])
    if flags.get("mask_out") and not flags["mask"]:
        raise UsageError("--mask-out writes the mask that was used; add --mask or drop it")
    if job == "deblur" and not flags["psf"]:
        raise UsageError("deblur needs --psf: a file, a shape such as gaussian:1.5 or motion:9,30, or auto")
    for psf in flags.get("psf", ()):
        _check_psf(paths.file_wins(psf))
    single = any(flags.get(name) for name in ("output", "texture", "residual"))
    if single and flags["out_dir"]:
        raise UsageError("--out-dir names every output itself; give it or -o, not both")
    if not flags["output"] and not flags["out_dir"]:
        raise UsageError("say where the result goes: -o FILE, -o - for standard output, or --out-dir DIR")
    if flags["recursive"] and not flags["out_dir"]:
        raise UsageError("--recursive mirrors folders under --out-dir; use that instead of -o, or drop it")
    if single and len(inputs) > 1:
        if os.path.exists(whole := " ".join(inputs)):
            raise UsageError(f"the shell split {whole!r} at its spaces; put the name in quotes")
        raise UsageError(f"-o takes one result, but there are {len(inputs)} inputs; use --out-dir DIR")
    if flags["out_dir"] and STREAM in inputs:
        raise UsageError("standard input has no name to keep under --out-dir; use -o FILE")
    if STREAM in (flags["history"], flags["snapshots"], flags["out_dir"], flags.get("noise_from")):
        raise UsageError("standard output carries only a picture or --json; give a name instead of -")
    if flags.get("interactive") and (len(inputs) > 1 or STREAM in inputs):
        raise UsageError("--interactive reads answers about one picture from standard input; name one file")
    paths.check_png_name("--preview", flags["preview"])


def _check_psf(psf: str) -> None:
    if is_named(psf):
        check_named(psf)
    elif psf in OPTICS and not os.path.exists(psf):
        raise UsageError(
            f"--psf {psf} is not a file; write {psf}: and then any optics that the input does not state"
        )
    elif _LIKE_A_NAME.fullmatch(psf) and not os.path.exists(psf):
        raise UsageError(f"--psf {psf} is neither a file nor a name such as gaussian:1.5; use {FORMS}")


def _request(
    job: str, name: str, subfolder: str, flags: Mapping[str, Any], encoding: Encoding, provenance: str
) -> Request:
    path, stem = Path(os.path.abspath(name)), paths.stem_of(name)
    own = {key: flags[key].replace("{stem}", stem) for key in _WITH_STEM if flags.get(key)}
    if flags["out_dir"]:
        parts = [f".{part}" for part in PARTS] if job == "decompose" else [""]
        places = [
            paths.in_folder(os.path.join(flags["out_dir"], subfolder), path, part, flags["format"])
            for part in parts
        ]
        outputs = dict(zip(("output", *PARTS[1:]), places, strict=False))
    else:
        keys = [key for key in ("output", *PARTS[1:]) if flags.get(key)]
        places = paths.destinations([flags[key] for key in keys], flags["format"], bool(flags["json"]))
        outputs = dict(zip(keys, places, strict=True))
    if "mask_out" in own:
        outputs["mask_out"] = paths.mask_destination(own.pop("mask_out"))
    if "psf_out" in own:
        outputs["psf_out"] = paths.psf_destination(own.pop("psf_out"))
    return Request(
        name,
        outputs,
        encoding,
        psfs=tuple(paths.file_wins(psf.replace("{stem}", stem)) for psf in flags.get("psf", ())),
        max_pixels=flags["max_pixels"],
        force=bool(flags["force"]),
        strict=bool(flags["strict"]),
        interactive=bool(flags.get("interactive")),
        provenance=provenance,
        **own,
    )
