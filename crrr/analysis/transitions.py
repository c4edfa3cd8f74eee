"""Transition matrices: where the children of each class of parents end up."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crrr import _checks
from crrr._typing import Bools, Floats, Ints
from crrr.analysis import edges as slopes_of
from crrr.analysis.edges import Slopes, below, take
from crrr.analysis.rows import Design
from crrr.arrays import Outcome
from crrr.exceptions import InputError
from crrr.ranks.moments import Interval

if TYPE_CHECKING:
    from crrr.results.crrr import CRRRResults

MAX_BINS = 100
_CHUNK_VALUES = 500_000


@dataclass(frozen=True, eq=False, repr=False)
class TransitionMatrix:
    """The child's class (columns) given the parent's (rows), lowest first.

    Attributes
    ----------
    probabilities, std_err : DataFrame
        Each row of ``probabilities`` sums to one. A class with no parents is NaN, and so are the
        standard errors of a class with just one.
    benchmark : Series
        The children's own distribution, which every row would equal under independence.
    deviation, deviation_std_err : DataFrame
        ``probabilities`` less ``benchmark``.
    counts : Series
        The unweighted rows in each class of parents; a shared tie counts in parts.
    classes : str
        What the classes are, in words.
    """

    probabilities: pd.DataFrame
    std_err: pd.DataFrame
    benchmark: pd.Series
    deviation: pd.DataFrame
    deviation_std_err: pd.DataFrame
    counts: pd.Series
    classes: str

    @property
    def relative_deviation(self) -> pd.DataFrame:
        """``deviation`` as a share of ``benchmark``: 1 is twice as likely as by chance."""
        return self.deviation / self.benchmark.where(self.benchmark > 0)

    def __repr__(self) -> str:
        table = self.probabilities.to_string(float_format="{:.3f}".format)
        return f"Transition probabilities by {self.classes}\n{table}"

    def _repr_html_(self) -> str:
        table = self.probabilities.to_html(float_format="{:.3f}".format)
        return f"<p>Transition probabilities by {self.classes}</p>{table}"


def _chunks(design: Design, size: int) -> Iterator[Design]:
    """Whole clusters, about ``size`` rows at a time."""
    order, cuts = np.arange(len(design)), np.arange(0, len(design), size)
    if design.clusters is not None:
        order = np.argsort(design.clusters, kind="stable")
        cuts = np.unique(np.searchsorted(design.clusters[order], design.clusters[order[cuts]]))
    return (design.take(part) for part in np.split(order, cuts[1:]))


@dataclass(frozen=True, eq=False)
class _Table:
    """A cross-tabulation of intervals. ``inside`` picks the rows that count, if not all do."""

    design: Design
    child: Interval
    parent: Interval
    child_edges: Floats
    parent_edges: Floats
    slopes: Slopes | None
    inside: Bools | None = None

    def _cells(self, rows: Ints, corrected: bool) -> Floats:
        """Rows × parent classes × child classes: each row's part in each cell."""
        a = below(take(self.child, rows), self.child_edges)[:, None, :]
        b = below(take(self.parent, rows), self.parent_edges)[:, :, None]
        joint = a * b if self.inside is None else a * b * self.inside[rows, None, None]
        if corrected and self.slopes is not None:
            on_child, on_parent = self.slopes(rows)
            joint -= on_child * (a - self.child_edges)
            joint -= on_parent * (b - self.parent_edges[:, None])
        return np.diff(np.diff(joint, axis=1), axis=2)

    def _parts(self) -> Iterator[Design]:
        return _chunks(
            self.design, _CHUNK_VALUES // self.child_edges.size // self.parent_edges.size
        )

    def totals(self, corrected: bool) -> Floats:
        """The weight in each cell."""
        parts = (np.tensordot(p.weights, self._cells(p.rows, corrected), 1) for p in self._parts())
        return np.sum(list(parts), axis=0)

    def counts(self) -> Floats:
        """The rows in each class of parents."""
        total = np.zeros(len(self.parent_edges))
        for part in self._parts():
            rows = part.rows if self.inside is None else part.rows[self.inside[part.rows]]
            total += below(take(self.parent, rows), self.parent_edges).sum(axis=0)
        return np.diff(total)

    def variances(self, totals: Floats) -> Floats:
        """Those of the probabilities and of the deviations, around the corrected ``totals``."""
        probabilities, benchmark = _ratios(totals)
        in_class = _class_weights(totals)
        squares, units = np.zeros((2, *totals.shape)), 0
        for part in self._parts():
            cells = self._cells(part.rows, True).reshape(len(part), -1)
            cells = part.by_unit(cells * part.weights[:, None]).reshape(-1, *totals.shape)
            of_row = (cells - probabilities * cells.sum(axis=2, keepdims=True)) / in_class
            children = cells.sum(axis=1, keepdims=True)
            of_all = (children - benchmark * children.sum(axis=2, keepdims=True)) / totals.sum()
            squares += [(of_row**2).sum(axis=0), ((of_row - of_all) ** 2).sum(axis=0)]
            units += len(cells)
        return squares * units / (units - 1) if units > 1 else squares * np.nan


def _class_weights(totals: Floats) -> Floats:
    weights = totals.sum(axis=1, keepdims=True)
    return np.where(weights > 1e-9 * totals.sum(), weights, np.nan)


def _ratios(totals: Floats) -> tuple[Floats, Floats]:
    """The probabilities and the benchmark."""
    return totals / _class_weights(totals), totals.sum(axis=0) / totals.sum()


