import io
import re
import unicodedata

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from crrr.exceptions import DataWarning, InputError
from crrr.sample import build_rrr_sample, build_sample


def column(term, data, **context):
    sample = build_sample(f"child ~ parent | {term}", data, context=context)
    return sample.covariates.numeric[:, 0]


def test_categorical_main_effects_stay_codes(data):
    sample = build_sample("child ~ parent | age + sex + C(age) + urban", data)
    covariates = sample.covariates
    assert covariates.numeric_names == ("age", "urban")
    assert covariates.factor_names == ("sex", "C(age)")
    assert covariates.n_levels == (2, 20)
    assert_array_equal(covariates.numeric, data[["age", "urban"]].to_numpy(float))
    assert_array_equal(covariates.codes, np.c_[data.sex == "male", data.age - 20])
    assert_array_equal(sample.child.values, data.child)
    assert_array_equal(sample.parent.values, data.parent)
    assert list(sample.frame) == ["child", "parent", "age", "sex", "urban"]


@pytest.mark.parametrize(
    "terms",
    [
        "age + sex + x",
        "sex * x",
        "x:sex",
        "sex:region",
        "sex * region * x",
        "region / x",
        "x %in% sex",
        "(sex + region + x)**2 - sex:x",
        "bs(age, df=4):sex + C(region)",
        "poly(x, 3) + center(age) + np.log(w)",
        "scale(x):standardize(age) + {x + age**2}",
        "C(region, contr.treatment('south')) * x",
        "C(region, levels=['west', 'south', 'east'])",
        "cr(x, df=4, constraints='center')",
    ],
)
def test_regressors_are_formulaics(data, terms):
    expected = formulaic.model_matrix(terms, data).drop(columns="Intercept")
    matrix, names = build_rrr_sample(f"child ~ parent + {terms}", data).regressors()
    assert names == list(expected)
    assert_allclose(matrix, expected, atol=1e-12)


def test_no_covariates(data):
    sample = build_sample("child ~ parent | 1", data)
    assert sample.covariates.numeric.shape == sample.covariates.codes.shape == (240, 0)
    assert len(sample.encode({"anything": [1, 2, 3]})) == 3
    assert sample.regressors()[0].shape == (240, 0)


def test_dot_leaves_out_outcomes_weights_and_clusters(data):
    sample = build_sample("np.log(child) ~ parent | . - state", data, weights="w", cluster="family")
    assert sample.covariates.numeric_names == ("age", "x", "urban")
    assert sample.covariates.factor_names == ("sex", "region")


def test_rrr_takes_the_first_term_as_written(data):
    sample = build_rrr_sample("child ~ np.log(parent) + x:age + sex", data)
    assert sample.parent.name == "np.log(parent)"
    assert sample.regressors()[1] == ["sex[T.male]", "x:age"]


@pytest.mark.parametrize(
    ("name", "spelled"),
    [
        ("father.educ", "father.educ"),
        ("father's educ (1996)", "`father's educ (1996)`"),
        ("a | b ~ c", "`a | b ~ c`"),
        ("âge", "âge"),
        (unicodedata.normalize("NFD", "âge"), "âge"),
        ("µ", "µ"),
        ("年齢", "年齢"),
        ("class", "`class`"),
        ("two words", "Q('two words')"),
        *((name, name) for name in ("exp", "C", "scale", "np", "I", "log")),
    ],
)
def test_awkward_names(data, name, spelled):
    renamed = data.rename(columns={"age": name})
    terms = f"{spelled} + np.log({spelled}) + exp(x) + scale(x) + log({spelled}) + C(I({spelled}))"
    covariates = build_sample(f"child ~ parent | {terms}", renamed).covariates
    assert_allclose(covariates.numeric[:, :2], np.c_[data.age, np.log(data.age)])
    assert covariates.n_levels == (20,)


def test_quoted_names_that_share_a_prefix(data):
    renamed = data.rename(columns={"age": "a b", "x": "a b c", "w": "a_b"})
    assert_allclose(column("I(`a b c` - `a b` * a_b)", renamed), data.x - data.age * data.w)


