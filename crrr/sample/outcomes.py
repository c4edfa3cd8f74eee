"""The child's and the parent's outcome: their order, and whether they are ordinal."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from crrr._typing import Floats
from crrr.arrays import Outcome
from crrr.exceptions import InputError
from crrr.sample.checks import missing_codes
from crrr.sample.formula.encoding import declared_levels, match_levels
from crrr.sample.formula.evaluation import Evaluator, Value, finite
from crrr.sample.formula.expression import Expression
from crrr.sample.formula.vocabulary import Categories
from crrr.sample.frames import columns
from crrr.sample.frames.spelling import Use, as_number, in_formula, interpret

TYPES = ("auto", "continuous", "ordinal")
FEW_LEVELS = 25
MAX_ORDINAL_LEVELS = 200


def outcome_types(outcome_type: Any) -> tuple[str, str]:
    """The argument as a (child, parent) pair."""
    pair = outcome_type if isinstance(outcome_type, tuple | list) else (outcome_type,) * 2
    if len(pair) != 2 or not all(isinstance(kind, str) and kind in TYPES for kind in pair):
        raise InputError(
            '`outcome_type` must be "auto", "continuous", "ordinal" or a (child, parent) pair of '
            f"them, not {outcome_type!r}."
        )
    return pair[0], pair[1]


def build_outcomes(
    expressions: tuple[Expression, Expression],
    evaluate: Evaluator,
    kinds: tuple[str, str],
    copies: Floats | None,
    notes: list[str],
) -> tuple[Outcome, Outcome]:
    """The child's and the parent's outcome. Row i stands for ``copies[i]`` rows, if given."""
    child, parent = (
        build_outcome(expression, evaluate, kind, copies, notes)
        for expression, kind in zip(expressions, kinds, strict=True)
    )
    return child, parent


def build_outcome(
    expression: Expression, evaluate: Evaluator, kind: str, copies: Floats | None, notes: list[str]
) -> Outcome:
    """One outcome on the rows used."""
    name = expression.name
    series = interpret(_one_column(evaluate(expression), name), name, Use.NUMBER, notes)
    labels = None
    if columns.is_ordered(series):
        values, labels = _ordered_values(series, name, notes)
    elif columns.is_categorical(series):
        raise _unordered(series, expression)
    else:
        values = np.array(finite(columns.numbers(series), name))
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) == 1:
        raise InputError(
            f"The outcome {name!r} is constant: it is {columns.quote(labels or levels)} in all "
            f"{len(values):,} rows used, so it cannot be ranked. Check the column and any filter."
        )
    if kind == "ordinal" and len(levels) > MAX_ORDINAL_LEVELS:
        raise InputError(
            f"The outcome {name!r} has {len(levels):,} distinct values, and an ordinal one may "
            f'have {MAX_ORDINAL_LEVELS}. Use outcome_type="continuous", which allows ties.'
        )
    if expression.column is None:
        _check_sources(expression, evaluate, notes)
    elif labels is None:
        notes.extend(missing_codes.in_numbers(levels, counts, name))
    if columns.is_ordered(series):
        ordinal = len(levels) <= MAX_ORDINAL_LEVELS
    else:
        ordinal = len(levels) <= min(FEW_LEVELS, len(values) / 4)
    return Outcome(name, values, ordinal if kind == "auto" else kind == "ordinal", labels, copies)


def _one_column(value: Value, name: str) -> pd.Series:
    if isinstance(value, dict):
        if len(value) > 1:
            raise InputError(f"The outcome {name!r} has {len(value)} columns, and must have one.")
        return pd.Series(next(iter(value.values())))
    if not isinstance(value, Categories):
        return value
    if value.levels is None:
        return value.values
    order = declared_levels(value, columns.levels_of(value.values)[1], name)
    return columns.categorical(match_levels(value, order, name), order, ordered=True)


def _ordered_values(
    series: pd.Series, name: str, notes: list[str]
) -> tuple[np.ndarray, tuple[str, ...] | None]:
    codes, labels = columns.levels_of(series, declared=True)
    numbers = [number for label in labels if (number := as_number(label)) is not None]
    if len(numbers) == len(labels):
        steps = {later > earlier for earlier, later in itertools.pairwise(numbers)}
        if steps != {False} and len(steps) < 2:
            return finite(np.array(numbers)[codes], name), None
        if len(steps) == 2:
            notes.append(
                f"The categories of {name!r} are numbers, but are declared in the order "
                f"{columns.quote(labels, 8)}, which is the order used. To rank them by value, "
                "convert the column with pd.to_numeric."
            )
    notes.extend(missing_codes.in_labels(labels, np.bincount(codes), name))
    return codes.astype(np.float64), tuple(map(str, labels))


def _check_sources(expression: Expression, evaluate: Evaluator, notes: list[str]) -> None:
    """Look for missing-value codes in the columns behind a transformed outcome."""
    for column in expression.columns:
        source = evaluate.read(column)
        if source.dtype.kind in "iuf":
            levels, counts = np.unique(columns.numbers(source.dropna()), return_counts=True)
            notes.extend(missing_codes.in_numbers(levels, counts, column))


def _unordered(series: pd.Series, expression: Expression) -> InputError:
    labels = columns.levels_of(series)[1]
    spelled = in_formula(expression.column) if expression.column else "..."
    return InputError(
        f"The outcome {expression.name!r} holds unordered text ({columns.quote(labels)}), so it "
        "cannot be ranked. Give the order, lowest first, with pd.Categorical(..., "
        f"categories=[...], ordered=True), or in the formula as C({spelled}, levels=[...])."
    )
