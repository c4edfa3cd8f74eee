"""Is the first stage good enough? A table of checks, and a verdict in words."""

import html
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from crrr._typing import Floats
from crrr.analysis import calibration, headline
from crrr.analysis.weighted_rows import ALL, SIDES, Rows, group_label
from crrr.fit import Fit
from crrr.learners import DCTM, DR, Cells
from crrr.sample import Grouping

# A check fails only if its misfit is both significant and large enough to move `within`.
LEVEL = 0.01
MAX_LEVEL_R2 = 0.02
MAX_SPREAD_R2 = 0.03
MAX_KS = 0.03
# Wide enough for the honest excess of out-of-fold ranks and the shortfall of in-sample ones.
MAX_VARIANCE_GAP = 0.08
MAX_DEBIASING = 0.03
# This many rows measure a share at its threshold to within a tenth of itself.
MAX_ROWS = 30_000
_MIN_ROWS = 20
_SHOWN = 6

_COLUMNS = (
    *("nobs", "mean", "variance", "variance_pvalue", "ks", "ks_pvalue", "chi2", "chi2_pvalue"),
    *("level_r2", "level_pvalue", "spread_r2", "spread_pvalue"),
)
_HEADINGS = {
    "nobs": ("n", "{:,.0f}"),
    "mean": ("mean", "{:.3f}"),
    "variance": ("var", "{:.4f}"),
    "ks": ("KS", "{:.3f}"),
    "ks_pvalue": ("p(KS)", "{:.3f}"),
    "chi2_pvalue": ("p(chi2)", "{:.3f}"),
    "level_r2": ("level", "{:.1%}"),
    "spread_r2": ("spread", "{:.1%}"),
}
_KEY = (
    "Uniform ranks have mean 0.5 and variance 0.0833. Level and spread are the shares of each "
    "that the covariates still predict, and should be near 0%."
)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """Checks of the conditional ranks. Printing it shows the main columns and the verdict.

    Attributes
    ----------
    table : DataFrame
        A row for each ``outcome`` ("child" or "parent") and ``group``. ``mean``, ``variance``,
        ``ks`` and ``chi2`` compare the ranks with the uniform distribution. ``level_r2`` and
        ``spread_r2`` are the shares that the covariates still predict. Each test has a
        ``_pvalue``.
    problems : tuple of str
        The checks that failed, in words.
    verdict : str
        What that means for ``within``, and what to do.
    """

    table: pd.DataFrame
    problems: tuple[str, ...]
    verdict: str

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self.problems

    def _shown(self) -> pd.DataFrame:
        columns = {
            heading: self.table[name].map(layout.format, na_action="ignore").fillna("")
            for name, (heading, layout) in _HEADINGS.items()
        }
        return pd.DataFrame(columns).rename_axis([None, None])

    def __repr__(self) -> str:
        text = (textwrap.fill(paragraph, 78) for paragraph in (_KEY, self.verdict))
        return "\n\n".join([self._shown().to_string(), *text])

    def _repr_html_(self) -> str:
        return f"{self._shown().to_html()}<p>{_KEY}</p><p><b>{html.escape(self.verdict)}</b></p>"


def pit(fit: Fit, side: int, rows: Rows) -> tuple[Floats, Rows]:
    """The learner's ranks, drawn at random within ties, and whose they are: ``rows`` or copies."""
    interval, seed = getattr(fit.splits[0].ranks.plugin, SIDES[side]), fit.conditional_model().seed
    if fit.model.sample.counts is None:
        return calibration.randomise(interval, seed, side)[rows.rows], rows
    copies = rows.thin(MAX_ROWS, seed)
    return calibration.randomise(interval.take(copies.rows), seed, side), copies


def _measure(fit: Fit, rows: Rows) -> list[dict[str, float]]:
    """The checks of the child and of the parent on some rows."""
    size = len(rows) if rows.counts is None else rows.counts.sum()
    if size < _MIN_ROWS:
        return [dict.fromkeys(_COLUMNS, float("nan")) | {"nobs": size}] * 2
    thinned = rows.thin(MAX_ROWS, fit.conditional_model().seed)
    predictor = calibration.Predictor(fit.model.sample.covariates, thinned)
    ranks = fit.splits[0].ranks.plugin
    return [
        {"nobs": size}
        | calibration.uniformity(*pit(fit, side, rows))
        | calibration.predictability(getattr(ranks, name), predictor, thinned)
        for side, name in enumerate(SIDES)
    ]


