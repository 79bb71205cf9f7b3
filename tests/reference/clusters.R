# Part of make.R: further models of the cluster trial.

k <- k[order(k$school), ]
kenward_roger("schools_kr", lmer(y ~ group + x + (1 | school) + (1 | class), k, control = tight))
kenward_roger("zero_variance_kr", lmer(flat ~ group + x + (1 | school), k, control = tight))

share <- function(fit, depth = 1) {
  parts <- rev(as.data.frame(VarCorr(fit))$vcov[-nrow(as.data.frame(VarCorr(fit)))])
  sum(parts[1:depth]) / sum(as.data.frame(VarCorr(fit))$vcov)
}
fit <- lmer(y ~ group + x + (1 | school), k, control = tight)
rho <- share(fit)
g <- fixef(fit)[[2]] / sigma(lm(y ~ group, k)) * sqrt(1 - 2 * (n / 30 - 1) * rho / (n - 2))
note("sizes", c(estimate = g), "lme4::lmer in Hedges's formula", "T", measure = "hedges_g")
icc <- delta(function(p) p[1]^2 / (1 + p[1]^2), c(fit@theta, fit@sigma), fit@vcov_varpar)
note("sizes", icc, "lmerTest::lmer", measure = "icc", tolerance = 1e-4)
note("sizes_robust", c(estimate = rho), "lme4::lmer", measure = "icc")
note("sizes", c(estimate = share(lmer(y ~ group + (1 | school), k, control = tight))), "lme4::lmer", measure = "crude_icc")
fit <- lmer(y ~ group + x + (1 | school) + (1 | class), k, control = tight)
note("sizes_levels", c(estimate = share(fit)), "lme4::lmer", measure = "icc")
note("sizes_levels", c(estimate = share(fit, 2)), "lme4::lmer", measure = "icc", subgroup = "class")

fit <- lm(y ~ group * kind + x, k)
note("kinds", c(p = anova(update(fit, . ~ . - group:kind), fit)[2, "Pr(>F)"]), "stats::anova", measure = "interaction", subgroup = "kind")
test <- coef(summary(fit))["groupT:kindc", ]
note("kinds", wald(test[[1]], test[[2]], df.residual(fit)), "stats::lm", "T", "", "effect_modification", "kind=c")

treated <- function(X, value) { X[, "groupT"] <- value; X }
fit <- geeglm(ill ~ group + x, binomial, k, id = school, corstr = "exchangeable", control = precise)
gee_effects("marginal", fit, "geepack::geeglm")
note("marginal", c(estimate = fit$geese$alpha[[1]]), "geepack::geeglm", measure = "icc")
X <- model.matrix(fit)
risks <- delta(function(b) mean(plogis(treated(X, 1) %*% b) - plogis(treated(X, 0) %*% b)), coef(fit), vcov(fit) * 30 / 29)
note("marginal", wald(risks[[1]], risks[[2]]), "geepack::geeglm and the delta method", "T", measure = "risk_difference")
fit <- geeglm(ill ~ group * kind + x, binomial, k, id = school, corstr = "exchangeable", control = precise)
L <- selecting(coef(fit), ":")
chi <- t(L %*% coef(fit)) %*% solve(L %*% vcov(fit) %*% t(L) * 30 / 29, L %*% coef(fit))
note("marginal", c(p = pchisq(drop(chi), 2, lower.tail = FALSE)), "geepack::geeglm times G/(G-1)", measure = "interaction", subgroup = "kind")

fit <- adaptive(falls ~ group + x + (1 | school), k, "poisson", 12)
effects("counts", fixef(fit), vcov(fit), "lme4::glmer", measure = "rate_ratio", tolerance = 2e-4)
fit <- adaptive(even ~ group + x + (1 | school), k, "binomial", 7)
stopifnot(isSingular(fit))
effects("logistic_zero", fixef(fit), vcov(fit), "lme4::glmer", measure = "odds_ratio", tolerance = 2e-4)

fit <- adaptive(ill ~ group + x + (1 | school), k, "binomial", 25)
effects("conditional", fixef(fit), vcov(fit), "lme4::glmer", measure = "odds_ratio", tolerance = 2e-4)
at <- c(fit@theta, fixef(fit))
V <- 2 * solve(fit@optinfo$derivs$Hessian)
note("conditional", delta(function(p) p[[1]]^2 / (p[[1]]^2 + pi^2 / 3), at, V), "lme4::glmer", measure = "icc", tolerance = 2e-4)
risk <- function(p, value) {
  eta <- drop(treated(X, value) %*% p[-1])
  integrate(function(z) colMeans(plogis(outer(eta, p[[1]] * z, "+"))) * dnorm(z), -10, 10, rel.tol = 1e-12)$value
}
note("conditional", delta(function(p) risk(p, 1) - risk(p, 0), at, V), "lme4::glmer and the delta method", "T", measure = "risk_difference", tolerance = 2e-4)
school_likelihood <- function(p, rows) {
  eta <- drop(X[rows, , drop = FALSE] %*% p[-1])
  height <- function(z) exp(colSums(matrix(dbinom(k$ill[rows], 1, plogis(outer(eta, p[[1]] * z, "+")), TRUE), length(eta))) + length(eta) / 2)
  log(integrate(function(z) height(z) * dnorm(z), -10, 10, rel.tol = 1e-12)$value)
}
scores <- t(sapply(split(seq_len(n), k$school), function(rows) numDeriv::grad(school_likelihood, at, rows = rows)))
effects("conditional_robust", fixef(fit), (V %*% crossprod(scores) %*% V * 30 / 29)[-1, -1],
        "lme4::glmer with numerical scores", measure = "odds_ratio", tolerance = 2e-4)
