import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from crrr.exceptions import DataWarning, InputError
from crrr.sample import build_rrr_sample, build_sample

RNG = np.random.default_rng(2)
N = 2000
YEARS = np.clip(RNG.normal(12, 3, N).round(), 0, 20)
INCOME = RNG.lognormal(10, 1, N).round()
LIKERT = RNG.integers(1, 6, N)


def build(child, formula="child ~ parent | 1", **options):
    parent = np.random.default_rng(3).normal(size=len(child))
    return build_sample(formula, {"child": child, "parent": parent}, **options)


def planted(values, *codes, each=8):
    return np.r_[np.repeat(codes, each), values]


@pytest.mark.parametrize(
    ("values", "ordinal"),
    [
        (YEARS, True),
        (np.exp(YEARS / 3), True),
        (YEARS > 12, True),
        (np.arange(N) % 25, True),
        (np.arange(N) % 26, False),
        (np.arange(20), False),
        (np.where(YEARS < 11, 0, INCOME), False),
        (pd.Categorical(np.arange(N) % 40, ordered=True), True),
        (pd.Categorical(np.arange(N) % 400, ordered=True), False),
    ],
)
def test_type_is_decided_by_ties(values, ordinal):
    assert build(values).child.ordinal is ordinal


def test_type_can_be_set(data):
    sample = build_sample("age ~ family | 1", data, outcome_type=("continuous", "ordinal"))
    assert (sample.child.ordinal, sample.parent.ordinal) == (False, True)
    with pytest.raises(InputError, match=r"'child' has 240 distinct values.*200"):
        build_sample("child ~ age | 1", data, outcome_type="ordinal")
    for bad in ("discrete", ("auto",), None):
        with pytest.raises(InputError, match="`outcome_type` must be"):
            build_sample("child ~ age | 1", data, outcome_type=bad)


@pytest.mark.parametrize("ordered", [True, False])
def test_categories_that_are_numbers_keep_their_values(ordered):
    outcome = build(pd.Categorical(YEARS, ordered=ordered)).child
    assert_array_equal(outcome.values, YEARS)
    assert outcome.labels is None


def test_digits_ordered_by_the_alphabet_warn():
    with pytest.warns(DataWarning, match="declared in the order '1', '10', '2'"):
        build(pd.Categorical(["1", "2", "10"] * 10, ordered=True))


@pytest.mark.parametrize("convert", [list, pd.Categorical])
def test_unordered_text_is_refused(convert):
    with pytest.raises(InputError, match=r"'child' holds unordered text.*ordered=True"):
        build(convert(["low", "mid", "high"] * 10))


def test_a_constant_outcome_is_refused():
    with pytest.raises(InputError, match="'child' is constant: it is 3 in all 30 rows"):
        build([3.0] * 30 + [None])


@pytest.mark.parametrize(
    ("values", "named"),
    [
        (planted(YEARS, 97, 98, 99), "97, 98, 99 in 24 rows"),
        (planted(YEARS, 99, each=1), "99 in 1 row"),
        (planted(YEARS, 95, 999), "95, 999 in"),
        (planted(YEARS, 77, 88), "77, 88 in"),
        (planted(YEARS, -1, -2, -4), "-4, -2, -1 in"),
        (planted(YEARS, -1, each=30), "-1 in"),
        (planted(YEARS, -9, 99), "-9, 99 in"),
        (planted(YEARS, -99, -88), "-99, -88 in"),
        (planted(YEARS, -(2**31), each=1), "-2147483648 in 1 row"),
        (planted(LIKERT, 8, 9), "8, 9 in"),
        (planted(LIKERT, -1), "-1 in"),
        (planted(LIKERT > 2, -9), "-9 in"),
        (planted(INCOME, 9999998, 9999999), "9999998, 9999999 in"),
        (planted(INCOME, 0, -5, -4, -3), "-5, -4, -3 in"),
        (planted(planted(INCOME, -4, -3), -1500, -20000), "-4, -3 in"),
        (planted(RNG.normal(68, 3, N), 99.9).astype("float32"), "99.9"),
    ],
)
def test_missing_value_codes_are_named_and_kept(values, named):
    with pytest.warns(DataWarning, match=f"'child' has the values? {named}") as caught:
        sample = build(values)
    assert_array_equal(sample.child.values, values)
    assert sample.notes == (str(caught[0].message),)
    assert caught[0].filename == __file__


