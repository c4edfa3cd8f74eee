"""From fitted distributions to out-of-fold ranks and their debiased moments.

With F_f the distribution fitted for fold f, and f(i) the fold of row i:

1. The plug-in interval of row i is (F⁻, F) = (F_f(i)(y_i− | x_i), F_f(i)(y_i | x_i)), as in
   Algorithm 1 of Wang, Feng and Wang (2026, arXiv 2603.07230).
2. If the learner asks for it, ``refiner.py`` moves each F to Φ((Φ⁻¹(F) − shift_i)·stretch), at the
   row's own outcome and at every mass point.
3. ``copula.py`` fits the correlation ρ(x_i) of the two latent scores, on a subsample.
4. ``hermite.py`` gives the row's contributions to the means of U, V, U², V² and UV. They are kept
   as ω nodes × 5 × rows. With counts, they are those of any one copy of the row.

Exact cells need no copula: ``empirical.py`` replaces steps 2 to 4 by sums over each cell.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crrr._runtime import Runtime
from crrr._typing import Bools, Floats, Ints
from crrr.exceptions import FitError
from crrr.learners import Cells
from crrr.learners.base import Fitted, FoldLearner, Task, mass_points
from crrr.numerics.basis import Basis
from crrr.numerics.copies import every, per_copy, total
from crrr.numerics.partitions import count_units, partition
from crrr.ranks import hermite
from crrr.ranks.copula import correlation_at, fit_departures, fit_dependence
from crrr.ranks.empirical import Empirical, Ordering
from crrr.ranks.moments import OMEGA_NODES, Interval, PlugIn, Tabulated
from crrr.ranks.refine import Adjustment
from crrr.ranks.refiner import BLOCK_ROWS, Additions, Refiner

# The rows of one pass through the corrections.
_CHUNK_ROWS = 5_000
# The copula bears mostly on the standard errors, which need fewer rows than the estimate.
_COPULA_ROWS = 20_000
_COPULA_TERMS = 80


@dataclass(frozen=True, eq=False)
class ConditionalRanks:
    """The learner's ranks, and what inference needs of them.

    ``correlation`` is the working copula's at each row, and None for exact cells. The rest are
    None without a refinement, and all but the first in a fit of format 1: the ``leverage`` of one
    copy of each row in it, its ``additions``, and each outcome's ``adjustments``.
    """

    plugin: PlugIn
    debiased: Tabulated
    correlation: Floats | None
    leverage: Floats | None = None
    additions: Additions | None = None
    adjustments: tuple[Adjustment, ...] | None = None

    @property
    def inflation(self) -> Floats | float:
        """The factor on each row's influence, for the degrees of freedom of the refinement."""
        return 1.0 if self.leverage is None else 1 / np.sqrt(1 - np.minimum(self.leverage, 0.5))

    def unrefined(self) -> "ConditionalRanks":
        """As the learner gave them."""
        return ConditionalRanks(self.plugin, self.debiased, self.correlation)

    def refined(self, rows: Ints | slice = slice(None)) -> PlugIn:
        """The ranks behind the debiased estimate."""
        ranks = self.plugin.take(rows)
        if self.adjustments is None:
            return ranks
        child, parent = (adjustment.take(rows) for adjustment in self.adjustments)
        return PlugIn(child(ranks.child), parent(ranks.parent))


def _bounds(task: Task, fitted: Fitted, side: int, rows: Ints, y: Floats) -> Interval:
    """Out-of-fold F⁻ and F of one outcome at ``y`` (rows × points), as points × rows."""
    out = np.empty((2, *y.shape))
    folds = task.fold[rows]
    for fold in np.unique(folds) if y.size else ():
        here = np.flatnonzero(folds == fold)
        out[:, here] = fitted[side].bounds(int(fold), task.covariates.take(rows[here]), y[here])
    name = task.outcomes[side].name
    if not np.isfinite(out).all():
        raise FitError(f"The fitted distribution of {name} is not finite: the learner diverged.")
    if y.size and (out.min() < -1e-6 or out.max() > 1 + 1e-6 or (out[0] - out[1]).max() > 1e-6):
        raise FitError(f"The fitted distribution of {name} breaks 0 ≤ P(Y < y) ≤ P(Y ≤ y) ≤ 1.")
    np.clip(out, 0, 1, out=out)
    return Interval(np.minimum(out[0], out[1]).T, out[1].T)


def _joined(intervals: Sequence[Interval]) -> Interval:
    return Interval(
        np.hstack([i.lower for i in intervals]), np.hstack([i.upper for i in intervals])
    )


