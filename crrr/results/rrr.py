"""Results of the regressions that have coefficients: ``rrr`` and ``heterogeneity``."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING

import pandas as pd

from crrr.analysis import regression
from crrr.fit import Fit
from crrr.inference import estimate as variance
from crrr.inference.estimate import Estimate
from crrr.model import RankModel
from crrr.results import summary
from crrr.results.inference import Inference

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, eq=False)
class RegressionModel(RankModel):
    """A ``RankModel`` with the names of the coefficients, which statsmodels' tables read here."""

    exog_names: list[str]


class _Regression(Inference):
    def __init__(self, model: RankModel, names: Sequence[str], estimate: Estimate) -> None:
        super().__init__(RegressionModel(model.sample, model.omega, list(names)), names, estimate)


class RRRResults(_Regression):
    """A rank-rank regression. ``params`` holds ``"Intercept"``, the parent and any controls."""

    @classmethod
    def of(cls, model: RankModel) -> "RRRResults":
        """Run the regression."""
        sample = model.sample
        controls, names = sample.regressors()
        terms = regression.regression(model.marginal, controls, model.omega)
        estimate = variance.analytic([variance.by_unit(terms, sample.clusters)])
        return cls(model, ["Intercept", sample.parent.name, *names], estimate)

    def _at_omega(self, omega: float) -> "RRRResults":
        return self.of(RankModel(self.model.sample, omega))

    @property
    def ranks(self) -> pd.DataFrame:
        """The marginal ranks, ``child_marginal`` and ``parent_marginal``, on the rows used."""
        marginal, omega = self.model.marginal, self.model.omega
        ranks = {
            "child_marginal": marginal.child.rank(omega),
            "parent_marginal": marginal.parent.rank(omega),
        }
        return pd.DataFrame(ranks, index=self.model.sample.frame.index)

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The table of results, with ``as_text``, ``as_latex``, ``as_html`` and ``as_csv``."""
        return summary.of_rrr(self, alpha)

    def save(self, path: str | PathLike[str]) -> None:
        """Write these results to one file for ``crrr.load``. It holds row-level data.

        Examples
        --------
        >>> import crrr, tempfile
        >>> res = crrr.rrr("childHeight ~ father", crrr.datasets.load_galton())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(f"{folder}/galton.crrr")
        ...     crrr.load(f"{folder}/galton.crrr").nobs
        934
        """
        from crrr.storage import save

        save(self, path)


class HeterogeneityResults(_Regression):
    """Within-group persistence as a linear function of covariates."""

    def __init__(self, fit: Fit, names: Sequence[str], estimate: Estimate) -> None:
        super().__init__(fit.model, names, estimate)
        self._fit = fit

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The table of results, with ``as_text``, ``as_latex``, ``as_html`` and ``as_csv``."""
        return summary.of_heterogeneity(self, self._fit, alpha)
