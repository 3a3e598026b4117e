"""What a person sees while waiting: a bar or, in a log, a line now and then, and the questions of --interactive."""

from __future__ import annotations

import os
import sys
import time
from typing import Any

from tvcli.cli import console, signals
from tvcli.cli.console import rounded
from tvcli.report import Observer, Progress

_DELAY = 0.4  # seconds; a run that ends sooner shows no bar, and never imports tqdm
_REFRESH = 0.1
_ENOUGH_TO_TELL = 0.05  # of the work, from which the time left is estimated
_LINE_INTERVAL = 30.0  # seconds between plain lines, when stderr is not a terminal
_LONGEST_TITLE = 20  # leaves room for the bar in 80 columns


class Bar(Observer):
    """Answers an interrupt, and, if shown, reports progress on stderr."""

    def __init__(self, title: str, shown: bool) -> None:
        name = console.printable(os.path.basename(title.rstrip("/")))
        self._title = name if len(name) <= _LONGEST_TITLE else f"...{name[3 - _LONGEST_TITLE :]}"
        self._shown, self._plain = shown, not console.on_terminal()
        self._started = time.time()
        self._due = time.monotonic() + (_LINE_INTERVAL if self._plain else _DELAY)
        self._share, self._state = 0.0, ""
        self._meter: Any = None

    def check_cancelled(self) -> None:
        signals.check_cancelled()
        if self._shown and time.monotonic() >= self._due:
            with console.lock:
                if self._shown:
                    self._due = time.monotonic() + (_LINE_INTERVAL if self._plain else _REFRESH)
                    self._draw()

    def warn(self, text: str) -> bool:
        console.warn(text)
        return True

    def redraw(self) -> None:
        """Draw the bar again after a message was printed over it."""
        with console.lock:
            if self._shown and self._meter is not None:
                self._draw()

    def close(self) -> None:
        with console.lock:
            self._shown = False
            if self._meter is not None:
                self._meter.close()

    def _time_left(self) -> str:
        left = round((time.time() - self._started) * (1 / self._share - 1))
        return f"{left // 60:02}:{left % 60:02} left"

    def _draw(self) -> None:
        if self._plain:
            state = f", {self._state}" * bool(self._state)
            console.say(f"{self._title}: {self._share:.0%} after {time.time() - self._started:.0f} s{state}")
            return
        if self._meter is None:
            from tqdm import tqdm

            tqdm.monitor_interval = 0
            tqdm.set_lock(console.lock)
            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._meter = tqdm(
                desc=self._title, total=1.0, leave=False, dynamic_ncols=True, bar_format=layout
            )
            self._meter.start_t = self._started
        self._meter.n = self._share
        self._meter.set_postfix_str(self._state)


class SolveBar(Bar):
    """Progress through one input. The solver's figures are shown only for a problem that the user stated."""

    def __init__(self, title: str, shown: bool, figures: bool) -> None:
        super().__init__(title, shown)
        self._figures = figures

    def progress(self, progress: Progress) -> None:
        if self._figures:
            error, target = rounded(progress.certificate.value), rounded(progress.target)
            self._state = f"iteration {progress.iteration}, error {error} of {target} wanted"

    def advance(self, share: float) -> None:
        self._share = share
        if not self._figures and share >= _ENOUGH_TO_TELL:
            self._state = self._time_left()


class BatchBar(Bar):
    """Progress through a batch's files."""

    def __init__(self, title: str, shown: bool, total: int) -> None:
        super().__init__(title, shown)
        self._done, self._total, self._state = 0, total, f"0 of {total} files"

    def count_file(self) -> None:
        with console.lock:
            self._done += 1
            self._share = self._done / self._total
            self._state = f"{self._done} of {self._total} files, {self._time_left()}"
        self.check_cancelled()


class Dialogue(Bar):
    """Asks after each first-stage step whether to stop. A bar would write over the question."""

    def __init__(self, preview: str) -> None:
        super().__init__("", shown=False)
        self._preview = preview
        self._listening = sys.stdin is not None

    def sharp_enough(self, step: int, residual: float, image: Any) -> bool | None:
        while self._listening:
            console.say(
                f"Step {step}, residual {residual:.4g}. Is {self._preview} sharp enough? [y/N] ", end=""
            )
            line = sys.stdin.buffer.readline()
            answer = line.strip().lower()
            if not (line and sys.stdin.isatty()):
                console.say("" if line else "no answer, so tvcli decides")
            self._listening = bool(line)
            if line and answer in (b"", b"n", b"no", b"y", b"yes"):
                return answer.startswith(b"y")
        return None
