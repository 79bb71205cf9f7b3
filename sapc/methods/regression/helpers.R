lm_table <- function(fit) {
  cbind(coef(summary(fit))[, -3], df.residual(fit), na.omit(confint(fit, level = 1 - alpha)))
}

# Wald's limits. Where the outcome is predicted perfectly, the errors of predictions are vast.
glm_table <- function(fit) {
  if (!fit$converged || max(predict(fit, se.fit = TRUE)$se.fit) > 1e3) fail("there is separation")
  cbind(coef(summary(fit))[, -3], Inf, na.omit(confint.default(fit, level = 1 - alpha)))
}

# From lm or glm. A single coefficient has the limits of confint and the p-value of summary.
regression_tests <- function(fit, model, rows) {
  if (isFALSE(fit$converged)) not_converged("glm gave up")
  is_glm <- inherits(fit, "glm")
  limits <- na.omit((if (is_glm) confint.default else confint)(fit, level = 1 - alpha))
  own <- function(row) {
    if (identical(unname(row[row != 0]), 1)) c(limits[row == 1, ], coef(summary(fit))[row == 1, 4])
  }
  df <- function(row) if (is_glm) Inf else df.residual(fit)
  wald(coef(fit), vcov(fit, complete = FALSE), model, rows, df, own = own
{%- if uses("likelihood_ratio") %}, loglik = c(logLik(fit)), parameters = 1 - is_glm{% endif %}
{%- if uses("warn_of_overdispersion") %}, means = fitted(fit), free = df.residual(fit){% endif %})
}

# Stata's sandwiches: HC1 with t(N - k), or with clusters t(G - 1). A glm's tests are z.
robust_tests <- function(fit, model, rows, cluster = NULL) {
  if (isFALSE(fit$converged)) not_converged("glm gave up")
  is_glm <- inherits(fit, "glm")
  df <- if (is.null(cluster)) df.residual(fit) else cluster_count(cluster, rows) - 1
  V <- sandwich::vcovCL(fit, cluster %or% seq_len(nrow(rows)), type = if (is_glm) "HC0" else "HC1")
  wald(coef(fit), V, model, rows, function(row) if (is_glm) Inf else df)
}

corrected_regression <- function(fit, model, rows, kind, cluster = seq_len(nrow(rows))) {
  variances <- family(fit)$variance(fitted(fit))
  tests <- regression_tests(fit, model, rows)
  corrected(tests, kind, cluster, model.matrix(fit)[, tests$kept] * variances, residuals(fit, "response"), function(own) diag(variances[own], length(own)))
}
