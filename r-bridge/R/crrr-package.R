#' @details
#' Run [crrr_setup()] once to install the Python side. [crrr()] and [rrr()] then behave like
#' [lm()]. What Python calls `res.name()` is `crrr_name(fit)` here, and returns a data frame.
#'
#' Errors have the class `crrr_error`, and also `crrr_input_error` or `crrr_fit_error`. Warnings
#' have the class `crrr_warning`, and also `crrr_data_warning` or `crrr_inference_warning`.
#' @aliases crrr-package NULL
#' @keywords internal
"_PACKAGE"

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' Schooling of sons and parents, and a table of occupations
#'
#' `crrr_card()` has the years of schooling of 3,010 American men in 1976 (`educ`) and of their
#' parents (`fatheduc`, `motheduc`), with the sampling `weight` and some background. It is David
#' Card's (1995) extract of the National Longitudinal Survey of Young Men.
#'
#' `crrr_yamaguchi()` has the occupations of 28,887 men (`Son`) and their fathers (`Father`) in
#' three countries, as 75 rows with the counts `Freq`. The table is Kazuo Yamaguchi's (1987), under
#' the column names of `vcdExtra::Yamaguchi87`.
#'
#' @return A data frame.
#' @examplesIf crrr_available()
#' rrr(educ ~ fatheduc, crrr_card(), weights = ~weight)
#' rrr(Son ~ Father, crrr_yamaguchi(), counts = ~Freq)
#' @export
crrr_card <- function() {
  python("card", no_arguments)
}

#' @rdname crrr_card
#' @export
crrr_yamaguchi <- function() {
  python("yamaguchi", no_arguments)
}

#' Galton's families
#'
#' The heights, in inches, of 934 children and their parents, under the column names of
#' `HistData::GaltonFamilies`.
#'
#' @return A data frame.
#' @examplesIf crrr_available()
#' head(crrr_galton())
#' @export
crrr_galton <- function() {
  python("galton", no_arguments)
}
