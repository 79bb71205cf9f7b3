{# These take the place of the general forms where every effect is a coefficient. #}
{% if is_plain %}
{% set fixed = "lme4::nobars(model)" if uses("lmer") else "model" %}
# The rows that have all of a model's variables. It stops unless they can give the arm's effects.
model_rows <- function(model, data) {
  rows <- droplevels(data[complete.cases(data[all.vars(model)]), ])
  run$analysed[[run$current$analysis]][[run$current$outcome]] <- rows${{ id }}
  if (!all(arms %in% rows${{ arm }}, data$visit %in% rows$visit)) fail("an arm or a visit is empty")
  # R refuses a factor with one level. As zeros, it is left out like any collinear term.
  for (name in all.vars(model)[-1]) if (length(unique(rows[[name]])) < 2) rows[[name]] <- 0
  x <- model.matrix({{ fixed }}, rows)
  of_arm <- attr(x, "assign") %in% grep("(^|:){{ arm }}$", labels(terms({{ fixed }})))
  if (qr(x)$rank < qr(x[, !of_arm])$rank + sum(of_arm)) fail("a term of the arm is collinear")
  if (qr(cbind(x, rows[[model[[2]]]]))$rank == qr(x)$rank) fail("the terms fix the outcome")
  for (n in tail(qr(x)$pivot, -qr(x)$rank)) warning("`", colnames(x)[n], "` is collinear: left out")
  structure(rows, effects = colnames(x)[of_arm])
}

# Keeps the arm's rows of a program's table of estimates, errors, p-values, df and limits.
record <- function(table, rows, measure, at = levels(rows$visit), terms = attr(rows, "effects")) {
  colnames(table) <- c("estimate", "se", "p", "df", "lower", "upper")
  if (endsWith(measure, "ratio")) table[, c(1, 5, 6)] <- exp(table[, c(1, 5, 6)])
  labels <- expand.grid(visit = at, arm = arms[-1], measure = measure, n = length(unique(rows${{ id }})))
  for (n in seq_along(terms)) keep("estimates", run$current, labels[n, ], table[terms[n], ])
}
{% endif %}
