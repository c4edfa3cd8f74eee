"""A fitted model, and the one way in which a statistic of it gets its inference."""

from dataclasses import dataclass

import numpy as np

from crrr.exceptions import InferenceWarning, InputError, warn
from crrr.inference import estimate as variance
from crrr.inference.estimate import Estimate
from crrr.learners.absent import AbsentLearner, missing_learner
from crrr.model import Model, Split
from crrr.ranks.statistics import Statistic
from crrr.resampling.bootstrap import MIN_DRAWS, Bootstrap


@dataclass(frozen=True, eq=False)
class Fit:
    """The model, its splits and, after ``bootstrap``, the draws."""

    model: Model
    splits: tuple[Split, ...]
    bootstrap: Bootstrap | None = None

    def estimate(self, statistic: Statistic, pooled: bool = False) -> Estimate:
        """``statistic`` with its covariance. ``pooled`` says that it needs no subgroup."""
        clusters = self.model.sample.clusters
        views = [self.model.view(split) for split in self.splits]
        linearised = [variance.by_unit(statistic(view), clusters) for view in views]
        estimate = variance.analytic(linearised)
        if self.bootstrap is None:
            return estimate
        kept = pooled or self.bootstrap.by_cell or self.bootstrap.refit == "none"
        if not kept and isinstance(self.model.learner, AbsentLearner):
            raise missing_learner(self.model.learner.name, "Bootstrapping subgroups of this sample")
        draws = self.bootstrap.evaluate(self.model, self.splits, statistic, linearised, pooled)
        defined = np.isfinite(draws[:, np.isfinite(estimate.values)]).all(axis=1)
        if defined.sum() < MIN_DRAWS:
            raise InputError(
                "Nearly every bootstrap draw leaves a group empty. Merge small groups."
            )
        if not defined.all():
            warn(
                f"In {(~defined).sum()} of {len(draws)} bootstrap draws an estimate is undefined, "
                "because a group was empty or its ranks did not vary. Inference rests on the rest.",
                InferenceWarning,
            )
        return Estimate.from_draws(estimate.values, draws[defined])
