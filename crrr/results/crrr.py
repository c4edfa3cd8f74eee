"""The results of ``crrr``."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crrr import _checks, first_stage, learners
from crrr._typing import Bools, Floats
from crrr.exceptions import InputError
from crrr.fit import Fit
from crrr.inference.estimate import Estimate
from crrr.learners.absent import AbsentLearner, missing_learner
from crrr.model import Model, Split
from crrr.ranks import statistics
from crrr.ranks.moments import FORMS
from crrr.ranks.statistics import DECOMPOSITION, HEADLINE, Statistic, Term, View
from crrr.resampling import bootstrap
from crrr.results import prediction, summary
from crrr.results.groups import Groups, split_into_groups
from crrr.results.inference import RANK_NOISE, Inference, interval_table
from crrr.results.reporting import Reporting
from crrr.results.rrr import HeterogeneityResults

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


def _proportions(name: str, values: Any) -> list[float]:
    checked = [_checks.proportion(name, value) for value in np.ravel(values).tolist()]
    if not checked:
        raise InputError(f"{name} is empty; give numbers from 0 to 1.")
    return checked


class CRRRResults(Inference, Reporting):
    """A decomposition of the rank-rank slope, for the whole sample or one subgroup of it.

    ``params`` is indexed ``total``, ``within`` and ``between``. ``group`` describes the subgroup,
    and is None for the whole sample.
    """

    model: Model
    _noise = RANK_NOISE
    _identities = ((1, -1, -1),)

    def __init__(
        self,
        fit: Fit,
        scope: Bools | None = None,
        group: str | None = None,
        headline: Estimate | None = None,
    ) -> None:
        self._fit, self._scope, self.group = fit, scope, group
        self.model = model = fit.model
        self._headline = headline or self._infer(
            partial(statistics.headline, omega=model.omega, form=model.form, scope=scope)
        )
        super().__init__(model, model.exog_names, self._headline.select(range(3)))

    @classmethod
    def of(cls, model: Model, splits: tuple[Split, ...]) -> "CRRRResults":
        """The results of a fresh fit, or an error if it has no slope."""
        results = cls(Fit(model, splits))
        if not np.isfinite(results._estimate.covariance).all():
            raise InputError(
                f"The slope is undefined: the ranks of {model.sample.parent.name} or "
                f"{model.sample.child.name} do not vary at omega={model.omega:g}."
            )
        return results

    def _at_omega(self, omega: float) -> "CRRRResults":
        # Neither the first stage nor the bootstrap draws depend on ω.
        fit = replace(self._fit, model=replace(self.model, omega=omega))
        return CRRRResults(fit, self._scope, self.group)

    def _subject(self) -> str:
        return self.model.formula + (f" [{self.group}]" if self.group else "")

    def _infer(self, statistic: Statistic) -> Estimate:
        return self._fit.estimate(statistic, pooled=self._scope is None)

    def _values(self, names: tuple[str, ...], omega: float, debias: bool) -> Floats:
        """Functions of the conditional ranks' moments, without inference."""
        views = (self.model.view(split, debias) for split in self._fit.splits)
        ranks = (replace(view.conditional, orthogonal=None) for view in views)
        return np.median(
            [[t.value for t in r.terms(names, omega, self._scope)] for r in ranks], axis=0
        )

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self.model.sample) if self._scope is None else int(self._scope.sum())

    @property
    def ranks(self) -> pd.DataFrame:
        """The ranks of the rows used, on their own index.

        ``child`` and ``parent`` are the learner's conditional ranks, out of fold where there are
        folds; their slope is the plug-in estimate. With ``repeats`` they are the first split's.
        """
        split, marginal, omega = self._fit.splits[0], self.model.marginal, self.model.omega
        columns = {
            "child": split.ranks.plugin.child.rank(omega),
            "parent": split.ranks.plugin.parent.rank(omega),
            "child_marginal": marginal.child.rank(omega),
            "parent_marginal": marginal.parent.rank(omega),
            "fold": split.fold.astype(np.int64),
        }
        frame = pd.DataFrame(columns, index=self.model.sample.frame.index)
        return frame if self._scope is None else frame[self._scope]

    @property
    def estimates(self) -> pd.DataFrame:
        """``within`` in every form (rows), as ``plugin`` and ``debiased`` (columns)."""
        kinds = {"plugin": False, "debiased": True}
        columns = {name: self._values(FORMS, self.model.omega, d) for name, d in kinds.items()}
        return pd.DataFrame(columns, index=list(FORMS))

    @property
    def draws(self) -> pd.DataFrame | None:
        """After ``bootstrap``, a row for each draw: the decomposition and the three forms."""
        draws = self._headline.draws
        return None if draws is None else pd.DataFrame(draws, columns=list(HEADLINE), copy=True)

    @property
    def failed_draws(self) -> dict[int, str]:
        """The bootstrap draws that failed, each with its reason."""
        return {} if self._fit.bootstrap is None else dict(self._fit.bootstrap.failures)

    def decomposition(self, alpha: float = 0.05) -> pd.DataFrame:
        """``total``, ``within``, ``between`` and ``within_share``, with 1 − ``alpha`` intervals.

        The share is a ratio, so its interval means little unless ``total`` is far from zero.
        """
        return interval_table(self._headline.select(range(4)), list(DECOMPOSITION), alpha)

    def forms(self, alpha: float = 0.05) -> pd.DataFrame:
        """``within`` as slope, correlation and scaled covariance, each with its interval."""
        return interval_table(self._headline.select(range(4, 7)), list(FORMS), alpha)

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The table of results, with ``as_text``, ``as_latex``, ``as_html`` and ``as_csv``."""
        return summary.of_crrr(self, alpha)

    def save(self, path: str | PathLike[str]) -> None:
        """Write these results to one file for ``crrr.load``, replacing any file of that name.

        The file holds no pickle and no code. It does hold row-level data: the formula's columns,
        the weights and the index of every row used, also when the results are a subgroup's.

        Examples
        --------
        >>> import crrr, tempfile
        >>> galton = crrr.datasets.load_galton()
        >>> res = crrr.crrr("childHeight ~ father | gender", galton, learner="cells")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(f"{folder}/galton.crrr")
        ...     crrr.load(f"{folder}/galton.crrr").params.equals(res.params)
        True
        """
        from crrr.storage import save

        save(self, path)

    def predict_cdf(self, newdata: Any, at: Any, outcome: str = "child") -> Floats:
        """P(outcome ≤ ``at``) given each row of ``newdata``, as an array of rows × points.

        ``at`` is on the scale that the formula gives the outcome, or holds its labels. The fitted
        distributions of all folds are averaged.
        """
        return prediction.predict_cdf(self._fit, newdata, at, outcome)

    def omega_curve(self, grid: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """The estimates at each ω of ``grid`` (0, 0.05, ..., 1 by default), with no refit.

        ``total`` and ``within`` are in the form of the fit. ``corr`` is the correlation of the
        conditional ranks and ``sd_ratio`` the child's standard deviation over the parent's; their
        product is the slope. Each has a column ``_se``, and the first two also ``_low`` and
        ``_high``, the ends of the pointwise 1 − ``alpha`` interval.
        """
        omegas = _proportions("grid", np.arange(21) / 20 if grid is None else grid)
        form, scope = self.model.form, self._scope

        def statistic(view: View, omega: float) -> Iterator[Term]:
            yield from view.marginal.terms([form], omega, scope)
            yield from view.conditional.terms([form, "corr", "sd_ratio"], omega, scope)

        names, rows = ["total", "within", "corr", "sd_ratio"], []
        for omega in omegas:
            table = interval_table(self._infer(partial(statistic, omega=omega)), names, alpha)
            suffixes = {"estimate": "", "std_err": "_se", "ci_low": "_low", "ci_high": "_high"}
            rows.append(
                {
                    name + end: table.at[name, column]
                    for name in names
                    for column, end in suffixes.items()
                }
            )
        order = [f"{name}{end}" for name in names for end in ("", "_se")]
        order += [f"{name}_{end}" for name in names[:2] for end in ("low", "high")]
        return pd.DataFrame(rows, index=pd.Index(omegas, name="omega"))[order]

    def by(self, expr: Any) -> Groups:
        """The decomposition in each subgroup, from the pooled ranks.

        ``expr`` is a column, a list of columns, or an expression such as ``"age > 26"``. It must
        be a function of the covariates. A group's ``total`` is its slope in ranks of the whole
        sample, which is not the slope from ranking the group by itself.

        Examples
        --------
        >>> import crrr
        >>> galton = crrr.datasets.load_galton()
        >>> res = crrr.crrr("childHeight ~ father | gender", galton, learner="cells")
        >>> groups = res.by("gender")
        >>> list(groups), groups["male"].nobs
        (['female', 'male'], 481)
        """
        return split_into_groups(
            self, self.model.sample.grouping(expr, context=_checks.caller_variables())
        )

    def bootstrap(
        self,
        reps: int = 500,
        *,
        scheme: str = "multinomial",
        refit: str = "warm",
        seed: int = 0,
        n_jobs: int | None = None,
        checkpoint: str | PathLike[str] | None = None,
        progress: bool | None = None,
    ) -> "CRRRResults":
        """New results with the same estimates, and inference from the exchangeable bootstrap.

        Weights are drawn by cluster and multiply the sampling weights; the folds stay fixed.
        Standard errors come from the interquartile range of the draws, and intervals are
        symmetric. They carry over to ``by``, ``omega_curve``, ``heterogeneity`` and
        ``expected_rank``.

        Parameters
        ----------
        reps : int
            The number of draws. Any that fail are listed in ``failed_draws``.
        scheme : {"multinomial", "exponential", "wild"}
        refit : {"warm", "full", "none"}
            Continue from the fitted networks, retrain from scratch as the paper does, or only
            reweight the influence function. Learners without networks refit in full for "warm".
        seed : int
        n_jobs : int, optional
            joblib's workers. By default networks use every core, up to eight, or whatever
            ``joblib.parallel_config`` has set. It does not change the draws.
        checkpoint : path, optional
            A file that keeps finished draws. The same call resumes from it, also with more reps.
        progress : bool, optional
        """
        fit = self._fit
        if isinstance(fit.model.learner, AbsentLearner) and refit != "none":
            raise missing_learner(fit.model.learner.name, "The bootstrap", ", or use refit='none'")
        drawn = bootstrap.run(
            fit.model,
            fit.splits,
            reps=reps,
            scheme=scheme,
            refit=refit,
            seed=seed,
            n_jobs=n_jobs,
            checkpoint=checkpoint,
            progress=progress,
        )
        return CRRRResults(replace(fit, bootstrap=drawn), self._scope, self.group)

    def heterogeneity(self, formula: str) -> HeterogeneityResults:
        """The linear projection of within-group persistence on functions of the covariates.

        ``formula`` is a right-hand side such as ``"age + C(race)"``. The coefficients are those on
        V·z in the regression of U on z and V·z, so dummies reproduce the slopes of ``by``.
        """
        if self._scope is not None:
            raise InputError("Call heterogeneity on the whole sample, with the group as a term.")
        columns, names = self.model.sample.regressors(formula, _checks.caller_variables())
        centre, scale = columns.mean(axis=0), columns.std(axis=0)
        design = np.column_stack([np.ones(len(columns)), (columns - centre) / scale])
        back = np.diag(1 / np.append(1, scale))
        back[0, 1:] = -centre / scale
        estimate = self._fit.estimate(
            lambda view: statistics.persistence(view.conditional, design, self.model.omega)
        )
        return HeterogeneityResults(self._fit, ["Intercept", *names], estimate.combine(back))

    def expected_rank(
        self, at: Any = 0.25, conditional: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The child's rank on the regression line at the parent rank ``at``, a number or several.

        At 0.25 on marginal ranks this is the usual measure of absolute upward mobility. The frame
        has a row for each ``at`` and the columns of ``decomposition``.
        """
        points, conditional = _proportions("at", at), _checks.flag("conditional", conditional)

        def statistic(view: View) -> Iterator[Term]:
            ranks = view.conditional if conditional else view.marginal
            for point in points:
                yield from ranks.terms(["fitted"], self.model.omega, self._scope, point)

        return interval_table(self._infer(statistic), pd.Index(points, name="parent_rank"), alpha)

    def refit(
        self, learner: Any, *, n_jobs: int | None = None, progress: bool | None = None
    ) -> "CRRRResults":
        """The same fit with another learner, on the same rows and folds."""
        model = replace(self.model, learner=learners.resolve(learner))
        splits = first_stage.fit(
            model, [split.fold for split in self._fit.splits], n_jobs, progress
        )
        whole = CRRRResults.of(model, splits)
        return whole if self._scope is None else CRRRResults(whole._fit, self._scope, self.group)
