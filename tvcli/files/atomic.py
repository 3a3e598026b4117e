"""Outputs that appear whole or not at all."""

from __future__ import annotations

import errno
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tvcli.errors import InputError
from tvcli.files.zarr_tree import is_zarr_store, surplus

_STORAGE_ERRORS = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO}
_TEMPORARY_PREFIX = re.compile(r"\.tvcli-[0-9a-f]{12}-")
OWN_PREFIX = f".tvcli-{os.urandom(3).hex()}"  # of this process's temporaries, so an interrupt can clear them


def unwritable(path: Path, cause: str | OSError) -> InputError:
    """The refusal for a path, under its final name if it is a temporary one."""
    if isinstance(cause, OSError):
        full = cause.errno in (errno.ENOSPC, errno.EDQUOT) or "requested and" in str(cause)  # NumPy's
        cause = "no space left, the disk is full" if full else (cause.strerror or str(cause)).lower()
    return InputError(f"cannot write it: {cause}", _TEMPORARY_PREFIX.sub("", str(path)))


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Report any failure of the system as one line about this output."""
    try:
        yield
    except OSError as error:
        raise unwritable(path, error) from error


def check_destination(path: Path, force: bool = False) -> None:
    """Refuse a destination that cannot be written, or a folder that holds more than the picture to replace."""
    _check_writable(path)
    with writing_to(path):
        if not force and path.is_dir() and (other := surplus(path)):
            raise unwritable(
                path, f"replacing it would also delete {other}; choose another name, or give --force"
            )


def _check_writable(path: Path) -> None:
    with writing_to(path):
        if _is_stream(path):
            if not os.access(path, os.W_OK):
                raise unwritable(path, "permission denied")
            return
        target = Path(os.path.realpath(path))
        if not target.parent.is_dir():
            raise unwritable(path, f"there is no folder {path.parent}; create it first")
        _check_replaceable(path, target)
        probe = _beside(target)
        try:
            probe.touch(exist_ok=False)
        finally:
            _remove(probe)


@contextmanager
def atomic_output(path: Path) -> Iterator[Path]:
    """Yield a temporary path, for a file or a Zarr store, that becomes `path` if the block succeeds.

    Nest several, and write them all in the innermost block, for outputs that appear together.
    """
    _check_writable(path)
    streamed = _is_stream(path)
    target = Path(os.path.realpath(path))
    if streamed:
        import shutil
        import tempfile

        target = Path(tempfile.gettempdir(), path.name)
    temporary = _beside(target)
    try:
        with writing_to(path):
            if target.is_file() and not streamed:
                temporary.touch(0o600)  # a private file's successor is never readable by others
        try:
            yield temporary
        except OSError as error:
            if error.errno in _STORAGE_ERRORS or temporary.name in str(error.filename):
                raise unwritable(path, error) from error
            raise
        with writing_to(path):
            if streamed:
                with temporary.open("rb") as content, path.open("ab") as stream:
                    shutil.copyfileobj(content, stream)
            else:
                _replace(temporary, target, path)
    finally:
        _remove(temporary)


def _is_stream(path: Path) -> bool:
    """Tell whether the path is a device, pipe or open descriptor, which is written into and never replaced."""
    try:
        mode = path.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        return False
    descriptor = re.match(r"/dev/(stdout|stderr|fd/)|/proc/\w+/fd/", os.path.abspath(path))
    return bool(descriptor) or not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def _check_replaceable(path: Path, target: Path) -> None:
    if target.is_dir() and not is_zarr_store(target) and target.suffix != ".zarr":
        raise unwritable(path, "it is a folder, and not a Zarr store; name a file, or use --out-dir")
    if target.exists() and not os.access(target, os.W_OK):
        raise unwritable(path, "it is read-only; change its permissions or choose another name")


def _beside(target: Path) -> Path:
    """A hidden name that keeps the suffix, and stays within the 255 bytes that file systems allow."""
    tail = os.fsencode(_TEMPORARY_PREFIX.sub("", target.name))[-200:].decode(errors="ignore")
    return target.with_name(f"{OWN_PREFIX}{os.urandom(3).hex()}-{tail}")


def _replace(temporary: Path, target: Path, path: Path) -> None:
    _check_replaceable(path, target)
    if target.exists():
        if target.is_dir() != temporary.is_dir():
            raise unwritable(path, "a file and a Zarr store cannot replace each other; choose another name")
        with suppress(OSError):  # some file systems have no modes
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
    if not target.is_dir():
        temporary.replace(target)
        return
    # A folder cannot be renamed over another, so the earlier store steps aside, and returns on failure.
    earlier = _beside(target)
    try:
        target.rename(earlier)
        temporary.rename(target)
    finally:
        if earlier.exists() and not target.exists():
            earlier.rename(target)
        _remove(earlier)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            import shutil

            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()
