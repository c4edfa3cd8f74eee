needs_python()
d <- families()
fit <- crrr(
  child ~ parent | age + x.1 + factor(region), d, 0.25,
  learner = quick(), weights = wt, cluster = ~family, folds = 3, seed = 7
)
python <- in_python(
  "crrr.crrr('child ~ parent | age + `x.1` + C(region)', d, 0.25, learner=crrr.DR(thresholds=15),
    weights='wt', cluster='family', folds=3, seed=7)",
  d
)

test_that("a weighted, clustered, cross-fitted fit has Python's numbers", {
  expect_as_python(fit, python)
  expect_equal(numbers(confint(fit)), python("res.conf_int()"))
  expect_equal(numbers(confint(fit, level = 0.8)), python("res.conf_int(0.2)"))
  expect_equal(tidy(fit)$p.value, python("res.pvalues"))
  expect_equal(numbers(crrr_ranks(fit)), python("res.ranks"))
})

test_that("so have its tables", {
  expect_equal(numbers(crrr_decomposition(fit, 0.9)[-1]), python("res.decomposition(0.1)"))
  expect_equal(numbers(crrr_estimates(fit)[-1]), python("res.estimates"))
  expect_equal(numbers(crrr_omega_curve(fit, 1)[-1]), python("res.omega_curve([1])"))
  expect_equal(crrr_omega_curve(fit)$omega, 0:20 / 20)
  expect_equal(
    numbers(crrr_expected_rank(fit, c(0.2, 0.7), TRUE)[-1]),
    python("res.expected_rank([0.2, 0.7], True)")
  )
  expect_equal(crrr_describe(fit)$mean, python("res.describe()['mean']"))
  described <- crrr_describe(fit, ~sex)
  expect_equal(described$std[described$group == "male"], python("res.describe('sex').male['std']"))
  expected <- python("res.wald_test('within = 0.4').pvalue")
  expect_equal(crrr_wald_test(fit, "within = 0.4")$pvalue, expected)
  expect_equal(crrr_wald_test(fit, c(0, 1, 0), 0.4)$pvalue, expected)
})

test_that("a transition matrix has parents in its rows, and its classes in order", {
  cells <- crrr_transition_matrix(fit, conditional = TRUE)
  expect_identical(levels(cells$parent), as.character(1:10))
  matrix <- "res.transition_matrix(conditional=True)"
  expect_equal(
    numbers(unclass(xtabs(probability ~ parent + child, cells))),
    python(paste0(matrix, ".probabilities"))
  )
  expect_equal(cells$std_err, python(paste0(matrix, ".std_err")))
})

test_that("diagnostics come with their verdict", {
  expect_message(table <- crrr_diagnose(fit, ~ age > 30), "The first stage looks")
  expect_identical(table$group, rep(c("All", "FALSE", "TRUE"), 2))
  expect_equal(numbers(table[-(1:2)]), python("res.diagnose('age > 30').table"))
  expect_identical(attr(table, "ok"), python("res.diagnose('age > 30').ok") == 1)
  expect_equal(attr(table, "bias_bound"), python("res.diagnose().bias_bound"))
})

test_that("subgroups, projections and predictions have Python's numbers", {
  expect_equal(
    numbers(by(fit, ~ age > 30, level = 0.9)[-(1:2)]),
    python("res.by('age > 30').to_frame(0.1).iloc[:, 2:]")
  )
  expect_equal(
    crrr_test_equal(fit, ~ age > 30, "total")$chi2,
    python("res.by('age > 30').test_equal('total').statistic")
  )
  projection <- crrr_heterogeneity(fit, ~ age + factor(region))
  expect_identical(projection$term, names(coef(lm(child ~ age + factor(region), d))))
  expect_equal(projection$std_err, python("res.heterogeneity('age + C(region)').bse"))
  expect_equal(
    numbers(predict(fit, d[1:3, ], at = c(1, 4), outcome = "parent")),
    python("res.predict_cdf(d[:3], [1, 4], 'parent')")
  )
})

test_that("the bootstrap has Python's draws, and carries over to subgroups", {
  boot <- crrr_bootstrap(fit, 20, scheme = "exponential", seed = 3)
  python <- in_python("res.bootstrap(20, scheme='exponential', seed=3)", d)
  expect_as_python(boot, python)
  expect_equal(numbers(crrr_draws(boot)), python("res.draws"))
  expect_equal(numbers(confint(boot, level = 0.9)), python("res.conf_int(0.1)"))
  expect_equal(by(boot, ~ age > 30)$std_err, python("res.by('age > 30').to_frame().std_err"))
  expect_identical(glance(boot)$cov_type, "bootstrap")
  expect_refusal(crrr_draws(fit), "no draws")
})

test_that("every option reaches Python", {
  d$fold <- d$family %% 3
  d$grade <- pmin(ceiling(d$child), 6)
  fit <- crrr(
    grade ~ parent | age, d, 1,
    learner = crrr_dr("probit", 12), form = "corr", debias = FALSE, folds = ~fold,
    outcome_type = c("ordinal", "continuous")
  )
  expect_as_python(fit, in_python(
    "crrr.crrr('grade ~ parent | age', d, 1, learner=crrr.DR('probit', 12), form='corr',
      debias=False, folds=d.fold, outcome_type=('ordinal', 'continuous'))",
    d
  ))
  expect_as_python(
    crrr(child ~ parent | sex, d, learner = "cells", folds = 2, repeats = 3),
    in_python("crrr.crrr('child ~ parent | sex', d, learner='cells', folds=2, repeats=3)", d)
  )
})

test_that("networks train inside R, to Python's numbers", {
  learner <- crrr_dctm(width = 8, steps = 20, order = 4)
  fit <- crrr(child ~ parent | age + sex, d, learner = learner, folds = 2, n_jobs = 2)
  expect_as_python(fit, in_python(
    "crrr.crrr('child ~ parent | age + sex', d, learner=crrr.DCTM(width=8, steps=20, order=4),
      folds=2)",
    d
  ))
  # Five steps leave a poor first stage.
  learner <- crrr_dctm(steps = 5, paper = TRUE)
  paper <- suppressWarnings(update(fit, learner = learner), classes = "crrr_inference_warning")
  expect_match(glance(paper)$learner, "as published, steps=5")
})

test_that("rrr has Python's numbers, and those of csranks on Galton's families", {
  expect_as_python(
    rrr(child ~ parent + sex * age, d, 0, weights = wt, cluster = family),
    in_python("crrr.rrr('child ~ parent + sex * age', d, 0, weights='wt', cluster='family')", d)
  )
  galton <- rrr(childHeight ~ father + gender, crrr_galton(), omega = 1)
  expect_equal(coef(galton)[["father"]], 0.26285505, tolerance = 1e-7)
})
