# For any two arms, this gives what t.test gives, in a form that can be pooled.
welch_tests <- function(model, rows) {
  y <- split(rows[[1]], rows${{ arm }})
  if (any(lengths(y) < 2)) fail("an arm has one participant, and so no variance")
  from_means <- solve(model.matrix(model, rows)[match(arms, rows${{ arm }}), ])
  errors <- from_means %*% diag(sqrt(vapply(y, var, 0) / lengths(y)))
  wald(drop(from_means %*% vapply(y, mean, 0)), tcrossprod(errors), model, rows, function(row) {
    parts <- drop(row %*% errors)^2
    if (!sum(parts) > 0) fail("the outcome does not vary within the arms")
    sum(parts)^2 / sum(parts^2 / (lengths(y) - 1))
  })
}
