"""Every quantity by its name, for one fit or for each of its groups."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from crrr.analysis import bins_in_groups, bounds, curve, headline, line, transitions, variance_parts
from crrr.analysis.binned import read_bins
from crrr.analysis.subgroups import EXPECTED_RANK, NO_SUPPORT, Grouped
from crrr.exceptions import InferenceWarning, InputError, require, warn
from crrr.fit import Fit, Needs
from crrr.inference.influence import Term
from crrr.inference.joint import Joint
from crrr.numerics.sums import Labels
from crrr.ranks.view import View

# What is computed group by group keeps this many numbers at most.
_MAX_BY_MEMBER = 100_000_000
_FEW_ROWS = 50

#: The quantities that have one value and no options: a statistic of (model, view), and its needs.
PLAIN: dict[str, tuple[Callable[..., list[Term]], Needs]] = {
    "r_squared": (variance_parts.r_squared, "baseline"),
}


class Measure(NamedTuple):
    """``joint`` has the first of ``labels`` in every group, then the second, and so on."""

    joint: Joint
    labels: list[tuple[Any, ...]]
    levels: tuple[str, ...]
    quantity: str
    in_ranks: bool = True
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Quantities:
    """A method for each kind. Its keywords are the options that users may pass."""

    fit: Fit
    grouped: Grouped | None
    context: Mapping[str, Any]
    cautions: list[str] = field(default_factory=list)

    @property
    def _groups(self) -> Labels:
        return self.fit.labels if self.grouped is None else self.grouped.labels

    @property
    def _ranked(self) -> bool:
        return self.fit.model.sample.standards[0].kind != "level"

    def _by_member(self, joint_of: Callable[[Fit], Joint], size: int) -> Joint:
        if self.grouped is None:
            return joint_of(self.fit)
        count, rows = len(self.grouped.levels), len(self.fit.model.sample)
        if count * rows * size > _MAX_BY_MEMBER:
            raise InputError(
                f"This quantity is computed group by group on all rows, and {count:,} groups of "
                f"{rows:,} rows with {size:,} values each are too many. Ask for fewer of either."
            )
        found = Joint.beside([joint_of(self.grouped.member(k)) for k in range(count)])
        found = found.take(np.arange(count * size).reshape(count, size).T.ravel())
        return replace(found, ceiling=self.fit.model.design.freedom(self._groups.together())[0])

    def _in_one_pass(self, conditional: bool) -> bool:
        return self.grouped is not None and not conditional and bins_in_groups.apply(self.fit)

    def rows(self, names: list[str]) -> Measure:
        model = self.fit.model
        positions = [headline.position(model, name) for name in names]
        statistic = partial(headline.some_terms, model, positions)
        found = self.fit.joint(statistic, headline.needs(model), self._groups)
        labels = [(headline.names(model)[k],) for k in positions]
        quantity = ", ".join(name for (name,) in labels)
        return Measure(found, labels, ("term",), quantity, bool(self.fit.splits))

    def expected_rank(self, *, at: Any = 0.25, conditional: Any = False) -> Measure:
        points, conditional = line.proportions("at", at), require.flag("conditional", conditional)
        common = self.grouped is not None and self.grouped.holds_controls_common()
        found = line.joint(self.fit, points, conditional, self._groups, common)
        if common and self.grouped is not None:
            lost = self.grouped.without_support(found.values[: self._groups.count])
            self.cautions.extend(self.grouped.left_blank(NO_SUPPORT, lost))
        name = "conditional " * conditional + EXPECTED_RANK
        name += f" at {points[0]:g}" * (len(points) == 1) + ", at common controls" * common
        return Measure(found, [(p,) for p in points], ("parent_rank",), name, self._ranked)

    def rank_curve(self, *, bins: Any = 20, conditional: Any = False) -> Measure:
        conditional, (edges, labels, _) = require.flag("conditional", conditional), read_bins(bins)
        if self._in_one_pass(conditional):
            line.require_ranked(self.fit.model, 1, "The rank curve")
            each = [(number, None) for number in range(len(labels))]
            found = bins_in_groups.means(self.fit, self._groups, edges, each, resampled=True)
        else:
            own = np.arange(len(labels))
            found = self._by_member(
                lambda fit: curve.bin_means(fit, edges, conditional).take(own), len(labels)
            )
        name = "conditional " * conditional + "rank_curve"
        return Measure(found, [(label,) for label in labels], ("bin",), name, self._ranked)

    def transition(self, *, bins: Any = 10, conditional: Any = False, cell: Any = None) -> Measure:
        conditional = require.flag("conditional", conditional)
        laid = transitions.layout(self.fit, bins, conditional)
        cells = laid.positions(cell)
        if self._in_one_pass(conditional) and not isinstance(bins, str):
            edges = read_bins(bins)[0]
            found = bins_in_groups.means(self.fit, self._groups, edges, cells, resampled=False)
        else:

            def joint_of(fit: Fit) -> Joint:
                own = laid if fit is self.fit else transitions.layout(fit, bins, conditional)
                return transitions.probabilities(fit, own, conditional, cells)

            found = self._by_member(joint_of, len(cells))
        labels = [(laid.parents[p], laid.children[q]) for p, q in cells]
        name = f"transition by {laid.classes}"
        name += "" if cell is None else ", from {} to {}".format(*labels[0])
        return Measure(found, labels, ("parent", "child"), name)

    def mobility_bounds(self, *, low: Any = 0, high: Any = 0.5) -> Measure:
        def joint_of(fit: Fit, groups: Labels | None = None) -> Joint:
            found, notes = bounds.joint(fit, low, high, groups or fit.labels)
            self.cautions.extend(notes)
            return found

        at_once = self._in_one_pass(False)
        found = joint_of(self.fit, self._groups) if at_once else self._by_member(joint_of, 2)
        name = f"mobility_bounds from {low:g} to {high:g}"
        note = "Each interval is for the mean that lies between the two bounds."
        return Measure(found, [("lower",), ("upper",)], ("term",), name, self._ranked, (note,))

    def plain(self, name: str) -> Measure:
        statistic, needs = PLAIN[name]
        found = self.fit.joint(partial(statistic, self.fit.model), needs, self._groups)
        return Measure(found, [(name,)], ("term",), name)

    def part(self, name: str, *, by: Any = None) -> Measure:
        if by is None:
            raise InputError(f"{name} needs `by`, the groups among which the slope is split.")
        model, position = self.fit.model, variance_parts.PARTS.index(name)
        inner = model.sample.grouping(by, of_covariates=False, context=self.context)
        if (
            size := self.fit.nobs / len(replace(inner, least=0).within(self.fit.scope)[0])
        ) < _FEW_ROWS:
            self.cautions.append(
                f"The groups of {inner.name} have {size:.0f} rows on average. Their means are "
                f"noisy, which moves about {1 / size:.0%} of the slope to between_groups."
            )

        def statistic(view: View) -> Any:
            return [variance_parts.covariance_split(model, inner.codes, view)[position]]

        found = self.fit.joint(statistic, "baseline", self._groups)
        ranked = all(standard.kind != "level" for standard in model.sample.standards)
        return Measure(found, [(name,)], ("term",), f"{name} of {inner.name}", ranked)


#: With those, the quantities that are no rows of the main estimates.
NAMES = (
    EXPECTED_RANK,
    "rank_curve",
    "transition",
    "mobility_bounds",
    *variance_parts.PARTS,
)


def measure(
    fit: Fit,
    grouped: Grouped | None,
    name: Any,
    options: Mapping[str, Any],
    context: Mapping[str, Any],
) -> Measure:
    """``name`` is in ``NAMES`` or ``PLAIN``, or is some of the main estimates, or None for all."""
    quantities, model = _Quantities(fit, grouped, context), fit.model
    compute: Callable[..., Measure]
    if name is None or (isinstance(name, list | tuple) and name):
        main: Any = model
        compute = partial(quantities.rows, list(name or main.exog_names))
    else:
        own = [*headline.names(model), headline.slope_name(model)]
        name = require.one_of("name", name, list(dict.fromkeys([*own, *NAMES, *PLAIN])))
        if name in own:
            compute = partial(quantities.rows, [name])
        elif name in PLAIN:
            compute = partial(quantities.plain, name)
        elif name in variance_parts.PARTS:
            compute = partial(quantities.part, name)
        else:
            compute = getattr(quantities, name)
    known = [*inspect.signature(compute).parameters, "omega"]
    if unknown := [option for option in options if option not in known]:
        raise InputError(
            f"{name or 'params'} has no option {unknown[0]!r}: only {', '.join(known)}."
        )
    found = compute(**options)
    for caution in dict.fromkeys(quantities.cautions):
        warn(caution, InferenceWarning)
    return found._replace(notes=(*found.notes, *dict.fromkeys(quantities.cautions)))
