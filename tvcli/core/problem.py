"""A problem is a frozen sum of terms, each a simple function of a linear map of the unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from tvcli.core.arrays import Array, Mask, dot, total
from tvcli.core.data_terms import L2, Censored, DataTerm, L1Ball, L2Ball, Poisson
from tvcli.core.forward import ForwardOperator
from tvcli.core.forward.convolution import Blur
from tvcli.core.functions import BoundedRmsLength, FieldCost, Floor, Function, Norm
from tvcli.core.grid import Grid
from tvcli.core.operators import (
    Differences,
    Identity,
    Operator,
    Rotation,
    Transposed,
    channel_weights,
    gradient,
    mix_channels,
)
from tvcli.records import record


@record
class Term:
    """function(sum of operators[j] applied to unknown j). Unknown 0 is the picture; 1 is an auxiliary field."""

    function: Function
    operators: dict[int, Operator]

    def apply(self, unknowns: Sequence[Array], out: Array | None = None) -> Array:
        (first, operator), *others = self.operators.items()
        result = operator.apply(unknowns[first], out)
        for index, operator in others:
            result += operator.apply(unknowns[index])
        return result

    def value(self, unknowns: Sequence[Array]) -> float:
        return self.function.value(self.apply(unknowns))


@record
class Problem:
    """Minimise misfit(forward(u) + G'g) + regulariser(u) + texture(g), which is the energy divided by `lam`."""

    grid: Grid  # of the unknown picture
    misfit: DataTerm
    regulariser: tuple[Term, ...]
    value_range: float  # of the whole picture: constants with a unit scale with it
    lam: float | None = None  # None if constrained
    forward: ForwardOperator | None = None
    texture: FieldCost | None = None
    floor: float | None = None  # of the unknown picture
    burnt: Mask | None = None  # samples that bound the prediction only from below
    rotation: Array | None = None  # from the channels of `floor` and `burnt` to the picture's; orthonormal

    @property
    def data(self) -> Array:
        return self.misfit.data

    @property
    def missing(self) -> Mask | None:
        return self.misfit.missing

    @property
    def delta(self) -> float | None:
        return self.misfit.delta if isinstance(self.misfit, L2Ball) else None

    @property
    def blur(self) -> Blur | None:
        """For the solvers that take no forward operator but a convolution."""
        return self.forward if isinstance(self.forward, Blur) else None

    @property
    def holds_known(self) -> bool:
        """Whether the known samples are fixed, so that only the missing ones move."""
        return self.delta == 0 and self.forward is None and self.texture is None

    @cached_property
    def single_norm(self) -> tuple[Norm, Differences] | None:
        """The regulariser's norm and operator, if it is one norm of the picture's differences."""
        term, *others = self.regulariser
        operator = term.operators[0]
        if others or not isinstance(term.function, Norm) or not isinstance(operator, Differences):
            return None
        return term.function, operator

    @cached_property
    def gradient_weights(self) -> Array | None:
        """Each channel's factor, if the regulariser is one norm of the gradient and only scales the channels."""
        if self.single_norm is None or self.single_norm[1].stencils != gradient(self.grid).stencils:
            return None
        return channel_weights(self.single_norm[1].mix, len(self.data))

    @cached_property
    def texture_gradient(self) -> Differences:
        """The G of a texture G'g: the regulariser's, but alike for every channel, or textures would take on colour."""
        assert self.single_norm is not None
        return replace(self.single_norm[1], mix=None)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The regulariser's, then the data term, then any other. Dual fields come in the same order."""
        prediction: dict[int, Operator] = {0: self.forward or Identity()}
        others = []
        if self.texture is not None:
            prediction[1] = Transposed(self.texture_gradient)
            others.append(Term(self.texture, {1: Identity()}))
        if self._least is not None and (self.forward or self.missing is not None or self.floor is not None):
            turn = Identity() if self.rotation is None else Rotation(self.rotation.T)
            others.append(Term(Floor(self._least), {0: turn}))
        misfit = self.misfit
        if self.burnt is not None:
            misfit = Censored(self.data, self.missing, misfit, self.burnt, self.rotation)
        return (*self.regulariser, Term(misfit, prediction), *others)

    @cached_property
    def _least(self) -> float | None:
        return max(self.floor or 0.0, 0.0) if isinstance(self.misfit, Poisson) else self.floor

    @property
    def data_term(self) -> Term:
        return self.terms[len(self.regulariser)]

    @cached_property
    def primal_terms(self) -> dict[int, int]:
        """For each unknown, the first term that is a function of it alone, with no operator between."""
        first: dict[int, int] = {}
        for index, term in enumerate(self.terms):
            (unknown, operator), *others = term.operators.items()
            if not others and isinstance(operator, Identity):
                first.setdefault(unknown, index)
        return first

    @cached_property
    def has_field(self) -> bool:
        """Whether there is a second unknown, shaped like the first regulariser term's field."""
        return any(1 in term.operators for term in self.terms)

    @property
    def is_gaussian_denoising(self) -> bool:
        """Then it is strongly convex in all its unknowns, and a dual field proves a distance."""
        plain = self.forward is None and self.missing is None and not self.has_field
        return plain and isinstance(self.misfit, (L2, L2Ball))

    def unknowns_from(self, image: Array) -> list[Array]:
        """Fresh unknowns that start at a picture of the frame's size."""
        unknowns = [self.forward.surround(image) if self.forward else image.copy()]
        if self.has_field:
            unknowns.append(np.zeros_like(self.regulariser[0].operators[0].apply(unknowns[0])))
        return unknowns

    def image(self, unknowns: Sequence[Array]) -> Array:
        """Give the result, held above any floor and cropped to the frame. It may be a view of the first unknown."""
        image = unknowns[0]
        if self._least is not None and self.rotation is None:
            image = np.maximum(image, self._least)
        elif self._least is not None and self.rotation is not None:
            image = mix_channels(self.rotation, np.maximum(mix_channels(self.rotation.T, image), self._least))
        return self.forward.visible(image) if self.forward else image

    def matching_lam(self, unknowns: Sequence[Array], duals: Sequence[Array]) -> float | None:
        """The weight at which the penalised problem has this solution: K'(f - K u) = lam G'p."""
        operator = self.data_term.operators[0]
        if self.delta:
            pull = operator.adjoint(self.misfit.residual(operator.apply(unknowns[0])))
            work = dot(pull, pull)
        elif isinstance(self.misfit, L1Ball) and self.forward is None:  # the residual's sign is lam G'p
            pull = self.misfit.residual(unknowns[0])
            work = total(np.abs(pull))
        elif isinstance(self.texture, BoundedRmsLength):  # the field is lam G G'p
            pull, work = self.misfit.residual(unknowns[0]), dot(unknowns[1], unknowns[1])
        else:
            return self.lam
        divergence = sum(
            t.operators[0].adjoint(p)
            for t, p in zip(self.regulariser, duals, strict=False)
            if 0 in t.operators
        )
        agreement = dot(pull, np.asarray(divergence))
        return work / agreement if agreement > 0 else None

    def energy(self, unknowns: Sequence[Array]) -> float:
        """misfit + lam * regulariser, or the regulariser alone if constrained."""
        return (self.lam or 1.0) * sum(term.value(unknowns) for term in self.terms)
