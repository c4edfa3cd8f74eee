needs_python()
d <- families()

test_that("the default learner has the numbers of a Python that never met R", {
  file <- withr::local_tempfile(fileext = ".csv")
  utils::write.csv(d, file, row.names = FALSE)
  script <- withr::local_tempfile(fileext = ".py")
  writeLines(c(
    "import crrr, numpy as np, pandas as pd",
    sprintf("d = pd.read_csv(%s)", deparse(file)),
    "res = crrr.crrr('child ~ parent | age + noise + C(region)', d, n_jobs=1)",
    "print(*res.params, *res.bse, *np.ravel(res.ranks), sep='\\n')"
  ), script)
  python <- reticulate::py_config()$python
  expected <- as.numeric(system2(python, shQuote(script), stdout = TRUE, env = own_libraries()))
  fit <- crrr(child ~ parent | age + noise + factor(region), d, n_jobs = 1)
  found <- c(coef(fit), sqrt(diag(vcov(fit))), numbers(crrr_ranks(fit)))
  expect_length(expected, length(found))
  expect_lt(max(abs(found - expected)), 1e-9)
})

test_that("PyTorch is loaded only for a network", {
  output <- in_new_r(c(
    "fit <- crrr(childHeight ~ father | gender, crrr_galton(), learner = 'cells')",
    "cat(reticulate::py_eval(\"'torch' in __import__('sys').modules\"))"
  ))
  expect_identical(output, "FALSE")
})

test_that("a PyTorch that was imported first is reported, and other learners still work", {
  output <- in_new_r(c(
    "reticulate::py_run_string('import torch')",
    "fit <- function(...) crrr(childHeight ~ father | gender, crrr_galton(), ...)",
    "writeLines(tryCatch(class(fit()), crrr_warning = toString, crrr_error = toString))",
    "writeLines(class(fit(learner = 'cells'))[1])"
  ))
  if (Sys.info()[["sysname"]] == "Linux") {
    expect_match(output[1], "PyTorch is using R's BLAS.*crrr_available")
  }
  expect_identical(output[length(output)], "crrr")
})
