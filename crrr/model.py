"""What was asked for, and what fitting it produced."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crrr._typing import Floats, Ints
from crrr.learners.base import Fitted, FoldLearner, Task
from crrr.ranks.crossfit import ConditionalRanks
from crrr.ranks.empirical import Empirical
from crrr.ranks.statistics import Ranks, View
from crrr.sample import Sample


@dataclass(frozen=True, eq=False)
class RankModel:
    """A sample and a rule for ties: the ``model`` of the results of ``rrr``."""

    sample: Sample
    omega: float

    @property
    def formula(self) -> str:
        return self.sample.formula

    @property
    def endog_names(self) -> str:
        """The child's outcome, under the name that statsmodels gives it."""
        return self.sample.child.name

    @cached_property
    def marginal(self) -> Empirical:
        """The marginal ranks."""
        return self.marginal_under(self.sample.weights)

    def marginal_under(self, weights: Floats) -> Empirical:
        """The marginal ranks under other weights."""
        return Empirical.of(self.sample.child.codes, self.sample.parent.codes, weights)


@dataclass(frozen=True, eq=False)
class Split:
    """One partition into folds, with the distributions and ranks fitted on it."""

    fold: Ints
    seed: int
    fitted: Fitted
    ranks: ConditionalRanks


@dataclass(frozen=True, eq=False)
class Model(RankModel):
    """The sample and the settings: the ``model`` of the results of ``crrr``."""

    learner: FoldLearner
    form: str
    debias: bool
    seed: int

    @property
    def exog_names(self) -> list[str]:
        return ["total", "within", "between"]

    def task(self, fold: Ints, seed: int) -> Task:
        """The first stage on these folds."""
        s = self.sample
        outcomes = s.child, s.parent
        return Task(s.covariates, outcomes, s.weights, s.clusters, fold, seed, s.counts)

    def view(self, split: Split, debias: bool | None = None) -> View:
        """The ranks of ``split``, as statistics read them."""
        ranks, weights = split.ranks, self.sample.weights
        point = ranks.debiased if (self.debias if debias is None else debias) else ranks.plugin
        # The refinement spends degrees of freedom, which the influence function does not see.
        spent = 0.0 if ranks.leverage is None or point is ranks.plugin else ranks.leverage
        inflation = 1 / np.sqrt(1 - np.minimum(spent, 0.5))
        return View(
            Ranks(self.marginal, self.marginal, weights),
            Ranks(point, ranks.debiased, weights, inflation),
        )
