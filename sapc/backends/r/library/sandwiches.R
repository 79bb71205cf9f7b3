# A sandwich with less bias, Bell and McCaffrey's df, and for joint tests Hotelling's. `slopes` are
# the derivatives of the means, and `working` gives the working covariance of a cluster's rows.
corrected <- function(fit, kind, cluster, slopes, residuals, working) {
  cluster_count(cluster, fit$rows)
  counts <- tapply(cluster, fit$rows${{ arm }}, function(own) length(unique(own)))
  if (min(counts) < 30 && max(counts) > 2 * min(counts)) {
    doubt("one arm has far fewer clusters than another, so the correction's df are likely too many")
  }
  parts <- lapply(split(seq_along(cluster), cluster, drop = TRUE), function(own) {
    list(D = slopes[own, , drop = FALSE], r = residuals[own], V = working(own))
  })
  bread <- solve(Reduce(`+`, lapply(parts, function(g) crossprod(g$D, solve(g$V, g$D)))))
  parts <- lapply(parts, function(g) {
    root <- chol(g$V / max(g$V))
    left <- (g$V - g$D %*% bread %*% t(g$D)) / max(g$V)
    adjustment <- if (kind == "cr2") {
      t(root) %*% matrix_power(root %*% left %*% t(root), -0.5) %*% root
    } else {
      whitened <- t(solve(root)) %*% left %*% solve(root)
      t(root) %*% matrix_power(whitened, if (kind == "mancl_derouen") -1 else -0.5) %*% t(solve(root))
    }
    P <- t(adjustment) %*% solve(g$V, g$D) %*% bread
    list(score = crossprod(P, g$r), own = t(P) %*% g$V %*% P, link = crossprod(P, g$D))
  })
  wishart_df <- function(L) {
    # The covariances of the clusters' scores for two contrasts, under the working model.
    between <- function(a, b) {
      links <- lapply(list(a, b), function(row) do.call(rbind, lapply(parts, function(g) row %*% g$link)))
      diag(vapply(parts, function(g) drop(a %*% g$own %*% b), 0)) - links[[1]] %*% bread %*% t(links[[2]])
    }
    each <- function(f) outer(seq_len(nrow(L)), seq_len(nrow(L)), Vectorize(function(i, j) f(L[i, ], L[j, ])))
    expected <- each(function(a, b) sum(diag(between(a, b))))
    L <- matrix_power(expected / max(expected), -0.5) %*% L / sqrt(max(expected))
    spread <- each(function(a, b) sum(between(a, b) * between(b, a) + between(a, a) * between(b, b)))
    nrow(L) * (nrow(L) + 1) / sum(spread)
  }
  fit <- but(fit, V = tcrossprod(sapply(parts, `[[`, "score")), df = function(row) wishart_df(rbind(row)))
  if (min(vapply(arm_contrasts(fit), function(each) fit$df(each$row), 0)) < 4 - 1e-6) {
    doubt("an effect has under 4 df, too few for even a corrected test to be safe")
  }
  but(fit, joint = function(L) {
    eta <- wishart_df(L)
    if (eta <= nrow(L) - 1) fail("the joint test has more terms than the clusters can inform")
    list(df = eta - nrow(L) + 1, scale = (eta - nrow(L) + 1) / eta)
  })
}

# Of a symmetric matrix, over the directions in which it is not zero.
matrix_power <- function(x, exponent) {
  axes <- eigen(x, symmetric = TRUE)
  axes$vectors %*% (ifelse(axes$values > 1e-10, abs(axes$values)^exponent, 0) * t(axes$vectors))
}
