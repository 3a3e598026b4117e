"""Mehrotra's predictor and corrector, with Gondzio's centring (1996), along the central path of a Program."""

from __future__ import annotations

import math

import numpy as np

from tvcli.core.arrays import Array, norm
from tvcli.records import record
from tvcli.solvers.socp.costs import Moves, Targets
from tvcli.solvers.socp.newton import NewtonSystem
from tvcli.solvers.socp.program import Program

_TO_BOUNDARY = 0.99
_MOST_CENTRINGS, _LONG_ENOUGH, _HOPED_GAIN = 2, 0.8, 0.3
_MOST_REFINEMENTS, _NEGLIGIBLE = 2, 1e-9


@record
class _Direction:
    dx: Array
    moves: Moves
    longest_step: float


class Path:
    """A point inside the cones. The linear equations need not hold there; each step draws it towards them."""

    def __init__(self, program: Program) -> None:
        self.program, self.x = program, program.start.copy()
        self._system = NewtonSystem(program)
        for part in program.parts:
            part.cost.start(part.field(self.x), program.centre)
        self._pairs = [pair for part in program.parts for pair in part.cost.pairs]
        self._measure()
        self.last_move, self.last_gap = np.zeros_like(self.x), math.inf

    def _measure(self) -> None:
        program = self.program
        self._fields = {part: part.field(self.x) for part in program.parts}
        self.duals = [part.cost.dual(a) for part, a in self._fields.items()]
        self.gap = sum(part.cost.gap(a) for part, a in self._fields.items())
        self.residual = self._forces(self.x, self.duals) - program.pull

    def _forces(self, x: Array, duals: list[Array]) -> Array:
        program = self.program
        total = np.zeros_like(x) if program.coupling is None else program.coupling @ x
        for part, p in zip(program.parts, duals, strict=True):
            total += part.force(p)
        return total

    def advance(self) -> None:
        """One iteration. Raises ArithmeticError once rounding rules out another."""
        with np.errstate(all="raise", under="ignore"):
            for part, a in self._fields.items():
                part.cost.linearise(a)
            self._system.factorise()
            predicted = self._direction({pair: pair.target(0.0, None) for pair in self._pairs})
            mean_gap = sum(pair.gap for pair in self._pairs) / sum(pair.degree for pair in self._pairs)
            centre = (1 - min(predicted.longest_step, 1)) ** 3 * mean_gap
            direction = self._corrected(predicted, centre)
            step = min(_TO_BOUNDARY * direction.longest_step, 1.0)
            self.last_move, self.last_gap = step * direction.dx, self.gap
            self.x += self.last_move
            for pair, move in direction.moves.items():
                pair.advance(move, step)
            self._measure()
        if not math.isfinite(self.gap):
            raise ArithmeticError("the Newton step is not finite")

    def _corrected(self, predicted: _Direction, centre: float) -> _Direction:
        """Add Mehrotra's correction, then Gondzio's, which recentre the few cones that would cut the step short."""
        targets = {pair: pair.target(centre, move) for pair, move in predicted.moves.items()}
        direction = self._direction(targets, _MOST_REFINEMENTS)
        for _ in range(_MOST_CENTRINGS):
            if direction.longest_step > _LONG_ENOUGH:
                break
            hoped = min(direction.longest_step + _HOPED_GAIN, 1.0)
            for pair, move in direction.moves.items():
                targets[pair] += pair.centring(centre, move, hoped)
            centred = self._direction(targets, _MOST_REFINEMENTS)
            if centred.longest_step <= direction.longest_step:
                break
            direction = centred
        return direction

    def _direction(self, targets: Targets, refinements: int = 0) -> _Direction:
        """Solve for a Newton direction, with this many rounds of iterative refinement at most."""
        parts, dx = self.program.parts, np.zeros_like(self.x)
        dps = [part.cost.push(a, targets) for part, a in self._fields.items()]
        defect = self.residual + self._forces(dx, dps)
        negligible = _NEGLIGIBLE * norm(defect)
        for turn in range(1 + refinements):
            if turn and norm(defect := self.residual + self._forces(dx, dps)) <= negligible:
                break
            more = self._system.solve(-defect)
            dx += more
            for part, dp in zip(parts, dps, strict=True):
                dp += part.cost.stiffness.apply(part.change(more))
        moves: Moves = {}
        for (part, a), dp in zip(self._fields.items(), dps, strict=True):
            moves |= part.cost.moves(a, targets, part.change(dx), dp)
        return _Direction(dx, moves, min(pair.longest_step(move) for pair, move in moves.items()))