class _Block:
    """Some whole units, with their ranks before and after the refinement."""

    def __init__(
        self,
        task: Task,
        fitted: Fitted,
        rows: Ints,
        refiner: Refiner | None,
        starts: Floats | None = None,
    ) -> None:
        self._task, self._fitted, self.rows, self._refiner = task, fitted, rows, refiner
        self.observed = []
        for side, outcome in enumerate(task.outcomes):
            interval = _bounds(task, fitted, side, rows, outcome.values[rows, None])
            self.observed.append(Interval(interval.lower[0], interval.upper[0]))
        self.leverage: Floats | None = None
        self.adjustments: list[Adjustment] | None = None
        if refiner is not None:
            self.starts = (
                refiner.starts(task, fitted, rows, self.observed) if starts is None else starts
            )

    def refined(self) -> "_Block":
        """Itself, with the adjustments of the refinement if there is one."""
        if self._refiner is not None:
            found = self._refiner(self._task, self.rows, self.observed, self.starts)
            self.adjustments, self.leverage = found
        return self

    def law(self, side: int, part: Ints | slice) -> tuple[Interval, Interval, Bools]:
        """The arguments of ``hermite.Margin`` for some of the rows."""
        task, rows = self._task, self.rows[part]
        observed, points = (
            self.observed[side].take(part),
            mass_points(task, self._fitted, side, rows),
        )
        masses = _bounds(task, self._fitted, side, rows, points)
        if self.adjustments is not None:
            adjust = self.adjustments[side].take(part)
            observed, masses = adjust(observed), adjust(masses)
        return observed, masses, (task.outcomes[side].values[rows, None] == points).any(axis=1)


def _exact(task: Task, fitted: Fitted) -> ConditionalRanks:
    cell = task.covariates.cells()
    child, parent = (Ordering(outcome.codes, cell) for outcome in task.outcomes)
    if task.n_folds == 1:
        intervals = [child.interval(task.weights), parent.interval(task.weights)]
    else:
        # A bootstrap draw can leave out a cluster, and with it every row of a cell.
        drawn, bounds = np.flatnonzero(task.weights), np.zeros((2, 2, len(cell)))
        for side, interval in enumerate(_Block(task, fitted, drawn, None).observed):
            bounds[side][:, drawn] = interval.lower, interval.upper
        intervals = [Interval(*pair) for pair in bounds]
    exact = Empirical((child, parent), intervals[0], intervals[1], task.weights)
    table = np.array([exact.contributions(omega) for omega in OMEGA_NODES])
    return ConditionalRanks(PlugIn(*intervals), Tabulated(table), None)


