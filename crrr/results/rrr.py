"""Results of the regressions that have coefficients: ``rrr`` and ``heterogeneity``."""

from collections.abc import Sequence
from dataclasses import replace

from crrr.fit import Fit
from crrr.inference.estimate import Estimate
from crrr.model import RegressionModel
from crrr.results.common import FitResults
from crrr.results.inference import Inference
from crrr.tables.report import Report


class RRRResults(FitResults):
    """A rank-rank regression, for the whole sample or one subgroup of it.

    ``params`` holds ``"Intercept"``, the parent, any further ranks, and any controls.
    """

    model: RegressionModel


class HeterogeneityResults(Inference):
    """Within-group persistence as a linear function of covariates."""

    def __init__(self, fit: Fit, names: Sequence[str], estimate: Estimate) -> None:
        model = RegressionModel(fit.model.sample, fit.model.omega, list(names))
        super().__init__(model, names, estimate, fit)
        report = Report.of(fit, "ols")
        note = "Intercept is the within-group slope where every term is 0; others add to it."
        self._labelled = replace(
            report,
            kind="heterogeneity",
            names=tuple(names),
            estimate=estimate,
            notes=(note, *report.notes),
        )

    def _source(self) -> Report:
        return self._labelled

    def _report(self, alpha: float) -> Report:
        return self._labelled