def test_parsing_leaves_the_global_random_state_alone(data):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    column("I(`a b` + `a-b`)", data.rename(columns={"age": "a b", "x": "a-b"}))
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_the_callers_variables(data):
    assert_allclose(column("f(age, k)", data, f=lambda a, k: a**k, k=2), data.age**2)
    assert_allclose(column("z", data, z=data.x.to_numpy()), data.x)
    assert_allclose(column("age", data, age=np.zeros(240)), data.age)
    assert_allclose(column("np.exp(x)", data, np=3), np.exp(data.x))
    assert_allclose(column("center(x)", data, center=1.0), data.x - data.x.mean())


def test_a_function_cannot_change_the_data(data):
    def vandal(values):
        values[:] = values * 2
        return values

    before = data.copy()
    sample = build_sample("child ~ parent | vandal(x) + x", data, context={"vandal": vandal})
    assert_allclose(sample.covariates.numeric, np.c_[2 * before.x, before.x])
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("exp10(x)", lambda d: 10**d.x),
        ("I((age > 25) + (age > 30))", lambda d: 1 * (d.age > 25) + 1 * (d.age > 30)),
        ("I(25 < age <= 30)", lambda d: d.age.between(26, 30)),
        ("I(age > 25 and not urban)", lambda d: (d.age > 25) & ~d.urban),
        ("I((age > 25) | ~(urban * 1))", lambda d: (d.age > 25) | ~d.urban),
        ("I(state in ['ny', ')'])", lambda d: d.state == "ny"),
        ("I(age**14)", lambda d: d.age.astype(float) ** 14),
        ("state.str.startswith('n')", lambda d: d.state.isin(["ny", "nj"])),
    ],
)
def test_expressions_mean_what_they_say(data, term, expected):
    assert_allclose(column(term, data), expected(data).astype(float))


def test_small_integers_do_not_overflow(data):
    assert_array_equal(column("I(age**2)", data.astype({"age": "int8"})), data.age**2)


def test_arithmetic_elsewhere_leaves_a_category_categorical(data):
    sample = build_sample("child ~ parent | age + I(age > 30):x", data.astype({"age": "category"}))
    assert sample.covariates.n_levels == (20,)
    assert_allclose(sample.covariates.numeric[:, 0], (data.age > 30) * data.x)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("child ~ parent + age", r"no bar.*rrr\(\)"),
        ("child parent | age", "needs one ~"),
        ("~ parent | age", "needs one ~"),
        ("child ~ parent ~ x | age", "needs one ~"),
        ("", "needs one ~"),
        (None, "must be a string"),
        ("child ~ parent |", r"`\| 1`"),
        ("child ~ | age", "parent's outcome must be one variable"),
        ("child ~ parent | age | x", "more than one bar"),
        ("child + x ~ parent | age", "child's outcome must be one variable"),
        ("child ~ parent + x | age", "parent's outcome must be one variable"),
        ("-child ~ parent | age", r"inside I\("),
        ("child ~ parent | age +", "stray operator"),
        ("child ~ parent | (age + x", "stray operator"),
        ("child ~ parent | age + 2", "stray operator"),
        ("child ~ parent | np.log(age", "never closed"),
        ("child ~ parent | np.log(age +)", "Cannot read"),
        ("child ~ parent | age x", "no operator between 'age' and 'x'"),
        ("child ~ parent | age, x", r"Join covariates with \+"),
        ("child ~ parent | age > 30", r"inside I\("),
        ("child ~ parent | age + age^2", r"I\(age\*\*2\)"),
        ("child ~ parent | age*age", r"I\(age\*\*2\)"),
        ("child ~ parent | I(age^2)", r"as \*\*"),
        ("child ~ parent | I(age > 26 & urban)", "in brackets"),
        ("child ~ parent | lag(x)", "order of the rows"),
        ("child ~ parent | agee", "'agee' is not a column.*Did you mean 'age'"),
        ("Child ~ parent | age", "Did you mean 'child'"),
        ("child ~ parent | np.log(agee)", "Did you mean 'age'"),
        ("child ~ parent | . - stat", "Did you mean 'state'"),
        ("child ~ parent | C(id)", "'id' is not a column"),
        ("child ~ parent | log1p(age)", "Did you mean np.log1p"),
        ("child ~ parent | I(3)", "uses no column"),
        ("child ~ parent | x.mean()", "one column of values"),
        ("child ~ parent | x.sort_values()", "in their order"),
        ("child ~ parent | np.log(sex)", "'sex' holds text"),
        ("child ~ parent | C(sex, levels=['male'])", "not among its `levels`: 'female'"),
        ("child ~ parent | C(sex, Treatment('Male'))", "reference level 'Male'"),
        ("child ~ parent | C(sex, [[1], [2]])", "custom contrasts"),
        ("child ~ parent | age + parent", "'parent' is also among the covariates"),
        ("child ~ parent | sex:np.log(child)", "'child' is also among the covariates"),
        ("np.log(child) ~ child | age", "both come from 'child'"),
        ("bs(child, df=4) ~ parent | age", "has 4 columns"),
        ("child ~ parent | 2:age", "scaled by a number"),
    ],
)
def test_bad_formulas(data, formula, message):
    with pytest.raises(InputError, match=message):
        build_sample(formula, data)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("child ~ parent | age", r"Use crrr\(\)"),
        ("child ~ parent * age", "must be one variable"),
        ("child ~ 1", "must be one variable"),
        ("child ~ parent + parent:age", "also among the covariates"),
        ("child ~ parent - 1", "always has an intercept"),
    ],
)
def test_bad_rrr_formulas(data, formula, message):
    with pytest.raises(InputError, match=message):
        build_rrr_sample(formula, data)