def _blocks(task: Task) -> list[Ints]:
    """Random sets of whole units, each small enough for one regression.

    A table of counts is divided by covariate cell. A random set of its rows would have lost some
    outcomes of each cell with all their copies, and be far noisier than its counts say.
    """
    n, units = len(task.weights), task.units
    labels = units.labels
    if n > BLOCK_ROWS and units.counts is not None:
        cell = task.covariates.cells()
        merged = cell if labels is None else np.where(units.loose, cell, n + labels)
        labels = np.unique(merged, return_inverse=True)[1]
    count = min(-(-n // BLOCK_ROWS), count_units(n, labels))
    block = partition(n, count, labels, task.random(1))
    return np.split(np.argsort(block, kind="stable"), np.bincount(block).cumsum()[:-1])


def _copula_rows(n: int, counts: Floats | None) -> tuple[Ints, Floats]:
    """Which of ``n`` rows the copula is fitted on, and how many copies of each.

    They are evenly spaced copies, so a table gets the fit of its repeated rows. Where those would
    be divided into random blocks there is no one fit to match, and a short table is used whole.
    """
    copies = total(n, counts)
    whole = n <= _COPULA_ROWS and copies > BLOCK_ROWS
    return every(1 if whole else math.ceil(copies / _COPULA_ROWS), n, counts)


class Ranker:
    """Ranks the rows of one task.

    Bootstrap draws reuse it with other weights and fits. Given the ``ranks`` of the fit itself, it
    refines them as those were, and looks for no additions of its own.
    """

    def __init__(
        self,
        learner: FoldLearner,
        task: Task,
        fitted: Fitted,
        ranks: ConditionalRanks | None = None,
    ) -> None:
        self._learner, self._exact = learner, isinstance(learner, Cells)
        if self._exact:
            return
        self._blocks = _blocks(task)
        self._copula_basis = Basis(task.covariates, _COPULA_TERMS, counts=task.counts)
        self._refiner, self._searches = None, ranks is None
        self._starts: Floats | None = None
        if (wanted := learner.refinement(task, fitted)) is not None:
            added = Additions() if ranks is None else ranks.additions
            self._refiner = Refiner(task, wanted, len(self._blocks), added)
            # A warm draw moves all folds alike, so they differ as they do in the fit.
            if ranks is not None and len(self._blocks) == 1:
                self._starts = _Block(task, fitted, self._blocks[0], self._refiner).starts

    def afresh(self, task: Task, fitted: Fitted) -> "Ranker":
        """For a first stage that chose its terms again, and whose refinement must then do so."""
        if self._exact or self._refiner is None or self._refiner.added is None:
            return self
        return Ranker(self._learner, task, fitted)

    def _refine(self, task: Task, blocks: list[_Block], run: Runtime) -> None:
        """Refine the first blocks. The very first decides what the refinement adds."""
        refiner, block = self._refiner if self._searches else None, blocks[0]
        if refiner is not None:
            refiner.search(task, block.rows, block.observed, block.starts)
        run.map(_Block.refined, blocks)
        if refiner is not None and block.adjustments is not None:
            shifts = np.array([adjustment.shift for adjustment in block.adjustments])
            if refiner.search_again(task, block.rows, block.observed, shifts):
                run.map(_Block.refined, blocks)

    def _margins(self, parts: list[tuple[_Block, Ints | slice]]) -> list[hermite.Margin]:
        """The child's and the parent's laws on some rows of each of some blocks."""
        margins = []
        for side in range(2):
            laws = (block.law(side, part) for block, part in parts)
            observed, masses, on_mass = zip(*laws, strict=True)
            margins.append(hermite.Margin(_joined(observed), _joined(masses), np.hstack(on_mass)))
        return margins

    def __call__(self, task: Task, fitted: Fitted, run: Runtime) -> ConditionalRanks:
        if self._exact:
            return _exact(task, fitted)

        def features(rows: Ints) -> Floats:
            return self._copula_basis(task.covariates.take(rows)).T

        n = len(task.weights)
        omegas = OMEGA_NODES if any(o.share_tied > 0 for o in task.outcomes) else (0.5,)
        bounds, table = np.empty((2, 2, n)), np.empty((len(omegas), 5, n))
        correlation, leverage = np.empty(n), np.empty(n)
        moves, refiner = np.empty((2, 2, n), dtype=np.float32), self._refiner

        def prepare(rows: Ints) -> _Block:
            run.advance(0)
            return _Block(task, fitted, rows, refiner, self._starts)

        # Blocks of single rows are random, so the first stands for the sample in fitting the
        # copula. Those of a table hold different cells, and all are needed.
        counts = None if task.counts is None else task.units.counts
        standing = 1 if counts is None else len(self._blocks)
        first = run.map(prepare, self._blocks[: max(run.threads, standing)])
        self._refine(task, first, run)
        pool = np.hstack(self._blocks[:standing])
        at, copies = _copula_rows(len(pool), None if counts is None else counts[pool])
        starts = np.cumsum([0, *map(len, self._blocks[:standing])])
        parts = np.split(at, np.searchsorted(at, starts[1:-1]))
        child, parent = self._margins([(first[k], p - starts[k]) for k, p in enumerate(parts)])
        rows = pool[at]
        design, weights = features(rows), per_copy(task.weights, counts)[rows]
        weights = weights if counts is None else weights * copies / counts[rows]
        beta = fit_dependence(child, parent, design, weights, copies)
        departures = fit_departures(child, parent, correlation_at(design @ beta), weights)
        ready = (child, parent) if len(rows) == n and standing == 1 else None

        def finish(number: int) -> None:
            block = (
                first[number] if number < len(first) else prepare(self._blocks[number]).refined()
            )
            for side, interval in enumerate(block.observed):
                bounds[side][:, block.rows] = interval.lower, interval.upper
            if block.adjustments is not None:
                leverage[block.rows] = block.leverage
                moves[..., block.rows] = [(a.shift, a.stretch) for a in block.adjustments]
            size = n if ready else _CHUNK_ROWS
            for start in range(0, len(block.rows), size):
                part = slice(start, start + size)
                rows, (child, parent) = block.rows[part], ready or self._margins([(block, part)])
                correlation[rows] = rho = correlation_at(features(rows) @ beta)
                for node, omega in enumerate(omegas):
                    table[node][:, rows] = hermite.contributions(
                        child, parent, rho, departures, omega
                    )

        run.map(finish, range(len(self._blocks)))
        plugin = PlugIn(Interval(*bounds[0]), Interval(*bounds[1]))
        if refiner is None:
            return ConditionalRanks(plugin, Tabulated(table), correlation)
        adjustments = tuple(Adjustment(*pair) for pair in moves)
        return ConditionalRanks(
            plugin, Tabulated(table), correlation, leverage, refiner.added, adjustments
        )
