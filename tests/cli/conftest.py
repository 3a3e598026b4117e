"""Every test runs in an empty folder, with the command in this process or in one of its own."""

import json
import os
import shlex
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tvcli import cli


@dataclass
class Done:
    out: bytes
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TVCLI_DEBUG", "1")


@pytest.fixture
def tvcli(capfdbinary):
    def run(line, status=0):
        got = cli.run(shlex.split(line) if isinstance(line, str) else line)
        out, err = capfdbinary.readouterr()
        assert got == status, err.decode()
        return Done(out, err.decode())

    return run


@pytest.fixture
def spawn():
    started = []

    def start(line, before=lambda: None, **options):
        def prepare():
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background test run ignores it
            before()

        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        words = [sys.executable, "-m", "tvcli", *shlex.split(line)]
        started.append(subprocess.Popen(words, preexec_fn=prepare, **streams | options))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def picture():
    """Saves a noisy square on a ground, and returns its samples."""

    def save(name, shape=(24, 32), seed=0):
        clean = np.full(shape, 70.0)
        clean[shape[0] // 4 : -shape[0] // 4, shape[1] // 4 : -shape[1] // 4] = 180
        pixels = np.random.default_rng(seed).normal(clean, 12).clip(0, 255).astype(np.uint8)
        Path(name).parent.mkdir(exist_ok=True)
        if name.endswith(".npy"):
            np.save(name, pixels := pixels.astype(np.float64))
        else:
            Image.fromarray(pixels).save(name, compress_level=1)
        return pixels

    return save


@pytest.fixture
def listing():
    return lambda folder=".": sorted(os.listdir(folder))
