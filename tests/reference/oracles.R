# Helpers of make.R for what no single call to an R package gives.

kenward_roger <- function(analysis, fit, ...) {
  adjusted <- pbkrtest::vcovAdj(fit)
  df <- function(L) pbkrtest::Lb_ddf(L, vcov(fit), adjusted)
  effects(analysis, fixef(fit), adjusted, "pbkrtest::vcovAdj", df, tolerance = 1e-4, ...)
}

selecting <- function(b, pattern) diag(length(b))[grepl(pattern, names(b)), , drop = FALSE]

# Debian has no R package for an MMRM's df. This takes them from their definitions, with whole
# matrices and numerical derivatives at nlme's estimates: observed information, linear form.
mmrm_df <- function(analysis, fit, data, covariance, start) {
  X <- model.matrix(formula(fit), data)
  at <- as.integer(factor(data$wave))
  same <- outer(data$id, data$id, "==")
  V <- function(p) covariance(p)[at, at] * same
  C <- function(p) solve(crossprod(X, solve(V(p), X)))
  deviance <- function(p) {
    root <- chol(V(p))
    white <- lm.fit(backsolve(root, X, transpose = TRUE), backsolve(root, data$y, transpose = TRUE))
    2 * sum(log(diag(root))) + 2 * sum(log(abs(diag(white$qr$qr)))) + sum(white$residuals^2)
  }
  W <- 2 * solve(numDeriv::hessian(deviance, start, method.args = list(d = 0.01, r = 3)))
  slope <- function(f, i) (f(start + 1e-5 * (seq_along(start) == i)) - f(start - 1e-5 * (seq_along(start) == i))) / 2e-5
  dC <- lapply(seq_along(start), slope, f = C)
  plain <- C(start)
  df <- function(L) {
    g <- sapply(dC, function(m) L %*% m %*% L)
    drop(2 * (L %*% plain %*% L)^2 / (g %*% W %*% g))
  }
  effects(analysis, coef(fit), vcov(fit), "nlme::gls with df by definition", df, waves, tolerance = 2e-4)
  inverse <- solve(V(start))
  U <- lapply(seq_along(start), function(i) slope(V, i) %*% (inverse %*% X))
  P <- lapply(U, function(u) crossprod(inverse %*% X, u))
  bias <- 0
  for (i in seq_along(U)) for (j in seq_along(U)) {
    bias <- bias + W[i, j] * (crossprod(U[[i]], inverse %*% U[[j]]) - P[[i]] %*% plain %*% P[[j]])
  }
  effects(paste0(analysis, "_kr"), coef(fit), plain + 2 * plain %*% bias %*% plain,
          "nlme::gls with Kenward-Roger by definition", df, waves, tolerance = 2e-4)
}

precise <- geese.control(epsilon = 1e-12, maxit = 200)

gee_effects <- function(analysis, fit, source, ...) {
  G <- length(fit$geese$clusz)
  measure <- c(gaussian = "difference", binomial = "odds_ratio", poisson = "rate_ratio")[[fit$family$family]]
  effects(analysis, coef(fit), vcov(fit) * G / (G - 1), paste(source, "times G/(G-1)"), measure = measure, tolerance = 1e-6, ...)
}

# geepack estimates AR(1) and unstructured correlations in its own way. So it is given a fixed
# correlation, which is estimated again from its residuals by xtgee's moments until it settles.
gee_by_moments <- function(formula, family, data, kind) {
  at <- as.integer(factor(data$wave))
  R <- diag(4)
  for (step in 1:40) {
    fit <- do.call(geeglm, list(formula, family, data, id = data$id, corstr = "fixed",
                                zcor = fixed2Zcor(R, data$id, at), control = precise))
    r <- (fit$y - fitted(fit)) / sqrt(fit$family$variance(fitted(fit)))
    grid <- tapply(r / sqrt(mean(r^2)), list(data$id, at), c)
    R <- outer(1:4, 1:4, Vectorize(function(i, j) if (i == j) 1 else mean(grid[, i] * grid[, j], na.rm = TRUE)))
    if (kind == "ar1") R <- mean(grid[, -1] * grid[, -4], na.rm = TRUE)^abs(outer(1:4, 1:4, "-"))
  }
  fit
}

tmb <- function(formula, data, family) {
  glmmTMB(formula, data, family = family, control = glmmTMBControl(optCtrl = list(rel.tol = 1e-12, sing.tol = 1e-20, iter.max = 1000, eval.max = 1000)))
}

adaptive <- function(formula, data, family, points) {
  control <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-10), check.conv.singular = "ignore")
  glmer(formula, data, family, nAGQ = points, control = control)
}

# The delta method, for a function of parameters with covariance V.
delta <- function(f, at, V) {
  g <- numDeriv::grad(f, at)
  c(estimate = f(at), se = sqrt(drop(g %*% V %*% g)))
}
