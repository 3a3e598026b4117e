"""What a release offered keeps working, and what it wrote still opens. released/record.py made the records."""

import dataclasses
import inspect
import json
import shutil
from pathlib import Path

import click
import numpy as np
import pytest
from released.record import ramp

import tvcli
from tvcli import cli
from tvcli.cli.commands import tvcli as group

CONTRACTS = sorted((Path(__file__).parent / "released").glob("*/contract.json"))
assert CONTRACTS


def each(section):
    cases = [
        pytest.param(path.parent, name, entry, id=f"{path.parent.name} {name}")
        for path in CONTRACTS
        for name, entry in json.loads(path.read_text())[section].items()
        if entry
    ]
    return pytest.mark.parametrize("release, name, entry", cases)


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def run(line):
        assert cli.run([*line.split(), "--json"]) == 0
        return json.loads(capfd.readouterr().out.splitlines()[0])

    return run


@each("flags")
def test_flags(release, name, entry):
    command = group.commands[name]
    options = command.get_params(click.Context(command, click.Context(group, **group.context_settings)))
    assert set(entry.split()) <= {
        word for option in options for word in (*option.opts, *option.secondary_opts)
    }


@each("words")
def test_the_words_that_flags_take(release, name, entry):
    for keyword, words in entry.items():
        for word in words.split():
            assert group.commands[name].flags[keyword].parse(keyword, word) == word


@each("keywords")
def test_keywords(release, name, entry):
    assert set(entry.split()) <= set(inspect.signature(getattr(tvcli, name)).parameters)


@each("fields")
def test_result_fields(release, name, entry):
    assert set(entry.split()) <= {field.name for field in dataclasses.fields(getattr(tvcli, name))}


@each("json")
def test_json_keys(release, name, entry, run):
    np.save("in.npy", ramp((12, 12), float))
    np.save("mask.npy", np.eye(12))
    assert set(entry.split()) <= set(run(name))


@each("specimens")
def test_stored_files(release, name, entry, run):
    shutil.unpack_archive(release / "specimens.zip")
    facts = run(f"info {name}")
    facts["metadata"] = {key: facts["metadata"].get(key) for key in entry["metadata"]}  # more may be reported
    assert {key: facts[key] for key in entry} == entry
    assert np.array_equal(tvcli.load(name), ramp(entry["shape"], entry["dtype"]))
