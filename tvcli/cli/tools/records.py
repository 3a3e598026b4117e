"""The loop of the commands that measure pictures: one record for each input, carrying on past a bad one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from tvcli.cli import console, paths
from tvcli.cli.folders import expand_folders

Record = dict[str, Any]


def report_each(
    flags: Mapping[str, Any], measure: Callable[[str], Record], show: Callable[[Record], None]
) -> int:
    """Print each record as JSON, or hand it to `show`. Returns the exit status."""
    statuses, listing = [], expand_folders(flags["inputs"])
    for notice in listing.notices:
        console.say(notice)
    for name in listing.names:
        try:
            record, status = {"input": name} | measure(name), console.DONE
        except Exception as failure:
            error = console.explain(failure)
            record, status = {"input": name, "error": paths.about(error, name)}, console.status_of(error)
            console.error(record["error"])
        statuses.append(status)
        if flags["json"]:
            console.send_json(record)
        elif status == console.DONE:
            show(record)
    return console.worst(statuses)
