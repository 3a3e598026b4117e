"""Real processes: pipes, terminals, signals and storage that fails."""

import fcntl
import io
import os
import pty
import resource
import select
import signal
import struct
import termios
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

ENDLESS = "--lambda 900 --tol 1e-12 --max-iter 900000000 --no-multiscale --time-limit 30"


@pytest.fixture
def terminal():
    screen, device = pty.openpty()
    fcntl.ioctl(device, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))

    def wait_for(text):
        shown = b""
        while text not in shown:
            assert select.select([screen], [], [], 60)[0], shown
            shown += os.read(screen, 4096)
        return shown

    yield device, wait_for
    os.close(screen), os.close(device)


def wait_for_temporary(process, folder="."):
    """Until a result is being written; the probe of the destination is empty."""
    while process.poll() is None:
        for path in Path(folder).glob(".tvcli-*"):
            try:
                if path.stat().st_size:
                    return
            except FileNotFoundError:
                pass
        time.sleep(0.002)
    raise AssertionError(process.communicate())


def test_a_pipe_carries_only_the_picture(tvcli, spawn, picture):
    picture("a.png")
    tvcli("denoise a.png --lambda 15 -o b.png")
    out, err = spawn("denoise - --lambda 15 -o - -q").communicate(Path("a.png").read_bytes())
    assert np.array_equal(Image.open(io.BytesIO(out)), Image.open("b.png")) and err == b""


def test_a_redirected_input_is_still_an_input(spawn, picture):
    picture("a.png")
    with open("a.png", "rb") as file:
        assert spawn("denoise - --lambda 15 -o a.png", stdin=file).wait() == 2


@pytest.mark.parametrize("line", ["denoise in/a.png -o - -q", "denoise in --out-dir out --json -q"])
def test_a_closed_pipe_ends_quietly(spawn, picture, line):
    picture("in/a.png"), picture("in/b.png")
    reader, writer = os.pipe()
    os.close(reader)
    process = spawn(f"{line} --lambda 15", stdout=writer)
    os.close(writer)
    assert process.communicate()[1] == b"" and process.returncode == 1
    assert not list(Path().rglob(".tvcli-*"))


def test_a_closed_stderr_loses_no_result(spawn, picture):
    picture("a.png")
    assert spawn("denoise a.png --lambda 15 -o b.png", before=lambda: os.close(2)).wait() == 0
    assert Image.open("b.png").size == (32, 24)


def test_a_terminal_gets_no_picture(spawn, picture, terminal):
    picture("a.png")
    assert spawn("denoise a.png -o -", stdout=terminal[0]).wait() == 2
    assert spawn("denoise - -o b.png", stdin=terminal[0]).wait() == 2


@pytest.mark.parametrize(
    ("line", "bar", "number"),
    [
        ("in/a.png -o out/a.png", b"wanted", signal.SIGINT),
        ("in/a.png -o out/a.png", b"%|", signal.SIGTERM),
        ("in --out-dir out", b"0 of 2 files", signal.SIGINT),
    ],
)
def test_a_signal_during_the_bar_keeps_the_earlier_output(
    spawn, picture, listing, terminal, line, bar, number
):
    picture("in/a.png", (200, 200)), picture("in/b.png", (200, 200))
    Path("out").mkdir()
    Path("out/a.png").write_text("earlier")
    process = spawn(f"denoise {line} {ENDLESS}", stderr=terminal[0])
    terminal[1](bar)
    process.send_signal(number)
    assert process.wait(60) == 128 + number
    assert b"Traceback" not in terminal[1](b"interrupted")
    assert listing("out") == ["a.png"] and Path("out/a.png").read_text() == "earlier"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_while_writing_keeps_the_earlier_output(spawn, picture, listing, number):
    picture("a.png")
    Path("u.png").write_text("earlier")
    os.mkfifo("v.png")  # nobody reads it, so the run waits with the cartoon written but not in place
    scratch = os.environ | {"TMPDIR": os.getcwd()}
    process = spawn("decompose a.png --model rof --lambda 9 -o u.png --texture v.png", env=scratch)
    wait_for_temporary(process)
    process.send_signal(number)
    assert b"Traceback" not in process.communicate()[1]
    assert Path("u.png").read_text() == "earlier"
    assert [name for name in listing() if number == signal.SIGINT or name[0] != "."] == [
        "a.png",
        "u.png",
        "v.png",
    ]


@pytest.mark.parametrize("suffix", ["png", "tif", "npy"])
def test_storage_that_fills_keeps_every_earlier_output(spawn, picture, listing, suffix):
    picture("a.png", (100, 100))
    Path("u.png").write_text("earlier")

    def limit():  # room for the smooth cartoon, but not for the texture
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    process = spawn(f"decompose a.png --model rof --lambda 50 -o u.png --texture v.{suffix}", before=limit)
    said = process.communicate()[1].decode()
    assert process.returncode == 1 and said.count("\n") == 1 and f" v.{suffix}: cannot write it" in said
    assert listing() == ["a.png", "u.png"] and Path("u.png").read_text() == "earlier"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_behind_stdout(spawn, picture):
    picture("a.png")
    with open("/dev/full", "wb") as full:
        process = spawn("denoise a.png --lambda 15 -o -", stdout=full)
    said = process.communicate()[1].decode()
    assert process.returncode == 1 and "no space left" in said and said.count("\n") == 1


@pytest.mark.parametrize(
    "flags",
    ["-o gone/b.png", "-o a.png/b.png", "-o folder", "--out-dir a.png/out", "-o b.png --history gone/h"],
)
def test_an_unwritable_destination_is_found_before_solving(tvcli, picture, flags):
    picture("a.png", (200, 200))
    Path("folder").mkdir()
    assert "cannot" in tvcli(f"denoise a.png {ENDLESS} --strict {flags}", status=1).err


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_is_found_before_solving(tvcli, picture):
    picture("a.png", (200, 200))
    Path("locked").mkdir(0o555)
    line = f"denoise a.png {ENDLESS} --strict -o locked/b.png"
    assert "permission denied" in tvcli(line, status=1).err


def test_new_files_follow_the_umask(spawn, picture):
    picture("a.png")
    assert spawn("denoise a.png --lambda 15 -o b.png --history h.csv", umask=0o027).wait() == 0
    assert {os.stat(name).st_mode & 0o777 for name in ("b.png", "h.csv")} == {0o640}
