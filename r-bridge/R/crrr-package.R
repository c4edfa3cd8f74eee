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
