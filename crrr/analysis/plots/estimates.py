"""Figures of the estimates and their uncertainty."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from crrr import _checks
from crrr.analysis.plots import canvas
from crrr.analysis.plots.canvas import REFERENCE, TRUTH, text
from crrr.exceptions import InputError
from crrr.ranks.statistics import DECOMPOSITION, HEADLINE
from crrr.results.groups import Groups, split_into_groups
from crrr.sample.formula.parser import variables_of

if TYPE_CHECKING:
    from crrr.results.crrr import CRRRResults

_FORMS = {"ols": "slope", "corr": "correlation", "cov": "covariance × 12"}
_FEW_LEVELS = 12


def _measure(res: "CRRRResults") -> str:
    return f"Rank-rank {_FORMS[res.model.form]}"


def _pair(res: "CRRRResults") -> str:
    return text(f"{res.model.sample.child.name} on {res.model.sample.parent.name}")


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def _intervals(ax: Axes, table: pd.DataFrame, y: Any, number: int, label: str | None) -> None:
    """The rows of a ``decomposition`` as points with whiskers."""
    whiskers = [table["estimate"] - table["ci_low"], table["ci_high"] - table["estimate"]]
    style: dict[str, Any] = canvas.point(number) | {
        "linestyle": "none",
        "capsize": 3,
        "label": label,
    }
    ax.errorbar(table["estimate"].to_numpy(), y, xerr=np.array(whiskers), **style)


def decomposition(
    res: "CRRRResults", ax: Any, *, others: Any = None, label: Any = None, alpha: float = 0.05
) -> Any:
    """Total, within and between, with their intervals."""
    tables = [(name, fit.decomposition(alpha)[:3]) for name, fit in canvas.fits(res, label, others)]
    (ax,) = canvas.panels(ax, 1, (5.6, 2.2 + 0.5 * len(tables)))
    for number, (name, table) in enumerate(tables):
        y = np.arange(3) + 0.8 * ((number + 0.5) / len(tables) - 0.5)
        _intervals(ax, table, y, number, name)
        for value, end, height in zip(table["estimate"], table["ci_high"], y, strict=True):
            offset = {"xytext": (6, 0), "textcoords": "offset points"}
            ax.annotate(f"{value:.3f}", (end, height), va="center", fontsize="small", **offset)
    ax.axvline(0, **REFERENCE)
    ax.margins(x=0.15)
    ax.set_yticks(range(3), ["Total", "Within groups", "Between groups"])
    ax.set(ylim=(2.5, -0.5), xlabel=f"{_measure(res)}, with {_level(alpha)} interval")
    ax.set_title(_pair(res))
    if len(tables) == 1:
        return canvas.finish([ax], res)
    canvas.legend(ax, **canvas.BESIDE)
    return ax


def omega(
    res: "CRRRResults",
    ax: Any,
    *,
    grid: Any = None,
    others: Any = None,
    label: Any = None,
    truth: Any = None,
    alpha: float = 0.05,
) -> Any:
    """Within against ω with its pointwise band, beside total or beside other fits."""
    truth = canvas.known_truth(truth, "truth", "omega")
    named = canvas.fits(res, label, others)
    curves = [(name, fit.omega_curve(grid, alpha).sort_index(), "within") for name, fit in named]
    own = curves[0][1]
    alone = len(named) == 1 and label is None
    if alone:
        curves = [("Within groups", own, "within"), ("Total", own, "total")]
    (ax,) = canvas.panels(ax, 1, (5.2, 3.8))
    # Counting what is there lets several calls share one axes.
    for number, (name, curve, term) in enumerate(curves, start=len(ax.collections)):
        low, high = curve[f"{term}_low"], curve[f"{term}_high"]
        ax.fill_between(curve.index, low, high, color=canvas.colour(number), alpha=0.18, lw=0)
        ax.plot(curve.index, curve[term], label=name, **canvas.line(number))
    if truth is not None:
        ax.plot(own.index, [truth(value) for value in own.index], label="True within", **TRUTH)
    measure = _measure(res) if alone else f"Within-group {_FORMS[res.model.form]}"
    ax.set_xlabel("ω (a tie is ranked at its bottom for 0, its top for 1)")
    ax.set(ylabel=f"{measure}, {_level(alpha)} band", title=_pair(res))
    canvas.legend(ax)
    return canvas.finish([ax], res) if alone else ax


def _discrete_covariates(res: "CRRRResults") -> list[str]:
    sample = res.model.sample
    frame = sample.frame if res._scope is None else sample.frame[res._scope]
    variables = variables_of(sample.recipe.terms(sample.frame))
    plain = [v for v in variables if v.column or v.name in sample.covariates.factor_names]
    names = [
        variable.column or variable.source
        for variable in plain
        if 1 < len(frame[list(variable.columns)].drop_duplicates()) <= _FEW_LEVELS
    ]
    if not names:
        raise InputError(
            f"No covariate has from 2 to {_FEW_LEVELS} values, so say what the groups are, as in "
            "plot('groups', by='age > 26')."
        )
    return names


def groups(
    res: "CRRRResults",
    ax: Any,
    context: Mapping[str, Any],
    *,
    by: Any = None,
    term: str = "within",
    alpha: float = 0.05,
) -> Any:
    """One term in each subgroup, a block for each entry of ``by``, against the pooled estimate."""
    _checks.one_of("term", term, DECOMPOSITION)
    entries = _discrete_covariates(res) if by is None else by
    rows, names, heights = [res.decomposition(alpha).loc[term]], [f"All (n = {res.nobs:,})"], [0.0]
    for entry in entries if isinstance(entries, list | tuple) and entries else [entries]:
        if not isinstance(entry, Groups):
            entry = split_into_groups(res, res.model.sample.grouping(entry, context=context))
        elif entry.pooled._fit is not res._fit:
            raise InputError("by holds the groups of other results. Make them with this by().")
        start = heights[-1] + 1.6
        for k, (level, group) in enumerate(entry.items()):
            shown = ", ".join(map(str, level)) if isinstance(level, tuple) else level
            rows.append(group.decomposition(alpha).loc[term])
            names.append(text(f"{entry.name}: {shown} (n = {group.nobs:,})"))
            heights.append(start + k)
    table = pd.DataFrame(rows)
    (ax,) = canvas.panels(ax, 1, (6.4, 1.4 + 0.27 * heights[-1]))
    _intervals(ax, table[:1], heights[:1], 1, None)
    _intervals(ax, table[1:], heights[1:], 0, None)
    ax.axvline(rows[0]["estimate"], **REFERENCE)
    ax.set_yticks(heights, names)
    ax.set(ylim=(heights[-1] + 0.8, -0.8), xlabel=f"{term}, with {_level(alpha)} interval")
    ax.set_title(_pair(res))
    return canvas.finish([ax], res)


def bootstrap(
    res: "CRRRResults", ax: Any, *, term: str = "within", bins: int = 25, alpha: float = 0.05
) -> Any:
    """A histogram of the draws, with the estimate and its interval."""
    position = HEADLINE.index(_checks.one_of("term", term, HEADLINE))
    bins = _checks.whole_number("bins", bins, 1)
    if (draws := res.draws) is None:
        raise InputError(
            "These results have no bootstrap draws. bootstrap() returns new results that do: "
            "res.bootstrap().plot('bootstrap')."
        )
    row = pd.concat([res.decomposition(alpha), res.forms(alpha)]).iloc[position]
    if not np.isfinite(row["estimate"]):
        raise InputError(f"{term} is undefined here, so it has no draws. Merge small groups.")
    (ax,) = canvas.panels(ax, 1, (5.2, 3.6))
    ax.hist(draws[term], bins, color=canvas.colour(0), alpha=0.45, edgecolor="white")
    ax.axvline(row["estimate"], color="black", label=f"Estimate {row['estimate']:.3f}")
    for end, name in (("ci_low", f"{_level(alpha)} interval"), ("ci_high", None)):
        ax.axvline(row[end], color="black", linestyle="--", linewidth=1, label=name)
    ax.set(xlabel=f"{term}, in {len(draws):,} bootstrap draws", ylabel="Draws", title=_pair(res))
    canvas.legend(ax, **canvas.BESIDE)
    return canvas.finish([ax], res)
