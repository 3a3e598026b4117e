"""Showing an observer the whole image, while a solver works on parts of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from tvcli.core.arrays import Array
from tvcli.report import Observer, Progress


class WholeImage(Observer):
    def __init__(self, observer: Observer, whole: Callable[[Array], Array]) -> None:
        """Wrap an observer. `whole` makes the image from the part that is being solved."""
        self._observer, self._whole = observer, whole
        self.every_iteration = observer.every_iteration

    def check_cancelled(self) -> None:
        self._observer.check_cancelled()

    def progress(self, progress: Progress) -> None:
        self._observer.progress(replace(progress, image=lambda: self._whole(progress.image())))
