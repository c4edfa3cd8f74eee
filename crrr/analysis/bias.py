"""How far the first stage may have moved ``within``, from the misfit left in the ranks behind it.

With u and v the standardised mid-ranks and r their correlation, α and β are their means given X,
and γ and δ are those of u² − 1 and v² − 1.

======  ========================================  ============================================
cause   moves the correlation by about            measured by
======  ========================================  ============================================
level   (E[αβ] − r·A)/(1 − A), A = E[α² + β²]/2   a row's product with its neighbours' mean
spread  −r·E[0.12·(γ − δ)² + 0.025·(γ + δ)²]      the same
ties    2·|ω − ½| times the ties that are missed  neighbours at the row's own value
shape   r times the squared error of the margin   the ranks' distance from the uniform
======  ========================================  ============================================

The first follows from the algebra of covariances. The factors of the others are from simulations.
Each is a sum over pairs of units, which is zero on average if the ranks are right. It counts only
by what it has above its noise. Neighbours see a part of the misfit, so what they see is scaled up.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from crrr._typing import Bools, Floats
from crrr.analysis import calibration, headline
from crrr.analysis.neighbours import neighbours_means, strengths
from crrr.analysis.weighted_rows import SIDES, Rows
from crrr.fit import Fit
from crrr.learners import Cells
from crrr.numerics.copies import thinned
from crrr.numerics.sums import Labels
from crrr.ranks.grids import find_grids
from crrr.ranks.moments import PlugIn
from crrr.ranks.refiner import Additions

_MAX_ROWS, _PROJECTED_ROWS, _SCANNED_ROWS = 400_000, 30_000, 20_000
# A measure's square counts less that of so many standard errors.
_CAUTION = 2.5
# The rest counts so many times. Misfit that shows only among the nearest is mostly still unseen.
_UNSEEN, _UNSEEN_LOCALLY = 2.0, (2.0, 3.0, 3.0, 3.0)
# Scaled up, the covariates would still predict at most this share of the ranks.
_MOST_HIDDEN = 0.9
# What the refinement has left is put at this share of how far it moved the ranks' correlation.
_LEFT = 0.3
# An outcome with fewer tied rows than this has no tie that could matter.
_TIED_SHARE = 0.02


@dataclass(frozen=True)
class Finding:
    """One ``cause``, and how far it may have moved ``within``. ``sign`` is 0 for either way."""

    cause: str
    size: float
    sign: int = 0
    sides: tuple[int, ...] = (0, 1)


class Misfit:
    """What the neighbours say of the rows of a fit, from which any group of them is judged."""

    def __init__(self, fit: Fit) -> None:
        self._fit, model, split = fit, fit.conditional_model(), fit.splits[0]
        self._exact = isinstance(model.learner, Cells) and not split.fold.any()
        task, rows = model.task(split.fold, split.seed), Rows.of(fit).rows
        rng, count = task.random(6), len(rows)
        rows = rows if count <= _MAX_ROWS else np.sort(rng.choice(rows, _MAX_ROWS, replace=False))
        units = task.units.take(rows)
        if units.counts is not None:
            units = replace(units, counts=thinned(units.counts, len(rows) / count))
        self._rows, self._units, self._weights = rows, units, task.weights[rows]
        self._x = x = task.covariates.take(rows)
        if self._exact:
            return
        self._plugin, self._ranks = split.ranks.plugin.take(rows), split.ranks.refined(rows)
        self._values = _scores(self._ranks, self._weights)
        self._tied = [k for k, o in enumerate(task.outcomes) if o.share_tied > _TIED_SHARE]
        marginal = np.array([getattr(model.marginal, s).rank(0.5)[rows] for s in SIDES])
        # Each fold's model has errors of its own, unless the refinement has averaged them.
        root = np.unique(split.fold[rows] * (split.ranks.additions is None), return_inverse=True)[1]
        levels = [task.outcomes[side].codes[rows] for side in self._tied]
        self._local = [
            neighbours_means(x, chance, self._values, levels, self._weights, units, root, rng)
            for chance in self._chances(strengths(x, marginal), split.ranks.additions, rng)
        ]
        self._smooth = None
        if split.ranks.leverage is None:
            # A basis sees smooth misfit in many covariates, which neighbours do not.
            some = np.sort(rng.permutation(len(rows))[:_PROJECTED_ROWS])
            part = units.take(some)
            design = Rows(some, self._weights[some], part.labels)
            own = part.own_share if len(some) == len(rows) else np.ones(len(some))
            self._smooth = np.full(self._values.shape, np.nan)
            self._smooth[:, some] = calibration.Predictor(x, design).others(
                self._values[:, some], own
            )

    def _chances(
        self, strength: Floats, added: Additions | None, rng: np.random.Generator
    ) -> Iterator[Floats]:
        """How to draw covariates: from all, and then from the few that look the worst."""
        yield strength + strength.sum() / max(len(strength), 1) + 1e-12
        some = np.sort(rng.permutation(len(self._rows))[:_SCANNED_ROWS])
        order = np.argsort(-strength, kind="stable").tolist()
        signals = find_grids(
            self._x.take(some),
            order,
            self._values[:2, some],
            self._weights[some],
            self._units.take(some),
        )
        grids = [signal.grid for signal in signals[:1] if signal.strength > _CAUTION]
        grids += [added.grid] if added and added.grid else []
        for columns in {frozenset(grid.columns.tolist()) for grid in grids}:
            yield np.isin(np.arange(len(strength)), list(columns)).astype(float)

    def _mean(self, terms: Floats, inside: Bools) -> tuple[float, float]:
        """The mean of a row's product with its neighbours, and its standard error."""
        share = self._weights * (inside & np.isfinite(terms))
        if not share.any():
            return 0.0, 0.0
        terms, share, units = np.nan_to_num(terms), share / share.sum(), self._units
        mean = float(share @ terms)
        parts = share * (terms - mean) * np.sqrt(units.own_share)
        parts = parts if units.labels is None else np.bincount(units.labels, parts)
        # Each pair enters twice.
        return mean, float(np.sqrt(2 * parts @ parts))

    def _sure(self, terms: Floats, inside: Bools, either_way: bool = False) -> float:
        mean, error = self._mean(terms, inside)
        size = np.sqrt(max(mean**2 - (_CAUTION * error) ** 2, 0))
        return float(size if mean > 0 else -size * either_way)

    def _measured(self, inside: Bools) -> Iterator[Finding]:
        u, v, *spreads = self._values
        share = self._weights * inside / (self._weights @ inside)
        r, omega = float(share @ (u * v)), self._fit.model.omega
        views = [pair for means in self._local for pair in zip(_UNSEEN_LOCALLY, means, strict=True)]
        views += [] if self._smooth is None else [(_UNSEEN, self._smooth)]
        for unseen, (mean_u, mean_v, gap, both, *alike) in views:
            own = np.array([self._mean(t, inside)[0] for t in (u * mean_u, v * mean_v)])
            terms = (u * mean_v + v * mean_u - r * (u * mean_u + v * mean_v)) / 2
            # Where much is seen, little can be hidden.
            seen = float(np.clip(own.mean(), 1e-3, 0.75))
            scale = np.clip(_MOST_HIDDEN / seen, 1, unseen)
            level = scale * self._sure(terms, inside, True) / (1 - seen)
            shared = level * r > 0 or own.min() > own.max() / 3
            sides = (0, 1) if shared else (int(own.argmax()),)
            yield Finding("level", abs(level), int(np.sign(level)), sides)
            terms = 0.12 * spreads[0] * gap + 0.025 * spreads[1] * both
            yield Finding("spread", _UNSEEN * abs(r) * self._sure(terms, inside), -int(np.sign(r)))
            for side, same in zip(self._tied, alike, strict=False):
                interval = getattr(self._ranks, SIDES[side])
                missed = self._sure(same - (interval.upper - interval.lower), inside)
                yield Finding("ties", missed * (0.1 + 2 * abs(omega - 0.5)), sides=(side,))
        errors = []
        for side, name in enumerate(SIDES):
            pit = calibration.randomise(getattr(self._ranks, name), 0, side)[inside]
            order = np.argsort(pit)
            mass = share[inside][order]
            error = 12 * mass @ (mass.cumsum() - mass / 2 - pit[order]) ** 2
            labels = self._units.labels
            parts = share if labels is None else np.bincount(labels, share)
            # Chance alone passes the second term in one sample of a hundred.
            errors.append(max(error - 9 * parts @ parts, 0))
        named = tuple(side for side in range(2) if errors[side] >= max(errors) / 3)
        yield Finding("shape", 0.75 * abs(r) * max(errors), sides=named)
        before = _scores(self._plugin, self._weights)
        added = self._fit.splits[0].ranks.additions
        cause = "unfinished" if added and added.exhausted else "allowance"
        yield Finding(cause, _LEFT * abs(r - share @ (before[0] * before[1])))

    def findings(self, scope: Bools | None = None) -> list[Finding]:
        """The largest finding for each cause, the largest first, in all rows or in ``scope``."""
        fit, model = self._fit, self._fit.conditional_model()
        inside = np.ones(len(self._rows), dtype=bool) if scope is None else scope[self._rows]
        groups = fit.labels if scope is None else Labels.of_mask(scope)
        (plugin, _), (debiased, ratio) = (
            headline.conditional_values(fit, (model.form, "sd_ratio"), model.omega, d, groups)[:, 0]
            for d in (False, True)
        )
        if not inside.any() or not np.isfinite(debiased):
            return []
        if self._exact:
            cell = self._x.cells()
            size = np.bincount(cell, self._units.copies)[cell] * fit.nobs / self._units.copies.sum()
            pull = np.average(1 / size[inside], weights=self._weights[inside])
            found = [Finding("cells", float(abs(debiased) * pull), -int(np.sign(debiased)))]
        else:
            scale = ratio if model.form == "ols" and np.isfinite(ratio) else 1.0
            found = [replace(f, size=float(f.size * scale)) for f in self._measured(inside)]
        if not model.debias:
            found.append(
                Finding("plug-in", abs(plugin - debiased), int(np.sign(plugin - debiased)))
            )
        largest = {f.cause: f for f in sorted(found, key=lambda f: f.size)}
        return sorted((f for f in largest.values() if f.size > 0), key=lambda f: -f.size)


def _scores(ranks: PlugIn, weights: Floats) -> Floats:
    """4 × rows: u, v, and the difference and the sum of their centred squares, over each tie."""
    found, squares = [], []
    for interval in (ranks.child, ranks.parent):
        middle = interval.rank(0.5) - 0.5
        square = 12 * middle**2 + (interval.upper - interval.lower) ** 2
        squares.append(square - np.average(square, weights=weights))
        middle -= np.average(middle, weights=weights)
        found.append(middle / np.sqrt(np.average(middle**2, weights=weights) + 1e-12))
    return np.array([*found, squares[0] - squares[1], squares[0] + squares[1]])
