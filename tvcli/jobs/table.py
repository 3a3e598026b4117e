"""The table of methods. For each group of channels, a job takes the first row that suits and prepares."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from tvcli.core.arrays import Shape
from tvcli.core.model import Model
from tvcli.methods.base import Findings, Method, Prepare, Scale, Stage, Subject
from tvcli.options.declarations import flag_name
from tvcli.options.plan import Plan
from tvcli.report import Notice

_PATCH = 8  # derived: the collaborative filter's patch side, `kernels.collaborative.SIDE`


class Row(NamedTuple):
    name: str  # in reports
    module: str  # in tvcli.methods; its METHOD is the class
    suits: Callable[[Plan, Shape], bool]  # given the frame's shape; reads no pixel, so --dry-run can ask
    solver: tuple[str, str] | None = None  # the algorithm and regulariser to report, if not the plan's
    ignores: Mapping[tuple[str, Any], str] = {}  # stated options that change nothing, with the reason
    may_pass: bool = False  # it may decline an image once it has seen the pixels
    is_rare: bool = False  # it declines most images, so --dry-run names it last

    def names(self, plan: Plan) -> tuple[str, str, str]:
        return self.name, *(self.solver or (plan.solver.algorithm, plan.tv))

    def method(self, plan: Plan, model: Model, scale: Scale) -> Method:
        """Make the method, which has not yet seen the picture."""
        notices = tuple(
            Notice(
                "option-unused",
                f"{flag_name(name)}{f' {value}' * (value is not True)} changed nothing: {why}",
            )
            for (name, value), why in self.ignores.items()
            if getattr(plan.solver, name) == value
        )
        module = importlib.import_module(f"tvcli.methods.{self.module}")
        return module.METHOD(plan, model, scale, Findings(self.names(plan), notices=notices))


def _suits_steered(plan: Plan, frame: Shape) -> bool:
    return plan.tv == "steered"


def _suits_collaborative(plan: Plan, frame: Shape) -> bool:
    return plan.tv == "steered" and not plan.noise.row.robust and not plan.only_fills


def _suits_plug_and_play(plan: Plan, frame: Shape) -> bool:
    others = (
        plan.states("tv", "tol", "max_iter", "chroma") or plan.solver.multiscale or plan.boundary != "free"
    )
    return (
        len(frame) == 2
        and min(frame) >= _PATCH
        and plan.automatic
        and plan.noise.row.quadratic
        and not others
    )


def _suits_fluorescence(plan: Plan) -> bool:
    others = plan.states("tv", "chroma") or plan.solver.multiscale or plan.boundary != "free"
    return plan.automatic and plan.nonnegative is not False and not (others or plan.noise.row.robust)


_NO_COARSE_START = {
    ("multiscale", True): "the collaborative filter needs no coarse start; plain --tv isotropic has one"
}
_SPLINE = ("cholesky", "thin-plate")
TV = Row("tv", "tv", lambda plan, frame: True)
_STEERED = Row("steered", "steered", _suits_steered)
_COLLABORATIVE = Row("collaborative", "collaborative", _suits_collaborative, ignores=_NO_COARSE_START)
_FLUORESCENCE = Row(
    "fluorescence",
    "fluorescence",
    lambda plan, frame: len(frame) == 3 and _suits_fluorescence(plan),
    ("lbfgs", "fluorescence"),
    {("backend", "native"): "the fluorescence model spends its time in FFTs, and has no C kernel of ours"},
    may_pass=True,
)
METHODS = {
    "denoise": (
        _COLLABORATIVE,
        _STEERED,
        TV,
    ),
    "inpaint": (
        Row("exemplar", "exemplar", lambda plan, frame: plan.fill == "texture"),
        _COLLABORATIVE,
        _STEERED,
        TV,
    ),
    "deblur": (
        _FLUORESCENCE,
        _FLUORESCENCE._replace(
            module="fluorescence.stars",
            is_rare=True,
            suits=lambda plan, frame: len(frame) == 2 and _suits_fluorescence(plan),
        ),
        Row("plug-and-play", "plug_and_play", _suits_plug_and_play, ("half-quadratic", "steered")),
        _STEERED,
        TV,
    ),
    "decompose": (
        Row(
            "stripes", "artefacts.stripes", lambda plan, frame: plan.model == "stripes", ("admm", "weighted")
        ),
        Row(
            "pattern", "artefacts.pattern", lambda plan, frame: plan.model == "pattern", ("admm", "weighted")
        ),
        Row("background", "artefacts.ground", lambda plan, frame: plan.model == "background", _SPLINE),
        Row("shading", "artefacts.ground", lambda plan, frame: plan.model == "shading", _SPLINE),
        TV,
    ),
}


def candidates(plan: Plan, frame: Shape) -> list[Row]:
    """List the rows that suit a frame of this shape, up to the first that never declines."""
    rows = [row for row in METHODS[plan.job] if row.suits(plan, frame)]
    return rows[: [row.may_pass for row in rows].index(False) + 1]


def prepare(subject: Subject) -> Method:
    """Pick the method for a group of channels, and let it measure what it needs."""
    methods = (
        row.method(subject.plan, subject.model, subject.scale).prepared(subject)
        for row in candidates(subject.plan, subject.image.shape)
    )
    return next(method for method in methods if method is not None)


def prepare_in_stages(subject: Subject, stages: Mapping[str, bool]) -> Method:
    """Prepare the method inside the wanted stages, the first outermost. Only their modules are imported."""
    wrapped: Prepare = prepare
    for name in reversed([name for name, wanted in stages.items() if wanted]):
        module, function = name.split(".")
        stage: Stage = getattr(importlib.import_module(f"tvcli.stages.{module}"), function)
        wrapped = partial(stage, prepare=wrapped)  # type: ignore[call-arg]
    return wrapped(subject)
