precise_gls <- function() nlme::glsControl(500, 500, tolerance = 1e-10, msTol = 1e-14)

# gls inflates the variances of ML estimates by N/(N - k), and that is undone.
gls_tests <- function(fit, model, rows) {
  if (is_failure(fit)) not_converged(conditionMessage(fit))
  V <- vcov(fit) * if (fit$method == "ML") 1 - length(coef(fit)) / nrow(rows) else 1
  is_unstructured <- !is.null(fit$modelStruct$varStruct)
  unseen <- unseen_pairs(rows, needs_each = is_unstructured)
  parameters <- length(coef(fit$modelStruct)) + 1 - if (is_unstructured) unseen else unseen > 0
  wald(coef(fit), V, model, rows, loglik = c(logLik(fit)), parameters = parameters)
}

# Gives a function for the fitted covariance of some of the rows.
gls_covariance <- function(fit, rows) {
  spread <- rep_len(attr(residuals(fit), "std"), nrow(rows))
  correlations <- nlme::corMatrix(fit$modelStruct$corStruct)
  function(own) {
    within <- diag(length(own))
    people <- split(seq_along(own), rows${{ id }}[own])
    for (who in names(people)) within[people[[who]], people[[who]]] <- correlations[[who]] %or% 1
    within * outer(spread[own], spread[own])
  }
}

robust_gls <- function(fit, model, rows, cluster) {
  tests <- gls_tests(fit, model, rows)
  covariance <- gls_covariance(fit, rows)
  errors <- as.vector(residuals(fit))
  for (own in split(seq_along(errors), rows${{ id }})) errors[own] <- solve(covariance(own), errors[own])
  but(tests, V = sandwiched(tests$V, rows$not.aliased * errors, cluster, rows))
}

corrected_gls <- function(fit, model, rows, kind, cluster) {
  corrected(gls_tests(fit, model, rows), kind, cluster, rows$not.aliased, as.vector(residuals(fit)), gls_covariance(fit, rows))
}

# nlme has residual df only, and emmeans's Satterthwaite df for gls can be far too large. So they
# are found here, by numerical derivatives of the likelihood at gls's estimates.
satterthwaite_gls <- function(fit, model, rows) {
  tests <- gls_tests(fit, model, rows)
  parts <- fit$modelStruct
  correlations <- coef(parts$corStruct, unconstrained = FALSE)
  ratios <- if (length(parts$varStruct)) coef(parts$varStruct, FALSE, allCoef = TRUE)[levels(rows$visit)]
  best <- c(atanh(correlations), log(sigma(fit) * ratios %or% 1))
  both <- cbind(rows$not.aliased, rows[[1]])
  patterns <- split(seq_len(nrow(rows)), ave(paste(rows$visit.number), rows${{ id }}, FUN = toString))
  at <- function(p) {
    first <- seq_along(correlations)
    whole <- visit_covariance(parts$corStruct, tanh(p[first]), exp(p[-first]), max(rows$visit.number))
    sums <- logs <- 0
    for (own in patterns) {
      seen <- unique(rows$visit.number[own])
      root <- chol(whole[seen, seen])
      whitened <- backsolve(root, matrix(both[own, ], length(seen)), transpose = TRUE)
      sums <- sums + crossprod(matrix(whitened, length(own)))
      logs <- logs + mean(log(diag(root))) * length(own)
    }
    root <- chol(sums)
    last <- ncol(root)
    if (fit$method == "REML") logs <- logs + sum(log(diag(root)[-last]))
    list(V = chol2inv(root, last - 1), loss = logs + root[last, last]^2 / 2)
  }
  # The correlation of visits that nobody has together plays no part.
  information <- optimHess(best, function(p) at(p)$loss)
  known <- diag(information) != 0
  A <- 0 * information
  A[known, known] <- solve(information[known, known])
  slopes <- apply(diag(1e-4, length(best)), 1, function(h) (at(best + h)$V - at(best - h)$V) / 2e-4)
  df <- function(row) {
    slope <- drop(as.vector(outer(row, row)) %*% slopes)
    2 * drop(row %*% tests$V %*% row)^2 / drop(slope %*% A %*% slope)
  }
  # Fai and Cornelius's df, from those of the test's independent directions.
  but(tests, df = df, joint = function(L) {
    each <- apply(t(eigen(L %*% tests$V %*% t(L))$vectors) %*% L, 1, df)
    total <- sum(each / (each - 2))
    list(df = if (min(each) <= 2) min(2, max(each)) else 2 * total / (total - length(each)), scale = 1)
  })
}

visit_covariance <- function(kind, correlations, sds, size) {
  found <- diag(size)
  lags <- (row(found) - col(found))[lower.tri(found)]
  found[lower.tri(found)] <- if (inherits(kind, c("corAR1", "corARMA"))) correlations^lags else correlations
  (found + t(found) - diag(size)) * tcrossprod(rep_len(sds, size))
}
