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

read_flags <- function(words) {
  pairs <- unlist(strsplit(sub("^(--[a-z]+)=", "\\1\n", words[words != "--force"]), "\n"))
  names <- pairs[c(TRUE, FALSE)]
  is_known <- grepl("^--(data|out|only|judgements)$", names) & sum(names == "--out") < 2
  if (length(pairs) %% 2 || !all(is_known)) wrong_call("usage: see the script's first lines")
  flags <- split(as.character(pairs[c(FALSE, TRUE)]), sub("^--", "", names))
{% if not plan.judgements %}
  for (path in flags$judgements) refuse_rows(read_sheet(path), TRUE, "the plan has no judgements")
{% endif %}
  c(flags, force = "--force" %in% words)
}

{% if relative_files %}
# Under Rscript, a file that the plan names is looked for beside the script.
{% endif %}
chosen_files <- function(given, files) {
{% if relative_files %}
  script <- gsub("~+~", " ", substring(grep("^--file=", commandArgs(), value = TRUE), 8), fixed = TRUE)
  files[] <- sub("^(?![/~\\\\]|.:|$)", paste0(dirname(c(script, ".")[1]), "/"), files, perl = TRUE)
{% endif %}
{% if plan.data[1:] %}
  tables <- sub("=.*", "", given)
  files[tables] <- sub("^[^=]*=", "", given)
  if (anyDuplicated(tables) || length(files) > {{ plan.data | length }} || !all(nzchar(files))) {
    wrong_call("give each of ", toString(head(names(files), {{ plan.data | length }})), " one file, with `--data NAME=FILE`")
  }
  files
{% else %}
  path <- sub(paste0("^", names(files), "="), "", given %or% files)
  if (length(path) > 1 || path == "") wrong_call("give one file with `--data`") else path
{% endif %}
}

# Runs one analysis and keeps its warnings. If it fails, the others still run.
analysis <- function(name, response, code) {
  if (!name %in% (only %or% name)) return(invisible())
  run$current <- list(analysis = name, outcome = {{ named("response") }})
  message("analysis ", toString(run$current))
  run$rows <- NULL
  tryCatch(withCallingHandlers(suppressMessages(code), warning = keep_warning),
           error = function(error) record_failure(conditionMessage(error)))
}

keep_warning <- function(warning) {
{% if has_slope %}
  # Without its digits, lmerTest's warning stands once for all the imputed sets.
  warning$message <- sub("(eigenvalue): -[0-9.]+e-(0[4-9]|[1-9].)$", "\\1, all but zero", warning$message)
{% endif %}
{% if uses("lmer", "glmer") %}
  if (grepl("code 3 from bobyqa", warning$message)) invokeRestart("muffleWarning")  # mere rounding
{% endif %}
  note("warning: analysis ", toString(run$current), ": ", conditionMessage(warning))
  invokeRestart("muffleWarning")
}

record_failure <- function(cause, part = NULL) {
  keep("estimates", run$current, list(subgroup = part, measure = "failed", part = part, rows = run$rows))
  note("failed: analysis ", toString(run$current), ": ", cause)
}