def _rank_edges(bins: Any) -> tuple[Floats, list[Any], str]:
    """The edges, the classes' labels, and a word for a class."""
    if np.ndim(bins) == 0:
        count = _checks.whole_number("bins", bins, 2, MAX_BINS)
        words = {2: "half", 3: "tercile", 4: "quartile", 5: "quintile", 10: "decile"}
        return np.arange(count + 1) / count, list(range(1, count + 1)), words.get(count, "bin")
    edges = np.array([_checks.proportion("An edge of bins", e) for e in np.ravel(bins).tolist()])
    if not 2 < len(edges) <= MAX_BINS + 1 or edges[0] or edges[-1] < 1 or min(np.diff(edges)) <= 0:
        raise InputError(
            f"The edges of bins must rise from 0 to 1 and make 2 to {MAX_BINS} classes, as "
            "[0, 0.5, 0.9, 1] does."
        )
    return edges, [f"{100 * a:g}-{100 * b:g}" for a, b in pairwise(edges)], "percentile"


def _level_labels(outcome: Outcome) -> list[Any]:
    if len(outcome.levels) > MAX_BINS:
        raise InputError(
            f"{outcome.name} has {len(outcome.levels):,} distinct values, and bins='levels' takes "
            f"at most {MAX_BINS}. Give a number of quantile bins, such as bins=10."
        )
    if outcome.labels is not None:
        return [outcome.labels[int(level)] for level in outcome.levels]
    whole = np.array_equal(outcome.levels, outcome.levels.round())
    return [int(level) if whole else float(level) for level in outcome.levels]


def _of_levels(res: "CRRRResults") -> _Table:
    outcomes = res.model.sample.child, res.model.sample.parent
    child, parent = (Interval(o.codes + 0.0, o.codes + 1.0) for o in outcomes)
    child_edges, parent_edges = (np.arange(len(o.levels) + 1.0) for o in outcomes)
    return _Table(Design.of(res), child, parent, child_edges, parent_edges, None)


def _of_marginal_ranks(res: "CRRRResults", edges: Floats) -> _Table:
    sample, ranks, scope = res.model.sample, res.model.marginal, res._scope
    inside = 1.0 if scope is None else scope.astype(float)
    means = slopes_of.local_means((ranks.child, ranks.parent), edges, sample.weights, inside)
    # Rows outside a subgroup move its cells too, by moving the edges.
    whole = Design(np.arange(len(sample)), sample.weights, sample.clusters)
    slopes = means[0], means[1]
    return _Table(whole, ranks.child, ranks.parent, edges, edges, lambda rows: slopes, scope)


def _of_conditional_ranks(res: "CRRRResults", edges: Floats) -> Iterator[_Table]:
    design = Design.of(res)
    for split in res._fit.splits:
        if split.ranks.correlation is None:
            slopes = slopes_of.in_cells(res.model, split, design, edges)
        else:
            slopes = slopes_of.working_copula(res.model, split, edges)
        ranks = split.ranks.plugin
        yield _Table(design, ranks.child, ranks.parent, edges, edges, slopes)


def transition_matrix(res: "CRRRResults", bins: Any, conditional: bool) -> TransitionMatrix:
    """The transition matrix of ``res``; see ``CRRRResults.transition_matrix``."""
    sample, conditional = res.model.sample, _checks.flag("conditional", conditional)
    if isinstance(bins, str):
        if bins != "levels":
            raise InputError(f"bins must be a number, a list of edges or 'levels', not {bins!r}.")
        if conditional:
            raise InputError(
                "Conditional ranks have no levels: the same level is a different rank in each "
                "group. Give a number of bins, or use by(...) for the levels within a subgroup."
            )
        columns, index = _level_labels(sample.child), _level_labels(sample.parent)
        tables, classes = [_of_levels(res)], "level"
    else:
        edges, index, word = _rank_edges(bins)
        columns, classes = index, f"conditional {word}" if conditional else word
        if conditional:
            tables = list(_of_conditional_ranks(res, edges))
        else:
            tables = [_of_marginal_ranks(res, edges)]

    estimates, variances, benchmarks = [], [], []
    for table in tables:
        totals = table.totals(corrected=conditional)
        variances.append(table.variances(totals))
        if conditional and not res.model.debias:
            totals = table.totals(corrected=False)
        # The correction can take a nearly empty cell a little below zero.
        probabilities, benchmark = _ratios(np.maximum(totals, 0))
        estimates.append([probabilities, probabilities - benchmark])
        benchmarks.append(benchmark)
    # Repeats are averaged, because medians cell by cell would not sum to one.
    estimate = np.mean(estimates, axis=0)
    errors = np.sqrt(np.mean(variances, axis=0) + np.var(estimates, axis=0))
    counts = tables[0].counts()
    errors[:, counts < 1 + 1e-6] = np.nan

    parents = pd.Index(index, name=sample.parent.name)
    children = pd.Index(columns, name=sample.child.name)
    return TransitionMatrix(
        probabilities=pd.DataFrame(estimate[0], parents, children),
        std_err=pd.DataFrame(errors[0], parents, children),
        benchmark=pd.Series(np.mean(benchmarks, axis=0), children),
        deviation=pd.DataFrame(estimate[1], parents, children),
        deviation_std_err=pd.DataFrame(errors[1], parents, children),
        counts=pd.Series(counts, parents),
        classes=classes,
    )