def test_codes_are_found_behind_a_transform():
    with pytest.warns(DataWarning, match="'child' has the value 99"):
        build(planted(YEARS, 99), "np.log1p(child) ~ parent | 1")


@pytest.mark.parametrize(
    "values",
    [
        np.minimum(INCOME, 99999),
        np.where(INCOME > 150_000, 380_288, INCOME),
        np.maximum(INCOME - 15_000, -9999),
        planted(INCOME, -500, -3000, -48100),
        np.minimum(RNG.normal(70, 15, N).round(), 99),
        RNG.integers(0, 100, N),
        RNG.integers(-3, 4, N),
        RNG.choice([-1, 1], N),
        RNG.choice([-2, -1, 1, 2], N),
        RNG.choice([0, 5, 8, 10, 12, 16], N),
        RNG.choice([0, 4, 8], N),
        RNG.normal(2, 3, N).round(),
        RNG.normal(-3, 3, N).round(),
        RNG.normal(0, 2, N).round(1),
        RNG.poisson(2, N),
        RNG.choice([85, 90, 95], N),
        RNG.choice([-1, 0, 0, 0], N),
        RNG.choice([-1, 1, 1], N) * RNG.integers(1, 40, N),
        -YEARS,
    ],
)
def test_honest_values_pass_quietly(values):
    assert build(values).notes == ()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: {"x": d.x.mask(d.index > 99)}, {}, "Most rows .* 140 of 240 .'x' in 140"),
        (lambda d: {}, {"cluster": "state"}, "'state' has only 6 clusters"),
        (lambda d: {"id": np.maximum(d.index, 179)}, {"cluster": "id"}, "'id'.*largest 75%"),
        (lambda d: {"w": [1e3] + [1] * 239}, {"weights": "w"}, "'w', a few rows hold most"),
        (lambda d: {"sex": ["male", "Male ", "f"] * 80}, {}, "case or spacing.*'Male ', 'male'"),
        (lambda d: {"sex": ["male", "male.", "f"] * 80}, {}, "'male', 'male.'"),
        (lambda d: {"sex": ["male", "male\u200b", "f"] * 80}, {}, "case or spacing"),
        (lambda d: {"sex": ["male", "<b>male</b>", "f"] * 80}, {}, "case or spacing"),
        (lambda d: {"sex": ["male", "n/a", "f"] * 80}, {}, "'sex' has the level 'n/a'"),
        (lambda d: {"x": d.x.mask(d.urban, -(2**31))}, {}, "'x' is -2147483648"),
        (lambda d: {"x": np.log(d.child)}, {}, "'child' is all but determined by 'x'"),
        (lambda d: {"parent": d.x > 0}, {}, "'parent' is all but determined by 'x'"),
        (lambda d: {"child": d.sex == "male"}, {}, "'child' is all but determined by 'sex'"),
        (lambda d: {"child": d.age - 5 * d.x}, {}, "determined by the covariates together"),
        (lambda d: {"sex": pd.Categorical(d.index // 3)}, {}, "'sex' has 80 levels on 240 rows"),
        (lambda d: {"sex": pd.Categorical(d.age.astype(object).replace(39, "39+"))}, {}, "mixes"),
    ],
)
def test_warnings_name_the_column(data, change, options, message):
    with pytest.warns(DataWarning, match=message):
        sample = build_sample(
            "child ~ parent | x + age + sex", data.assign(**change(data)), **options
        )
    assert len(sample.notes) == 1


def test_a_file_sorted_by_its_outcome_is_no_cause_for_alarm(data):
    assert build_sample("child ~ parent | sex + urban", data.sort_values("child")).notes == ()


def test_regressors_of_rrr_may_predict_well(data):
    assert build_rrr_sample("child ~ parent + x", data.assign(x=data.child**2)).notes == ()
