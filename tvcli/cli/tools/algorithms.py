"""The algorithms command."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tvcli.cli import console
from tvcli.options import catalog
from tvcli.options.declarations import flag_name


def list_algorithms(flags: Mapping[str, Any]) -> int:
    for row in catalog.ALGORITHMS.values():
        record = _abilities(row)
        if flags["json"]:
            console.send_json({"algorithm": row.name, "summary": row.summary} | record)
            continue
        also = {
            "3-D stacks": row.volumes,
            "masks and NaN": row.missing_samples,
            "--multiscale": row.warm_starts,
            "--nonnegative": row.bounds,
        }
        lines = {
            "jobs": record["jobs"],
            **{flag_name(name): record[name] for name in (*row.choices, "model")},
            "also": [name for name, able in also.items() if able] + record["options"],
            "default for": record["default_for"],
        }
        console.send_table([[f"{row.name}: {row.summary}"]])
        console.send_table([[f"  {name:11}", ", ".join(words)] for name, words in lines.items() if words])
    return console.DONE


def _abilities(row: catalog.Algorithm) -> dict[str, Any]:
    requests = [(job, None) for job in row.jobs] + [("decompose", model) for model in row.models]
    return {
        "jobs": [*row.jobs, *["decompose"] * bool(row.models)],
        **row.choices,
        "model": row.models,
        "volumes": row.volumes,
        "missing_samples": row.missing_samples,
        "multiscale": row.warm_starts,
        "nonnegative": row.bounds,
        "options": [flag_name(name) for name in row.options],
        "default_for": [
            model or job for job, model in requests if catalog.default_algorithm(job, model) == row.name
        ],
    }
