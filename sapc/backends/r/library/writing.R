number_text <- function(x) ifelse(is.finite(x), sprintf("%.15g", x + 0), "")

day_text <- function(days) as.character(as.Date(floor(days), origin = "1970-01-01"))

numeral <- "^[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]+)?$"

# Text that a spreadsheet would run as a formula gets an apostrophe.
csv_cells <- function(x) {
  x <- if (is.numeric(x)) number_text(x) else replace(as.character(x), is.na(x), "")
  x <- ifelse(grepl("^[-=+@\t\r]", x) & !grepl(numeral, x), paste0("'", x), x)
  ifelse(grepl("[,;\"\r\n\t]", x), paste0('"', gsub('"', '""', x), '"'), x)
}

# Adds a file to the results, from a data frame or a list of rows.
add_csv <- function(name, rows, headings) {
  columns <- if (is.data.frame(rows)) lapply(rows, csv_cells) else {
    lapply(strsplit(headings, ",")[[1]], function(h) vapply(rows, function(x) csv_cells(x[[h]] %or% NA), ""))
  }
  run$files[[name]] <- c(paste(headings, collapse = ","), do.call(paste, c(unname(columns), sep = ",")))
}

# Gives the file's hash. Without the byte-order mark, Excel would garble accents.
write_lines <- function(lines, path = tempfile()) {
  bytes <- charToRaw(enc2utf8(paste0(lines, "\n", collapse = "")))
  writeBin(c(if (endsWith(path, ".csv") && any(bytes > 127)) charToRaw("\ufeff"), bytes), path)
  tools::md5sum(path)
}

# An earlier run's session.txt lists its files. Those that are not as it left them are `foreign`.
earlier_run <- function(out) {
  lines <- unlist(lapply(Filter(file.exists, file.path(out, "session.txt")), readLines, warn = FALSE))
  files <- substring(grep("^File [0-9a-f]{32} (tables/)?[^/\\\\]+$", lines, value = TRUE), 39)
  names <- union(c(result_files, "run.json"), files)
  hashes <- tools::md5sum(file.path(out, names))
  is_intact <- !length(lines) || paste("Checksum", write_lines(head(lines, -1))) %in% lines
  foreign <- c(names[!is.na(hashes) & !paste("File", hashes, names) %in% lines], if (!is_intact) "session.txt")
  list(lines = as.character(lines), files = files, foreign = foreign)
}

is_in_lock <- function(path) {
  is_lock <- all(file.exists(file.path(path, c("manifest.json", "plan.json"))))
  is_lock || (dirname(path) != path && is_in_lock(dirname(path)))
}

whole_path <- function(path) {
  if (file.exists(path) || dirname(path) == path) return(normalizePath(path, "/", FALSE))
  whole <- file.path(whole_path(dirname(path)), basename(path))
  normalizePath(sub("/[^/]+/[.][.]$|/[.]$", "", whole), "/", FALSE)
}

# Refuses, before the work starts, a folder where the results would cost a file or change a lock.
checked_folder <- function(out) {
  place <- whole_path(out)
  if (is_in_lock(file.path(place, "tables"))) wrong_call("writing to ", out, " would change a lock")
  for (name in if (!overwrite) earlier_run(place)$foreign) {
    wrong_call(out, "/", name, " is edited or not from this script: give `--force`, or another `--out`")
  }
  if (grepl("..", out, fixed = TRUE)) place else out
}

# Replaces an earlier run's files and no others. Lesser results go beside fuller or real ones.
write_results <- function(files, out, number = 1, asked = out) {
  versions <- vapply(intersect(packages, loadedNamespaces()), getNamespaceVersion, "")
  session <- c(paste("Plan", plan_sha256), R.version.string, paste(names(versions), versions),
               paste("MD5", tools::md5sum(run$inputs), run$inputs), sprintf("Only %s", only{{ " %or% compiled_for" if is_partial else "" }}), gsub("[\r\n]", " ", run$notes))
  before <- earlier_run(out)
  named <- lapply(list(before$lines, session), grep, pattern = "^Only ", value = TRUE)
  is_real <- length(before$files) && !"SIMULATED.txt" %in% before$files
  is_complete <- length(before$files) && !any(startsWith(before$lines, "failed: "))
  is_fewer <- length(named[[2]]) && !(length(named[[1]]) && all(named[[1]] %in% named[[2]]))
  ways <- c(incomplete = is_complete && any(startsWith(session, "failed: ")),
            simulated = is_real && !is.null(files$SIMULATED.txt),
            partial = is_real && is_complete && is_fewer, new = length(before$foreign) || is_in_lock(out))
  if (any(ways) && !overwrite) {
    message("warning: ", out, " is untouched, as it holds more than these results; see `--force`")
    beside <- paste0(whole_path(asked), "-", names(which(ways))[1], if (number > 1) -number)
    return(write_results(files, beside, number + 1, asked))
  }
  old <- file.path(out, c(names(files), before$files, "run.json", "session.txt"))
  if (any(normalizePath(old, "/", FALSE) %in% normalizePath(run$inputs, "/"))) wrong_call("an input would be overwritten: choose another `--out`")
  # A file that is open in Excel stops the run here, before any is changed.
  for (path in Filter(file.exists, old)) close(file(path, "ab"))
  unlink(old, expand = FALSE)
  dir.create(file.path(out, "tables"), showWarnings = FALSE, recursive = TRUE)
  session <- c(session, paste("File", mapply(write_lines, files, file.path(out, names(files))), names(files)))
  write_lines(c(session, paste("Checksum", write_lines(session))), file.path(out, "session.txt"))
  out
}
