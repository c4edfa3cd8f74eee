# Writes references.json from the samples that references.py saved in the folder given first.
arguments <- commandArgs(TRUE)
read <- function(name) utils::read.csv(file.path(arguments[1], paste0(name, ".csv")))
# With the labels 0 to 11, the grouped errors of csranks 1.2.3 move by up to 0.08%.
places <- transform(read("places"), place = factor(letters[place + 1]))
schooling <- read("schooling")
own <- places[places$place == "a", ]

against <- lapply(c("0" = 0, "0.5" = 0.5, "1" = 1), function(omega) {
  csranks::frank_against(own$child[1:12], places$child, omega, increasing = TRUE)
})

regression <- function(formula) {
  fit <- csranks::lmranks(formula, data = places, omega = 1)
  list(terms = names(coef(fit)), estimate = unname(coef(fit)), covariance = unname(vcov(fit)))
}
with_errors <- function(found) {
  c(found[c("terms", "estimate")], list(std_err = sqrt(diag(found$covariance))))
}
formulas <- list(
  "r(child) ~ r(parent) + age" = r(child) ~ r(parent) + age,
  "level(child) ~ parent + age" = child ~ r(parent) + age,
  "child ~ level(parent) + age" = r(child) ~ parent + age,
  "child ~ level(parent) + r(age)" = r(child) ~ parent + r(age)
)

grouped <- regression(r(child) ~ r(parent):place)
slopes <- grep("r(parent)", grouped$terms, fixed = TRUE)
sets <- lapply(c(marginal = FALSE, simultaneous = TRUE), function(simul) {
  found <- csranks::csranks(
    grouped$estimate[slopes], grouped$covariance[slopes, slopes], simul = simul, R = 20000, seed = 1
  )
  list(rank = found$rank, rank_low = found$L, rank_high = found$U)
})

spearman <- PResiduals::partial_Spearman(educ | fatheduc ~ black + south66 + age, data = schooling)

versions <- lapply(c(csranks = "csranks", PResiduals = "PResiduals", rms = "rms"), function(name) {
  utils::packageDescription(name)$Version
})
found <- list(
  versions = versions, frank_against = against,
  lmranks = lapply(lapply(formulas, regression), with_errors), grouped = with_errors(grouped),
  csranks = sets, partial_Spearman = spearman$TS$TB$ts
)
jsonlite::write_json(found, arguments[2], auto_unbox = TRUE, digits = 12, pretty = TRUE)
