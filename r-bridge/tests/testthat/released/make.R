# Wrote 99aac1f.rds with the R and Python packages of that commit. The file stands for users'
# saved fits: never make it again.
library(crrr)
d <- crrr_galton()[1:300, c("childHeight", "father", "mother", "gender", "family")]
d$wt <- 1 + seq_len(300) %% 3
fit <- crrr(childHeight ~ father | gender + poly(mother, 2), d,
  learner = crrr_dr(thresholds = 8), cluster = ~family, weights = wt
)
fits <- list(
  fit = fit, boot = crrr_bootstrap(fit, 8), men = by(fit, ~gender, identity)$male,
  net = crrr(childHeight ~ father | gender + mother, d, folds = 2),
  rrr = rrr(childHeight ~ father + gender, d, weights = ~wt, cluster = "family"), new = d[1:3, ]
)
questions <- quote(list(
  coef(fit), vcov(fit), nobs(men), tidy(fit)[1:3], glance(fit), crrr_ranks(men),
  crrr_decomposition(men)[1:3], crrr_estimates(net), crrr_draws(boot),
  crrr_draws(crrr_bootstrap(fit, 8)), predict(fit, new, at = 66), predict(net, new),
  predict(rrr, new), crrr_ranks(rrr), crrr_wald_test(rrr, "father = 0")$chi2,
  by(fit, ~gender)[1:4], crrr_test_equal(fit, ~gender)$chi2, crrr_omega_curve(fit, 1)[1:5],
  crrr_heterogeneity(fit, ~gender)[1:3], crrr_expected_rank(fit)[1:3], crrr_describe(fit),
  crrr_transition_matrix(fit, 2), coef(update(fit, data = d, omega = 1))
))
fits$d <- d
saveRDS(list(fits = fits, questions = questions, answers = eval(questions, fits)), "99aac1f.rds")
