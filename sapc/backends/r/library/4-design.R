# A covariate, or its value at one visit. With `fill`, a gap counts as the mean of everyone.
term <- function(name, at = NULL, by_visit = FALSE, fill = FALSE) {
  list(name = name, at = at, by_visit = by_visit, fill = fill)
}

term_column <- function(x) paste(c(x$name, x$at), collapse = ".")

term_label <- function(x) paste(c(plan_name(x$name), x$at), collapse = "@")

term_values <- function(d, x) if (is.null(x$at)) d[[x$name]] else at_visit(d[[x$name]], x$at)

# The same model, but for these fields.
but <- function(model, ...) {
  changes <- list(...)
  model[names(changes)] <- changes
  model
}

is_by_visit <- function(model) length(model$at) > 1 && model$effect == "by visit"

# The rows that have all that a model needs. Without visits, each participant's first row.
usable_rows <- function(d, model) {
  kept <- d$visit %in% (model$at %or% VISITS[1])
  if (!is.null(model$population)) kept <- kept & d[[model$population]] %in% 1
  named <- lapply(c(model$outcome, model$estimator$needs), term)
  for (x in c(named, model$adjust, model$estimator$predictors, model$moderator)) {
    if (!x$fill) kept <- kept & !is.na(term_values(d, x))
  }
  kept
}

# A category keeps the levels that occur. Its gaps count as each level by that level's share.
covariate_values <- function(d, x, kept) {
  everyone <- term_values(d, x)
  values <- everyone[kept]
  if (length(unique(values[!is.na(values)])) < 2) fail("the covariate `", term_label(x), "` is constant among those analysed")
  if (is.numeric(values)) return(replace(values, is.na(values), mean(everyone, na.rm = TRUE)))
  values <- factor(values, intersect(levels_of(x$name, everyone), values))
  if (!anyNA(values)) return(values)
  shares <- prop.table(table(factor(everyone, levels(values))))
  sapply(levels(values)[-1], function(level) ifelse(is.na(values), shares[[level]], values == level))
}

# A model's rows, with a column for each term, and its fixed effects as a formula.
model_frame <- function(d, model, kept) {
  if (!all(ARMS %in% d$arm[kept])) fail("an arm has nobody to analyse")
  outcome <- d[[model$outcome]][kept]
  if (is.character(outcome)) outcome <- match(outcome, LEVELS[[model$outcome]]) - 1
  if (length(unique(outcome)) < 2) fail("`", plan_name(model$outcome), "` does not vary")
  rows <- d[kept, unique(c("participant", "time", model$estimator$needs, model$estimator$received))]
  rows$outcome <- outcome
  rows$arm <- factor(d$arm[kept], ARMS)
  rows$visit <- factor(d$visit[kept], model$at %or% VISITS[1])
  labels <- c("arm", if (length(model$at) > 1) "visit", if (is_by_visit(model)) "arm:visit")
  for (x in c(model$estimator$predictors, model$adjust, model$moderator)) {
    # A grouping keeps its own column, apart from the same variable as a covariate.
    rows[[covariate_column(x, model)]] <- covariate_values(d, x, kept)
  }
  for (x in c(model$adjust, model$moderator)) {
    labels <- c(labels, covariate_column(x, model), if (x$by_visit) paste0(covariate_column(x, model), ":visit"))
  }
  for (x in model$moderator) {
    labels <- c(labels, paste0("arm:", covariate_column(x, model), c("", if (x$by_visit) ":visit")))
  }
  formula <- reformulate(unique(labels), "outcome", env = globalenv())
  x <- model.matrix(formula, rows)
  decomposed <- qr(scale(x, c(0, colMeans(x)[-1]), FALSE), tol = 1e-9)
  if (decomposed$rank < ncol(x) || nrow(x) <= ncol(x)) {
    fail("`", colnames(x)[tail(decomposed$pivot, 1)], "` is constant or collinear among those analysed")
  }
  if (sd(qr.resid(decomposed, outcome)) <= 1e-9 * sd(outcome)) fail("the arm and covariates give the outcome exactly")
  list(rows = rows, formula = formula, model = model, n = length(unique(rows$participant)))
}

covariate_column <- function(x, model) {
  paste0(term_column(x), if (term_column(x) %in% c("time", "visit", model$estimator$needs)) ".fixed")
}

# The model matrix as it would be if everyone had these values.
# Its first argument has a dot, so that no variable's name can be taken for it.
matrix_at <- function(.fit, ...) {
  rows <- .fit$rows
  settings <- list(...)
  for (name in names(settings)[lengths(settings) > 0]) rows[[name]][] <- settings[[name]]
  model.matrix(.fit$formula, rows)
}

# Each visit that has an effect of its own: its label, and the setting that selects it.
reported_visits <- function(model) {
  if (is_by_visit(model)) return(lapply(model$at, function(visit) list(label = visit, visit = visit)))
  list(list(label = if (length(model$at) == 1 && model$effect == "by visit") model$at else ""))
}

# For each intervention and visit, the contrast with control. `setting` fixes other variables.
effect_contrasts <- function(fit, setting = list()) {
  # In a model of what was received, that stands in the arm's place.
  values <- if (is.factor(fit$rows$arm)) ARMS else 0:1
  found <- list()
  for (arm in seq_along(ARMS)[-1]) {
    for (at in reported_visits(fit$model)) {
      mean_row <- function(a) colMeans(do.call(matrix_at, c(list(fit, arm = values[a], visit = at[["visit"]]), setting)))
      found <- c(found, list(list(arm = ARMS[arm], visit = at$label, row = mean_row(arm) - mean_row(1))))
    }
  }
  found
}

# Fits a model to one data set, or to some of its rows. Each set remembers its fits.
fit_model <- function(set, model, within = TRUE) {
  kept <- usable_rows(set$d, model) & within
  key <- list(model[c("outcome", "at", "adjust", "effect", "estimator", "moderator")], kept)
  for (earlier in set$fits) if (identical(earlier$key, key)) return(earlier$fit)
  frame <- model_frame(set$d, model, kept)
  fit <- withCallingHandlers(model$estimator$fit(frame$formula, frame$rows, frame), warning = function(w) {
    if (!startsWith(conditionMessage(w), "convergence code 3 from bobyqa")) {
      # Without its digits, lmerTest's warning stands once for all the imputed sets.
      said <- sub("(eigenvalue): -[0-9.]+e-(0[4-9]|[1-9][0-9])$", "\\1, all but zero", conditionMessage(w))
      results$warnings <- union(results$warnings, paste0("warning: ", results$current, ": ", said))
    }
    invokeRestart("muffleWarning")
  }, message = function(m) invokeRestart("muffleMessage"))
  fit <- c(fit, frame[setdiff(names(frame), names(fit))])
  stopifnot(identical(names(fit$b), colnames(model.matrix(fit$formula, fit$rows))))
  set$fits <- c(tail(set$fits, 5), list(list(key = key, fit = fit)))
  fit
}

data_set <- function(d) list2env(list(d = d))

# `fit` takes a formula and rows. `needs` names its groupings and slopes; the outermost is first.
estimator <- function(family, fit, needs = NULL, groupings = needs, ...) {
  takes_frame <- "frame" %in% names(formals(fit))
  list(family = family, needs = needs, groupings = groupings, ...,
       fit = function(formula, rows, frame) if (takes_frame) fit(formula, rows, frame) else fit(formula, rows))
}

# A formula with further terms, in the order written.
plus <- function(formula, more) as.formula(paste(deparse1(formula), "+", deparse1(more[[2]])), env = parent.frame())
