"""A real Dask cluster on this machine, with two workers in processes of their own."""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster, get_task_stream

import tvcli as library
from tvcli.cli import dask_batch
from tvcli.files import input
from tvcli.files.formats import zarr as zarr_store
from tvcli.options.planning import make_plan


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def address(client):
    client.wait_for_workers(2, timeout=120)
    return client.scheduler.address


@pytest.fixture
def store(picture):
    pixels = picture("in.png", (150, 200))
    zarr.create_array("in.zarr", data=pixels, chunks=(50, 50))
    return pixels


def locally(pixels, **options):
    return np.rint(library.denoise(pixels, **options).image)


def test_an_arrays_tiles_go_to_both_workers(client, address, store):
    mask = np.zeros(store.shape, bool)
    mask[40:100, 50:120] = True
    options = {"sigma": 10, "tile": 64, "boundary": "periodic", "tol": 0.01}
    with get_task_stream(client) as stream:
        remote = library.inpaint(store, mask, scheduler=address, **options)
    assert len({request["worker"] for request in stream.data}) == 2
    np.testing.assert_allclose(remote.image, library.inpaint(store, mask, **options).image, atol=0.01)


def test_workers_read_and_write_their_own_chunks(tvcli, address, store, monkeypatch):
    with monkeypatch.context() as patch:  # in this process only
        patch.delattr(input.FileWindows, "__getitem__")
        patch.delattr(zarr_store.ZarrSink, "__setitem__")
        tvcli(f"denoise in.zarr --lambda 8 --tile 40 --scheduler {address} -o out.zarr")
        tvcli(f"decompose in.zarr --model rof --lambda 8 --tile 40 --scheduler {address} --out-dir .")
    assert np.array_equal(zarr.open("out.zarr")[:], locally(store, lam=8, tile=40))
    assert (
        np.abs(zarr.open("in.cartoon.zarr")[:] + (zarr.open("in.texture.zarr")[:] - 128.0) - store).max() <= 1
    )


def test_pixels_travel_when_the_workers_see_other_files(tvcli, address, store, monkeypatch):
    monkeypatch.setattr(input, "_stamp", lambda path: (1, 1))
    tvcli(f"denoise in.zarr --lambda 8 --tile 40 --scheduler {address} -o out.npy")
    assert np.array_equal(np.load("out.npy"), locally(store, lam=8, tile=40))


@pytest.mark.parametrize("shared", [True, False])
def test_a_batch(tvcli, picture, listing, client, address, monkeypatch, shared):
    pixels = [picture(f"in/{index}.npy", seed=index) for index in range(4)]
    Path("in/2.npy").write_text("not a picture")
    if shared:
        monkeypatch.setattr(dask_batch, "restore_file", None)
    else:
        monkeypatch.setattr(dask_batch, "_stamps", lambda request: [])
    line = f"denoise in --lambda 8 --out-dir out --history {{stem}}.csv --json --scheduler {address}"
    with get_task_stream(client) as stream:
        records = tvcli(line, status=1).records
    assert len(stream.data) >= 4
    assert [record["input"] for record in records] == [f"in/{index}.npy" for index in range(4)]
    assert records[2]["error"].startswith("in/2.npy: not an image")
    assert listing("out") == ["0.npy", "1.npy", "3.npy"] and Path("3.csv").exists()
    np.testing.assert_allclose(np.load("out/3.npy"), library.denoise(pixels[3], lam=8).image, atol=1e-3)


def test_a_lost_worker_costs_only_a_retry(tvcli, listing, client, address, store):
    def doom(folder):
        def die_instead_of_writing(*arguments):
            Path(folder, "last words").write_text(" ".join(os.listdir(folder)))
            os.kill(os.getpid(), signal.SIGKILL)

        zarr_store.ZarrSink.__setitem__ = die_instead_of_writing

    client.run(doom, os.getcwd(), workers=list(client.nthreads())[:1])
    tvcli(f"denoise in.zarr --lambda 8 --tile 40 --scheduler {address} -o out.zarr")
    assert "out.zarr" not in Path("last words").read_text().split()
    assert listing() == ["in.png", "in.zarr", "last words", "out.zarr"]
    assert np.array_equal(zarr.open("out.zarr")[:], locally(store, lam=8, tile=40))


def test_an_interrupt_frees_the_workers(spawn, listing, client, address, store):
    def busy():
        return sum(client.run(lambda dask_worker: dask_worker.state.executing_count).values())

    endless = "--lambda 8 --tol 1e-14 --max-iter 999999999 --algorithm projection"
    process = spawn(f"denoise in.png {endless} --tile 64 --scheduler {address} -o out.zarr")
    while not busy():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130 and listing() == ["in.png", "in.zarr"]
    deadline = time.monotonic() + 60
    while busy():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def closed():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{listener.getsockname()[1]}"


def test_a_scheduler_that_does_not_answer(tvcli, store, listing, closed):
    done = tvcli(f"denoise in.zarr --lambda 8 --scheduler {closed} -o out.zarr", status=1)
    assert f"no Dask scheduler answers at {closed}" in done.err and done.err.count("\n") == 1
    assert listing() == ["in.png", "in.zarr"]


def test_dask_is_needed_only_for_a_scheduler(picture, closed):
    picture("in.npy", (70, 120))
    hidden = "import sys; sys.modules.update(dict.fromkeys(['dask', 'distributed', 'zarr']))"
    script = f"{hidden}; from tvcli.cli import main; main()"

    def run(line):
        return subprocess.run([sys.executable, "-c", script, *line.split()], capture_output=True, text=True)

    assert run("denoise in.npy --lambda 8 --tile 32 --max-memory 1G -o out.npy").returncode == 0
    assert "[cluster]" in run(f"denoise in.npy --lambda 8 --scheduler {closed} -o out.npy").stderr
    assert "[cluster]" in run("denoise in.npy --lambda 8 -o out.zarr").stderr


@pytest.mark.parametrize("text", ["", "head", ":8786", "tcp://head"])
def test_an_address_needs_a_host_and_a_port(text):
    with pytest.raises(ValueError, match="host and a port"):
        make_plan("denoise", {"scheduler": text})
