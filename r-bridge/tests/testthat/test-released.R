needs_python()

test_that("fits that a release saved give the answers that they gave then", {
  saved <- readRDS(test_path("released", "99aac1f.rds"))
  answers <- suppressWarnings(eval(saved$questions, saved$fits))
  for (k in seq_along(answers)) {
    then <- saved$answers[[k]]
    now <- if (is.data.frame(then)) answers[[k]][names(then)] else answers[[k]]
    # Networks read their inputs in single precision, whose rounding differs between machines.
    expect_equal(now, then, tolerance = 1e-5, label = deparse(saved$questions[[k + 1]]))
  }
  for (fit in saved$fits[c("fit", "boot", "men", "net", "rrr")]) {
    expect_output(print(summary(fit)), "Rank-Rank Regression")
    expect_output(print(fit), "father")
  }
})
