"""Saving a run's outputs and reports so that they appear together, or not at all."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tvcli import files
from tvcli.cli import signals
from tvcli.cli.paths import STREAM
from tvcli.errors import InputError
from tvcli.files import Output
from tvcli.files.atomic import writing_to


def check_writable(names: Iterable[str], force: bool) -> None:
    for path in (Path(name) for name in names if name != STREAM):
        with signals.writing(path):
            files.check_destination(path, force)


def make_folder(name: str) -> None:
    try:
        Path(name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else str(error.strerror).lower()
        raise InputError(f"cannot make this folder: {cause}", name) from None


def save(outputs: Sequence[Output], reports: Mapping[str, bytes]) -> tuple[bytes | None, list[str]]:
    """Write every file, or none. Returns what is bound for stdout, and warnings about what was lost."""
    piped, warnings = None, []
    paths = {name: Path(name) for name in (*(out.name for out in outputs), *reports) if name != STREAM}
    with signals.writing(*paths.values()), ExitStack() as stack:
        drafts = {name: stack.enter_context(files.atomic_output(path)) for name, path in paths.items()}
        for output in outputs:
            image, quality = output.result, output.quality
            if output.name == STREAM:
                piped, losses = files.encode_image(image, image.format, quality=quality)
            else:
                with _named(output.name):
                    losses = files.write_draft(
                        drafts[output.name], paths[output.name], image, image.format, quality
                    )
            warnings += [loss for loss in losses if loss not in warnings]
        for name, content in reports.items():
            with writing_to(paths[name]):
                drafts[name].write_bytes(content)
        signals.check_cancelled()  # the last moment at which the earlier files can stay
    return piped, warnings


@contextmanager
def _named(name: str) -> Iterator[None]:
    """Report a failure to write a draft under the name that the user gave."""
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, name) from None
