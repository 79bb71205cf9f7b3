`%or%` <- function(value, default) if (is.null(value)) default else value

fail <- function(...) stop(..., call. = FALSE)

note <- function(...) run$notes <- union(run$notes, paste0(...))

keep <- function(table, ...) run[[table]] <- c(run[[table]], list(c(...)))

attempt <- function(code) tryCatch(code, error = identity)

is_failure <- function(x) inherits(x, "error")

wrong_call <- function(...) {
  if (interactive()) fail(...) else message("Error: ", ...)
  quit(save = "no", status = 2)
}

# A value's name in the plan, where R could not use it.
plan_name <- function(name) unname(ifelse(name %in% names(plan_names), plan_names[name], name))

{% if plan.data[1:] %}
# Each table's file: the one given as NAME=FILE, or else its default.
chosen_files <- function(given, files) {
  tables <- sub("=.*", "", given)
  chosen <- replace(files, tables, sub("^[^=]*=", "", given))
  if (anyDuplicated(tables) || length(chosen) > length(files) || !all(nzchar(chosen))) wrong_call("give each of ", toString(names(files)), " one file, with `--data NAME=FILE`")
  chosen
}
{% endif %}

# Runs one analysis and keeps its warnings. If it fails, the others still run.
analysis <- function(name, response, code) {
  if (!name %in% (only %or% name)) return(invisible())
  run$current <- list(analysis = name, outcome = {{ named("response") }})
{% if not is_plain %}
  run$rows <- NULL
  message("analysis ", toString(run$current))
{% endif %}
  tryCatch(withCallingHandlers(suppressMessages(code), warning = function(w) {
{% if has_slope %}
    # Without its digits, lmerTest's warning stands once for all the imputed sets.
    w$message <- sub("(eigenvalue): -[0-9.]+e-(0[4-9]|[1-9].)$", "\\1, all but zero", w$message)
{% endif %}
    {{ 'if (!grepl("code 3 from bobyqa", w$message)) ' if uses("precise_lmer", "precise_glmer") else "" }}note("warning: analysis ", toString(run$current), ": ", w$message)
    invokeRestart("muffleWarning")
{% if is_plain and not uses("record_failure") %}
  }), error = function(error) {
    keep("estimates", run$current, measure = "failed")
    note("failed: analysis ", toString(run$current), ": ", conditionMessage(error))
  })
{% else %}
  }), error = function(error) record_failure(conditionMessage(error)))
{% endif %}
}

record_failure <- function(cause, part = NULL) {
  keep("estimates", run$current, subgroup = part, measure = "failed"{{ "" if is_plain else ", list(part = part, rows = run$rows)" }})
  note("failed: analysis ", toString(run$current), ": ", cause)
}
