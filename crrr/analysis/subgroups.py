"""The main estimates in every group at once, and the test that one of them is the same in all."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import linalg

from crrr.analysis import headline, line
from crrr.arrays import Floats, Ints
from crrr.exceptions import InferenceWarning, InputError, Message, require, warn
from crrr.fit import Fit, Needs, Subgroup
from crrr.inference.covariance import times_covariance
from crrr.inference.estimate import MAX_JOINT, RANK_NOISE, Estimate
from crrr.inference.hypotheses import Wald, require_freedom, wald
from crrr.inference.influence import Term
from crrr.inference.joint import Joint
from crrr.inference.small_groups import Sizes
from crrr.numerics.sums import Labels
from crrr.ranks.view import Statistic
from crrr.sample import Grouping

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

SMALL_GROUP = 50
EXPECTED_RANK = "expected_rank"
NO_SUPPORT = "a control is constant there, so it cannot be held at its common mean"


def level_label(level: Hashable) -> str:
    """The level of a group, or its levels of several variables, as text."""
    return ", ".join(map(str, level)) if isinstance(level, tuple) else str(level)


def listing(levels: Sequence[Hashable]) -> str:
    """The first few of ``levels``, for a sentence."""
    more = f" and {len(levels) - 8:,} more" if len(levels) > 8 else ""
    return ", ".join(map(str, levels[:8])) + more


@dataclass(frozen=True, eq=False)
class Grouped:
    """A fit's rows in groups. ``levels[k]`` names group k of ``labels``.

    ``ordered`` says that the levels have a declared order, and ``controls`` is the argument.
    """

    fit: Fit
    name: str
    levels: list[Hashable]
    labels: Labels
    ordered: bool = False
    controls: str | None = None

    @classmethod
    def of(cls, fit: Fit, grouping: Grouping, ranks: Any = "pooled") -> "Grouped":
        """The groups of ``grouping`` that have rows in ``fit``, with a warning of doubtful ones."""
        levels, labels = grouping.within(fit.scope)
        if require.one_of("ranks", ranks, ("pooled", "own")) == "own":
            assert labels.codes is not None
            fit = fit.ranked_within(labels.codes, grouping.name)
        grouped = cls(fit, grouping.name, levels, labels, grouping.ordered)
        for caution in grouped.cautions():
            warn(caution, InferenceWarning)
        return grouped

    def under(self, omega: Any = None, controls: Any = None) -> "Grouped":
        """With another rule for ties, or the controls held elsewhere."""
        if controls is not None:
            controls = require.one_of("controls", controls, ("own", "common"))
        fit = self.fit.at_omega(omega)
        same = fit is self.fit and controls is None
        return self if same else replace(self, fit=fit, controls=controls)

    def holds_controls_common(self) -> bool:
        """Whether expected ranks are at common controls. If the user did not say, a warning."""
        if self.controls is None and line.has_controls(self.fit.model):
            message = Message(
                "own_controls",
                "Each group's expected rank is at its own means of the controls, so groups differ "
                "by their make-up too. Pass <<controls='common'>> for the whole sample's means, or "
                "<<controls='own'>> if this is what you want.",
            )
            warn(message, InferenceWarning)
        return self.controls == "common" and line.has_controls(self.fit.model)

    def without_support(self, values: Floats) -> Ints:
        """The groups that have a slope, but no ``values`` at common controls."""
        return np.flatnonzero(np.isnan(values) & np.isfinite(self.estimate.values[:, 1]))

    def left_blank(self, reason: str, groups: Ints) -> Iterator[str]:
        """A sentence on ``groups``, if there are any."""
        if levels := [self.levels[k] for k in groups]:
            yield f"Left blank ({reason}): {self.name} {listing(levels)}."

    @cached_property
    def sizes(self) -> Sizes:
        return self.fit.sizes(self.labels)

    @property
    def nobs(self) -> Floats:
        return self.sizes.rows

    @cached_property
    def _of_members(self) -> Estimate:
        statistic, needs = partial(headline.terms, self.fit.model), headline.needs(self.fit.model)
        return self.fit.estimate(statistic, needs, self.labels, paired=True)

    @cached_property
    def estimate(self) -> Estimate:
        """Groups × the main estimates, blank where a group is too small."""
        return self._of_members.blanked(self.sizes.no_error)

    @property
    def index(self) -> pd.Index:
        names = self.name.split(", ")
        if isinstance(self.levels[0], tuple) and len(names) == len(self.levels[0]):
            return pd.MultiIndex.from_tuples(self.levels, names=names)
        return pd.Index(self.levels, name=self.name, tupleize_cols=False)

    @property
    def terms(self) -> list[str]:
        """The main estimates that tables of groups show."""
        return list(headline.DECOMPOSITION) if self.fit.splits else headline.names(self.fit.model)

    def member(self, position: int) -> Fit:
        """The fit of one group."""
        fit, codes = self.fit, self.labels.codes
        assert codes is not None
        label = f"{self.name}: {level_label(self.levels[position])}"
        label = f"{fit.group}, {label}" if fit.group else label
        subgroup = Subgroup(label, codes, position, self.nobs[position].item())
        return replace(fit, subgroup=subgroup, headline=self._of_members.of_group(position))

    def cautions(self) -> Iterator[str]:
        """Sentences on groups that are too small, or have no standard error or no slope."""
        reasons, shown = np.array(self.sizes.reasons()), ~self.sizes.no_error
        for why in dict.fromkeys(reasons[~shown]):
            levels = [self.levels[k] for k in np.flatnonzero(reasons == why)]
            yield f"Left blank, and out of every test ({why}): {self.name} {listing(levels)}."
        units = np.round(self.sizes.units).astype(int)
        if small := np.flatnonzero(shown & (units < SMALL_GROUP)).tolist():
            yield (
                f"Small groups of {self.name}, with under {SMALL_GROUP} effective "
                f"{self.sizes.kind}: {listing([f'{self.levels[k]} ({units[k]})' for k in small])}. "
                "Their intervals are too narrow, except in the table of places, and the test of "
                "equality rejects too often. Merge them if you can."
            )
        if lone := np.flatnonzero(shown & (self.estimate.freedom[:, 0] <= 0)).tolist():
            yield (
                f"The design leaves these groups of {self.name} no degrees of freedom, and so no "
                f"standard errors (NaN): {listing([self.levels[k] for k in lone])}."
            )
        slopes = self.estimate.values[:, slice(3) if self.fit.splits else [1]]
        if flat := [self.levels[k] for k in np.flatnonzero(shown & np.isnan(slopes).any(axis=1))]:
            yield (
                f"The parent's rank does not vary in these groups of {self.name}, so their slope "
                f"is undefined (NaN): {listing(flat)}."
            )

    def position(self, term: Any) -> int | None:
        """The place of ``term`` among the main estimates, or None for the expected rank."""
        if term is None:
            return 1
        # The slope of an rrr also answers to what tables call it.
        known = {headline.slope_name(self.fit.model): 1, EXPECTED_RANK: None}
        known |= {name: k for k, name in enumerate(self.terms)}
        return known[require.one_of("term", term, list(dict.fromkeys([*self.terms, *known])))]

    def _statistic(self, term: Any, at: Any) -> tuple[Statistic, Needs]:
        model, position = self.fit.model, self.position(term)
        if position is None:
            points, common = [require.proportion("at", at)], self.controls == "common"
            return partial(line.heights, model, points, False, common=common), "baseline"
        return partial(headline.some_terms, model, [position]), headline.needs(model)

    def each(self, term: Any, at: Any) -> Estimate:
        """Groups × 1: one term in each group."""
        if (position := self.position(term)) is not None:
            return self.estimate.select([position])
        self.holds_controls_common()
        found = self.fit.estimate(*self._statistic(term, at), self.labels, paired=True)
        return found.blanked(self.sizes.no_error)

    def joint(self, term: Any, at: Any, kept: Ints) -> Joint:
        """One term in the groups ``kept``."""
        fit = self.fit
        # So few draws would make the covariance of so many groups singular.
        if fit.bootstrap is not None and len(fit.bootstrap.numbers) <= len(kept):
            fit = replace(fit, bootstrap=None)
        return fit.joint(*self._statistic(term, at), self.labels.among(kept))

    def linearised(self, term: Any, at: Any, kept: Ints) -> list[Term]:
        """The same on each split, with its analytic influence."""
        statistic, needs = self._statistic(term, at)
        return [terms[0] for terms in self.fit.terms(statistic, self.labels.among(kept), needs)]

    def varying(self, term: Any, found: Estimate) -> Ints:
        """The groups in which ``term``, which ``each`` has ``found``, has a sampling error."""
        noise = RANK_NOISE if self.fit.splits or self.position(term) in (None, 0, 1) else 0.0
        return np.flatnonzero((found.std_err[:, 0] > noise) & (found.freedom[:, 0] > 0))

    def equality(self, term: Any, at: Any) -> Wald:
        """min over μ of (θ − μ)'·V⁻¹·(θ − μ), which is χ² with one degree less than the groups."""
        each = self.each(term, at)
        kept = self.varying(term, each)
        if len(kept) < 2:
            name = self.terms[1] if term is None else term
            raise InputError(f"A test of equality needs two groups with an estimate of {name}.")
        freedom = self.fit.model.design.freedom(self.labels.among(kept).together())[0]
        if len(kept) > MAX_JOINT:
            statistic = self._iterated(term, at, kept, each.std_err[kept, 0])
            return Wald(statistic, len(kept) - 1, freedom)
        joint = self.joint(term, at, kept).estimate()
        # Differences from the most precise group are far from collinear.
        base, v = int(joint.std_err.argmin()), joint.covariance
        rest = np.delete(np.arange(len(kept)), base)
        v = v[np.ix_(rest, rest)] - v[rest, base, None] - v[base, rest] + v[base, base]
        gaps = Estimate(joint.values[rest] - joint.values[base], v, None, freedom)
        return wald(gaps, 0.0, RANK_NOISE * joint.std_err.min())

    def test_equal(self, term: Any, at: Any, use_f: bool) -> "ContrastResults":
        """``equality`` against χ², with a warning where that misleads, or against Hotelling's F."""
        test = self.equality(term, at)
        if use_f:
            # A covariance of too few clusters has a lower rank, which hides the restrictions lost.
            asked = len(self.varying(term, self.each(term, at))) - 1
            require_freedom(
                asked, test.freedom, Message("merge_groups", "Merge groups, or see <<spread()>>.")
            )
            return test.f(hotelling=True)
        if test.chi2_misleads:
            warn(
                Message(
                    "chi2_misleads",
                    "With {restrictions:,} restrictions on {freedom:,.0f} effective degrees of "
                    "freedom, the chi-squared test rejects too often. Pass <<use_f=True>>.",
                    restrictions=test.restrictions,
                    freedom=test.freedom,
                ),
                InferenceWarning,
            )
        return test.chi2()

    def _iterated(self, term: Any, at: Any, kept: Ints, scale: Floats) -> float:
        """The same statistic by conjugate gradients, which need only products with V."""
        design, size = self.fit.model.design, len(kept)
        if design.replicates is not None or design.copies.sum() < 2 * size:
            raise InputError(
                f"The design has too few independent units to compare {size:,} groups."
            )
        splits = self.linearised(term, at, kept)
        products = [times_covariance(split, design) for split in splits]
        operator = linalg.LinearOperator(
            (size, size), lambda x: np.mean([f(x / scale) for f in products], axis=0) / scale
        )
        values = np.median([split.value for split in splits], axis=0)
        sides = np.array([values - np.average(values, weights=scale**-2), np.ones(size)]) / scale
        solved = [linalg.cg(operator, side, rtol=1e-5, maxiter=200) for side in sides]
        if any(failed for _, failed in solved):
            raise InputError(f"The covariance of {size:,} groups is singular under this design.")
        gram = sides @ np.array([x for x, _ in solved]).T
        return float(gram[0, 0] - gram[0, 1] ** 2 / gram[1, 1])

    def to_frame(self, alpha: float) -> pd.DataFrame:
        """A row for each group and term."""
        terms = self.terms
        frame = self.estimate.select(range(len(terms))).table(None, alpha)
        frame.insert(0, "term", terms * len(self.levels))
        frame.insert(0, "group", [level for level in self.levels for _ in terms])
        return frame.assign(nobs=self.nobs.repeat(len(terms)))
