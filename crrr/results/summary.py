"""What summaries say. ``crrr.tables`` renders it."""

from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from crrr.fit import Fit
from crrr.results import facts
from crrr.results.inference import RANK_NOISE, Inference, interval_table
from crrr.tables.table import Facts, Own, Row, Table, number

if TYPE_CHECKING:
    from crrr.results.crrr import CRRRResults
    from crrr.results.groups import Groups
    from crrr.tables.statsmodels_compat import Summary

POOLED_RANKS = "Subgroups keep the ranks of the whole sample."
_DIGITS = 4
# Below this many standard errors from zero, a ratio's interval is far from symmetric.
_CLEAR_OF_ZERO = 4


def level_label(level: Hashable) -> str:
    """The level of a group, or its levels of several variables, as text."""
    return ", ".join(map(str, level)) if isinstance(level, tuple) else str(level)


def listing(levels: Sequence[Hashable]) -> str:
    """The first few of ``levels``, for a sentence."""
    more = f" and {len(levels) - 8} more" if len(levels) > 8 else ""
    return ", ".join(map(str, levels[:8])) + more


def _rows(table: pd.DataFrame, in_ranks: bool = True, indent: int = 0) -> list[Row]:
    """An ``interval_table`` as rows. Other coefficients than those ``in_ranks`` have any scale."""
    z = table["estimate"] / table["std_err"].where(table["std_err"] > RANK_NOISE * in_ranks)
    rows = []
    for (name, *values), ratio in zip(table.itertuples(), z, strict=True):
        coef, std_err, low, high = (number(value, _DIGITS, not in_ranks) for value in values)
        test = number(ratio, 2), number(2 * special.ndtr(-abs(ratio)), 3)
        rows.append(Row(name, (coef, std_err, *test, low, high), indent))
    return rows


def _assemble(
    title: str, about: Facts, rows: list[Row], notes: list[str], alpha: float
) -> "Summary":
    from crrr.tables.statsmodels_compat import Summary

    columns = ("coef", "std err", "z", "P>|z|", f"[{alpha / 2:.4g}", f"{1 - alpha / 2:.8g}]")
    return Summary(title, about, Table(tuple(rows), columns), notes)


def _over_omega(res: "CRRRResults", alpha: float) -> list[float] | None:
    """``within`` at ω = 0, ½ and 1, if some ω takes it out of its interval."""
    model = res.model
    if len(res._fit.splits[0].ranks.debiased.table) == 1:
        return None
    values = [res._values((model.form,), omega, model.debias)[0] for omega in np.linspace(0, 1, 5)]
    low, high = res.conf_int(alpha).loc["within"]
    moves = any(value < low - RANK_NOISE or value > high + RANK_NOISE for value in values)
    return values[::2] if moves else None


def _closing_notes(res: "CRRRResults") -> Iterator[str]:
    """Warnings about the first stage and the data, which a saved table should carry with it."""
    from crrr.analysis import first_stage_note

    if note := first_stage_note(res):
        yield note
    yield from res.model.sample.notes


def _decomposition_notes(res: "CRRRResults", alpha: float) -> Iterator[str]:
    plugin, debiased = (number(value, _DIGITS) for value in res.estimates.loc[res.model.form])
    yield "total is in marginal ranks, within in conditional ranks; between is the gap."
    yield f"within: plug-in {plugin}, debiased {debiased}."
    if res.params.isna().any():
        yield "nan marks an estimate that is undefined, because the ranks do not vary."
    if abs(res.tvalues["total"]) < _CLEAR_OF_ZERO:
        yield "total is too near zero for within_share and its interval to be reliable."
    elif res.params["within"] * res.params["between"] < -RANK_NOISE:
        yield "within and between have opposite signs, so within_share is outside 0 to 1."
    if values := _over_omega(res, alpha):
        low, middle, high = (number(value, 3) for value in values)
        yield (
            f"The ranking of ties moves within beyond its interval: it is {low}, {middle} and "
            f"{high} at omega = 0, 0.5 and 1. See omega_curve()."
        )
    if (drawn := res._fit.bootstrap) is not None and res.draws is not None:
        yield "Intervals are from quantiles of the draws; p-values are normal."
        if lost := len(drawn.numbers) - len(res.draws):
            yield f"In {lost} of the draws an estimate was undefined. Inference rests on the rest."


