"""Outcomes and weights that look as if another argument had been meant for them."""

import re
from collections.abc import Iterator

import numpy as np

from crrr._typing import Floats
from crrr.arrays import Covariates, Outcome
from crrr.numerics.sums import cross

_RANK_NAME = re.compile(r"rank|pct|percentile|ptile", re.IGNORECASE)
_MAX_TABLE_ROWS = 20_000


def about_percentiles(outcome: Outcome, weights: Floats) -> Iterator[str]:
    """An outcome that looks like ranks in a larger population, which ranking again would lose.

    A part of a population leans to one end of its percentiles, but reaches both. Scores out of 100
    pile up in the middle, and shares at zero.
    """
    if outcome.labels is not None or outcome.values.min() < 0 or outcome.values.max() > 100:
        return
    if len(levels := outcome.levels) < 20:
        return
    values = levels / (100 if levels[-1] > 1 else 1)
    mass = np.bincount(outcome.codes, weights) / weights.sum()
    deciles = np.bincount(np.minimum((values * 10).astype(int), 9), mass, 10)
    leaning = deciles[[0, -1]].max() >= 0.7 * deciles.max() and deciles.max() <= 0.4
    spread = leaning and deciles.min() >= 0.005 and values[0] <= 0.03 and values[-1] >= 0.95
    named = _RANK_NAME.search(outcome.name) and np.ptp(values) > 0.5
    change = float(mass @ np.abs(mass.cumsum() - mass / 2 - values))
    # Uniform draws move by about 0.3/√n when they are ranked.
    if (spread or named) and change > max(0.02, 1 / np.sqrt(outcome.counts.sum())):
        yield (
            f"{outcome.name!r} looks like percentiles already. It is ranked again within these "
            f"rows, which moves it by {100 * change:.0f} points on average. To keep the ranks as "
            'they are, pass reference="given".'
        )


def about_binary(outcome: Outcome) -> Iterator[str]:
    """A yes-or-no outcome, whose two ranks are half a unit apart."""
    if len(outcome.levels) == 2:
        yield (
            f"{outcome.name!r} has two values, and ranking them halves the slope. For the change "
            f"in its probability, write level({outcome.name})."
        )


def about_table(
    outcomes: tuple[Outcome, Outcome], covariates: Covariates, weights: Floats, name: str
) -> Iterator[str]:
    """Whole-number weights on rows that are the cells of a table."""
    size = len(weights)
    if size > _MAX_TABLE_ROWS or (weights % 1).any() or not 2 <= np.median(weights) < 1e12:
        return
    groups = covariates.cells()
    possible = len(outcomes[0].levels) * len(outcomes[1].levels) * (int(groups.max()) + 1)
    # A column that the formula leaves out repeats each cell, but no sample does so this evenly.
    repeats = np.bincount(cross(cross(outcomes[0].codes, outcomes[1].codes), groups))
    if possible <= 3 * len(repeats) and np.mean(repeats == repeats.max()) >= 0.75:
        yield (
            f"The weights {name!r} are whole numbers on the cells of a table. As `weights`, they "
            f"make a sample of {size:,} rows. If they count {weights.sum():,.0f} people, pass "
            f"counts={name!r}."
        )
