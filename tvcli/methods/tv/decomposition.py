"""The published models that split a picture into cartoon and texture."""

from __future__ import annotations

from dataclasses import replace

from tvcli.estimation.weight.texture_scale import weigh_for_scale
from tvcli.methods.base import Method, Subject
from tvcli.methods.tv import ExactTV
from tvcli.methods.tv.weights import rounded
from tvcli.options import catalog


class Decomposition(ExactTV):
    def prepared(self, subject: Subject) -> Method | None:
        if self.plan.has_number:
            return super().prepared(subject)
        model = weigh_for_scale(self.model, subject.image, self.plan.scale or catalog.DEFAULT_SCALE)
        lam, mu = (
            model.lam and rounded(model.lam, self.lam_unit),
            model.mu and rounded(model.mu, self.scale.factor),
        )
        return self.with_model(replace(model, lam=lam, mu=mu))


METHOD = Decomposition