def _subgroup(res: "CRRRResults") -> Facts:
    return [("Subgroup", f"{res.group} ({res.nobs:,} rows, pooled ranks)")] if res.group else []


def of_crrr(res: "CRRRResults", alpha: float) -> "Summary":
    """The summary of a decomposition."""
    rows = _rows(res.decomposition(alpha))
    about = facts.of_fit(res._fit, res.model.form) + _subgroup(res)
    notes = [*_decomposition_notes(res, alpha), *_closing_notes(res)]
    return _assemble("Conditional Rank-Rank Regression", about, rows, notes, alpha)


def _coefficients(res: Inference, alpha: float) -> list[Row]:
    return _rows(interval_table(res._estimate, res._names, alpha), in_ranks=False)


def of_rrr(res: Inference, alpha: float) -> "Summary":
    """The summary of a regression on marginal ranks."""
    sample = res.model.sample
    about = [*facts.of_sample(sample, res.model.omega), ("Std. errors", facts.errors(sample))]
    notes = ["Child and parent enter as marginal ranks, from 0 to 1."]
    if len(res.params) > 2:
        notes.append(
            "With controls (RRRX) the slope is no rank correlation, and neither the total nor "
            "the within-group persistence. See crrr()."
        )
    rows = _coefficients(res, alpha)
    return _assemble("Rank-Rank Regression", about, rows, [*notes, *sample.notes], alpha)


def of_heterogeneity(res: Inference, fit: Fit, alpha: float) -> "Summary":
    """The summary of a projection of persistence on covariates."""
    note = "Intercept is the within-group slope where every term is 0; others add to it."
    return _assemble(
        "Heterogeneity of Within-Group Persistence",
        facts.of_fit(fit, "ols"),
        _coefficients(res, alpha),
        [note, *fit.model.sample.notes],
        alpha,
    )


def _group_notes(groups: "Groups", alpha: float) -> Iterator[str]:
    if sum(res.bse["within"] > RANK_NOISE for res in groups.values()) > 1:
        test = groups.test_equal()
        yield (
            f"Test that within is the same in all groups: chi2({test.df_denom}) = "
            f"{test.statistic:.2f}, p = {test.pvalue:.3f}."
        )
    yield POOLED_RANKS
    yield from groups._cautions()
    if moved := [level for level, res in groups.items() if _over_omega(res, alpha)]:
        yield (
            f"The ranking of ties moves within beyond its interval where {groups.name} is "
            f"{listing(moved)}. See each group's omega_curve()."
        )


def of_groups(groups: "Groups", alpha: float) -> "Summary":
    """The summary of subgroups."""
    pooled, rows = groups.pooled, []
    for level, res in groups.items():
        rows.append(Row(f"{groups.name}: {level_label(level)} (n = {res.nobs:,})"))
        rows += _rows(res.decomposition(alpha).iloc[:3], indent=1)
    about = facts.of_fit(pooled._fit, pooled.model.form) + _subgroup(pooled)
    return _assemble(
        "Conditional Rank-Rank Regression by Group",
        [*about, ("Groups", groups.name)],
        rows,
        [*_group_notes(groups, alpha), *_closing_notes(pooled)],
        alpha,
    )


def at_a_glance(groups: "Groups") -> Table:
    """A row for each group, from what is already computed."""
    rows = []
    for level, res in groups.items():
        cells = (
            Own(f"{number(value, 3)} ({number(std_err, 3)})")
            for value, std_err in zip(res.params, res.bse, strict=True)
        )
        rows.append(Row(level_label(level), (*cells, Own(f"{res.nobs:,}"))))
    return Table(tuple(rows), (*groups.pooled.params.index, "N"))