@pytest.mark.parametrize(
    ("foreign", "ours"),
    [
        ("factor(age)", "C(age)"),
        ("as.factor(age)", "C(age)"),
        ("x:as.factor(age)", "C(age)"),
        ("i(age)", "C(age)"),
        ("i(age, ref=25)", "C(age, Treatment(25))"),
        ("i(sex, x)", "C(sex):x"),
        ("i.age", "C(age)"),
        ("ib25.age", "C(age, Treatment(25))"),
        ("c.age", "age"),
        ("sex#region", "sex:region"),
        ("i.sex##c.age", "C(sex)*age"),
        ("c.age#c.age", "I(age**2)"),
        ("sex^region", "sex:region"),
        ("ln(x)", "np.log(x)"),
        ("is.na(x)", "x.isna()"),
    ],
)
def test_foreign_habits_get_our_spelling(data, foreign, ours):
    with pytest.raises(InputError, match=rf"Write {re.escape(ours)}[ .,]"):
        build_sample(f"child ~ parent | {foreign}", data, context={"i": 3})
    build_sample(
        f"child ~ parent | w + {ours.replace('(x)', '(w)').replace('x.isna()', 'x')}", data
    )


def test_the_users_own_names_are_no_foreign_habit(data):
    assert_allclose(column("factor(x)", data, factor=lambda x: 2 * x), 2 * data.x)
    assert_allclose(column("i.x", data.rename(columns={"w": "i.x"})), data.w)
    assert_allclose(column("I(x + (sex == '#'))", data), data.x)


@pytest.mark.parametrize(
    "term",
    [
        "I(sum(scale(v) for v in (x, age)))",
        "I(sum(map(lambda v: scale(v), [x, age])))",
        "I(sum([f(v) for f, v in ((scale, x), (scale, age))]))",
    ],
)
def test_a_transform_in_a_loop_fits_each_column(data, term):
    sample = build_sample(f"child ~ parent | {term}", data)
    expected = sum((v - v.mean()) / v.std() for v in (data.x, data.age))
    assert_allclose(sample.covariates.numeric[:, 0], expected)
    assert_allclose(sample.encode(data[:3]).numeric[:, 0], expected[:3])


def test_a_title_above_the_header_is_named_as_the_cause():
    read = pd.read_csv(io.StringIO("Survey,,\nchild,parent,age\n1,2,3"))
    with pytest.raises(InputError, match="skiprows="):
        build_sample("child ~ parent | age", read)


def test_an_outcome_may_share_a_divisor_with_the_covariates(data):
    sample = build_sample("I(child / age) ~ I(parent / age) | age", data)
    assert_allclose(sample.child.values, data.child / data.age)


def test_a_comparison_that_matches_nothing_warns(data):
    with pytest.warns(DataWarning, match="is 0 in every row"):
        column("I(sex == 'Male')", data)