def _failures(row: dict[str, float], name: str, level: float) -> Iterator[str]:
    if row["level_r2"] > MAX_LEVEL_R2 and row["level_pvalue"] < level:
        yield f"the covariates still predict {row['level_r2']:.0%} of the rank of {name}"
    elif row["spread_r2"] > MAX_SPREAD_R2 and row["spread_pvalue"] < level:
        # Only if the level passes: ranks that are shifted are also far from one half.
        yield f"the spread of the rank of {name} still varies with the covariates"
    excess = 12 * row["variance"] - 1
    if abs(excess) > MAX_VARIANCE_GAP and row["variance_pvalue"] < level:
        width = "narrow" if excess > 0 else "wide"
        yield (
            f"the fitted distributions of {name} are too {width} (the ranks' variance is "
            f"{row['variance']:.3f}, not 0.083)"
        )
    elif row["ks"] > MAX_KS and row["ks_pvalue"] < level:
        yield f"the ranks of {name} are not uniform (KS distance {row['ks']:.2f})"


def _debiasing(fit: Fit) -> Iterator[str]:
    plugin, debiased = headline.estimates(fit).loc[fit.conditional_model().form]
    if abs(debiased - plugin) > max(MAX_DEBIASING, headline.estimate(fit).std_err[1]):
        yield f"debiasing moves within from {plugin:.3f} to {debiased:.3f}"


def _problems(fit: Fit, checks: list[tuple[Any, str, list[dict]]]) -> tuple[str, ...]:
    """``checks`` has the pooled rows first, then each group's label, description and rows."""
    names = [getattr(fit.model.sample, side).name for side in SIDES]
    found: list[str] = []
    failed: set[int] = set()
    for number, (_, where, rows) in enumerate(checks):
        level = LEVEL / (len(checks) - 1) if number else LEVEL
        for side, row in enumerate(rows):
            # Groups add nothing to an outcome that has already failed as a whole.
            failures = [] if side in failed else list(_failures(row, names[side] + where, level))
            found += failures
            if failures and not number:
                failed.add(side)
    return (*found, *_debiasing(fit))


def _advice(fit: Fit) -> str:
    learner = fit.conditional_model().learner
    if isinstance(learner, DR):
        return "Use the default learner, or add the missing curvature and interactions."
    if isinstance(learner, Cells):
        return "Use folds=1, or larger cells."
    if isinstance(learner, DCTM):
        return "Try more folds, fewer covariates, or known interactions as terms of the formula."
    return "Compare it with the default learner, by refit('dctm')."


def _listing(problems: tuple[str, ...], most: int) -> str:
    rest = len(problems) - most
    return "; ".join(problems[:most]) + (f"; and {rest} more" if rest > 0 else "")


def _verdict(fit: Fit, problems: tuple[str, ...]) -> str:
    model, in_sample = fit.conditional_model(), not fit.splits[0].fold.any()
    if problems:
        repaired = model.debias and fit.splits[0].ranks.leverage is not None
        return (
            f"The first stage looks poor: {_listing(problems, _SHOWN)}. Errors in the ranks bias "
            "within: upward if the learner misses something that both generations share, and "
            "otherwise toward zero. between takes up the difference. "
            + "The debiased estimate repairs part of this, but not all. " * repaired
            + _advice(fit)
        )
    if fit.nobs < _MIN_ROWS:
        return f"With fewer than {_MIN_ROWS} rows the first stage cannot be checked."
    if isinstance(model.learner, Cells) and in_sample:
        return (
            "The first stage looks adequate, as it must: exact cells make the ranks uniform in "
            "every cell, so there is no model to check."
        )
    return (
        "The first stage looks adequate: no check finds misfit that is both significant and "
        "large enough to matter."
        + " The ranks are in-sample, which hides overfitting; folds=5 would show it."
        * in_sample
    )


def diagnose(fit: Fit, grouping: Grouping | None) -> Diagnostics:
    """Check the ranks of ``fit``, as a whole and in each group that has rows in it."""
    design = Rows.of(fit)
    checks: list[tuple[Any, str, list[dict]]] = [(ALL, "", _measure(fit, design))]
    if grouping is not None:
        codes = grouping.codes[design.rows]
        for code, level in enumerate(grouping.levels):
            if len(part := design.take(codes == code)):
                where = f" where {grouping.name} is {level}"
                checks.append((group_label(level), where, _measure(fit, part)))
    index = [(side, label) for side in SIDES for label, _, _ in checks]
    table = pd.DataFrame(
        [rows[side] for side in range(2) for _, _, rows in checks],
        index=pd.MultiIndex.from_tuples(index, names=["outcome", "group"]),
        columns=list(_COLUMNS),
    )
    problems = _problems(fit, checks)
    return Diagnostics(table, problems, _verdict(fit, problems))


def first_stage_note(fit: Fit) -> str | None:
    """A sentence for the summary if the first stage looks poor, and otherwise None.

    It applies the rules of ``diagnose`` to at most 30,000 rows.
    """
    model = fit.conditional_model()
    if isinstance(model.learner, Cells) and not fit.splits[0].fold.any():
        return None
    rows = _measure(fit, Rows.of(fit).thin(MAX_ROWS, model.seed))
    if problems := _problems(fit, [(ALL, "", rows)]):
        return (
            f"The first stage looks poor, so within may be biased: {_listing(problems, 2)}. "
            "See diagnose()."
        )
    return None
