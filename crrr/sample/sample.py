"""The checked, encoded data of one fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from crrr._typing import Floats, Ints
from crrr.arrays import Covariates, Outcome
from crrr.sample.grouping import Grouping, build_grouping
from crrr.sample.lookup import Lookup
from crrr.sample.recipe import Recipe
from crrr.sample.regressors import build_regressors, full_rank


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """The rows used, as arrays.

    Attributes
    ----------
    weights
        Positive, with mean 1: the sampling weights times the counts, or all ones.
    counts
        How many independent rows each row stands for, or None.
    clusters
        Codes from 0, or None.
    weights_name, cluster_name
        The column's name; "weights" or "cluster" for an unnamed array; None if not given.
    frame
        The columns that the formula uses, before any transform, under the user's index labels.
        Nullable and Arrow dtypes are made plain, and numbers that came as text are numbers.
    rows
        The positions in the input of the rows used.
    n_missing, n_zero_weight
        The rows dropped. One that has zero weight and a missing value counts as zero weight.
    notes
        The text of each warning that was given about the data.
    """

    formula: str
    child: Outcome
    parent: Outcome
    covariates: Covariates
    weights: Floats
    clusters: Ints | None
    weights_name: str | None
    cluster_name: str | None
    frame: pd.DataFrame
    rows: Ints
    n_input: int
    n_missing: int
    n_zero_weight: int
    notes: tuple[str, ...]
    recipe: Recipe = field(kw_only=True)
    counts: Floats | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<Sample {self.formula!r}: {len(self):,} of {self.n_input:,} rows>"

    def encode(self, newdata: Any) -> Covariates:
        """The covariates of new rows, with the levels, knots and means of the fit."""
        return self.recipe.encode(newdata, self.frame, self.covariates)

    def regressors(
        self, formula: str | None = None, context: Mapping[str, Any] | None = None
    ) -> tuple[Floats, list[str]]:
        """A dense treatment-coded matrix, of full rank beside an intercept, and its column names.

        ``formula`` is a right-hand side such as ``"age + C(race)"``, which must be a function of
        the covariates. None means the covariates themselves. Constant and collinear columns are
        dropped with a warning.
        """
        if formula is None:
            return full_rank(self.covariates, self.recipe.layout)
        return build_regressors(formula, self._lookup(context))

    def grouping(
        self,
        by: str | Sequence[str],
        *,
        of_covariates: bool = True,
        context: Mapping[str, Any] | None = None,
    ) -> Grouping:
        """The groups given by a column, an expression such as ``"age > 26"``, or a list of them.

        With ``of_covariates``, groups that are not a function of the covariates are refused.
        """
        return build_grouping(by, self._lookup(context), of_covariates)

    def _lookup(self, context: Mapping[str, Any] | None) -> Lookup:
        return Lookup(self.frame, self.rows, self.covariates, self.recipe, context)
