# Every cell is read as text, so that R alters none. Rows are numbered as a spreadsheet shows them.
read_sheet <- function(path) {
  if (!file.exists(path) || dir.exists(path)) fail(path, ": there is no such data file", class = "wrong_call")
  results$inputs <- c(results$inputs, path)
  kind <- tolower(tools::file_ext(path))
  if (kind %in% c("xls", "xlsx", "xlsm", "zip", "gz")) fail(path, ": this script cannot read it\n  fix: save it as CSV")
  cells <- if (kind %in% c("dta", "sav", "sas7bdat")) labelled_cells(path, kind) else delimited_cells(path)
  filled <- Reduce(`|`, lapply(cells, nzchar))
  results$simulated <- isTRUE(results$simulated) || "sapc_simulated" %in% names(cells)
  list(path = path, rows = which(filled) + 1, cells = lapply(cells, function(x) {
    structure(x[filled], labels = attr(x, "labels")[filled])
  }))
}

delimited_cells <- function(path) {
  lines <- sub("^\ufeff", "", suppressWarnings(readLines(path, warn = FALSE, encoding = "UTF-8")), useBytes = TRUE)
  Encoding(lines) <- "UTF-8"
  if (!length(lines) || !all(validUTF8(lines))) fail(path, ": this is not UTF-8 text\n  fix: save it as CSV UTF-8")
  marks <- c(",", ";", "\t")
  mark <- marks[which.max(lengths(strsplit(paste0(gsub('"[^"]*"', "", lines[1]), " "), marks)))]
  widths <- count.fields(textConnection(lines), mark, "\"", blank.lines.skip = FALSE, comment.char = "")
  widths <- widths[!is.na(widths)]
  for (row in head(which(widths > 0 & widths != widths[1]), 1)) {
    fail(path, ", row ", row, ": it has ", widths[row], " cells, not ", widths[1], "\n  fix: check its quotes")
  }
  table <- withCallingHandlers(
    read.table(text = lines, sep = mark, quote = "\"", colClasses = "character", fill = TRUE,
               na.strings = character(), comment.char = "", blank.lines.skip = FALSE, encoding = "UTF-8"),
    warning = function(w) fail(path, ": ", conditionMessage(w), "\n  fix: check its quotes")
  )
  table <- lapply(table, trimws, whitespace = "[\\h\\v]")
  setNames(lapply(table, `[`, -1), vapply(table, `[`, "", 1))
}

labelled_cells <- function(path, kind) {
  if (!requireNamespace("haven", quietly = TRUE)) fail(path, ": reading it needs the package haven")
  read <- getExportedValue("haven", paste0("read_", sub("7bdat", "", kind)))
  table <- tryCatch(read(path), error = function(e) fail(path, ": ", conditionMessage(e)))
  lapply(table, function(x) {
    labels <- attr(x, "labels")
    if (inherits(x, c("Date", "POSIXt"))) x <- format(x, "%Y-%m-%d")
    x <- as.vector(unclass(x))
    if (kind == "dta" && is.numeric(x)) x <- as_typed(x)
    text <- if (is.character(x)) ifelse(is.na(x), "", trimws(x)) else number_text(x)
    structure(text, labels = if (length(labels)) names(labels)[match(x, labels)])
  })
}

# Stata's floats hold 0.1 as 0.10000000149, and haven does not say which columns were floats.
as_typed <- function(x) {
  single <- function(x) readBin(writeBin(as.numeric(x), raw(), size = 4), "double", length(x), size = 4)
  if (any(single(x) != x, na.rm = TRUE)) return(x)
  typed <- x
  for (digits in 9:1) {
    fits <- which(x != round(x) & single(signif(x, digits)) == x)
    typed[fits] <- signif(x[fits], digits)
  }
  typed
}

# One spelling for cells that differ only in letter case, spacing or the form of a number.
cell_key <- function(x) {
  key <- tolower(gsub("\\s+", " ", chartr("\u2018\u2019\u201c\u201d\u2013\u2014", "''\"\"--", x)))
  numeric <- grepl(NUMERAL, x)
  replace(key, numeric, number_text(as.numeric(x[numeric])))
}

# The types of variables. Each turns cells into values, and gives NA for one that does not fit.
number <- function(low = -Inf, high = Inf, whole = FALSE) {
  wanted <- paste0("a", if (whole) " whole", " number", if (is.finite(low)) paste(" from", low, "to", high))
  list(wanted = wanted, read = function(x) {
    value <- as.numeric(ifelse(grepl(NUMERAL, x), x, NA))
    ifelse(is.finite(value) & value >= low & value <= high & (!whole | value == round(value)), value, NA)
  })
}

# `spellings` are further cells, and `meanings` the values that they stand for.
one_of <- function(values, spellings = NULL, meanings = NULL) {
  cells <- c(spellings, if (is.character(values)) values else number_text(values))
  list(wanted = paste("one of", toString(rev(cells))), named = cells, read = function(x) {
    c(meanings, values)[match(cell_key(x), cell_key(cells))]
  })
}

binary <- function() one_of(0:1, c("no", "false", "unchecked", "yes", "true", "checked"), rep(0:1, each = 3))

free_text <- function() list(wanted = "text", is_text = TRUE, read = identity)

# Leading zeros count, but 7.0 is 7.
identifier <- function() {
  list(wanted = "an identifier", is_id = TRUE, read = function(x) {
    lost <- tolower(x) %in% c("n/a", "#n/a", "null", "nan", "#ref!", "#value!") | grepl("^[0-9.,]+E[+][0-9]+$", x)
    replace(sub("^(-?[0-9]+)[.]0+$", "\\1", x), lost, NA)
  })
}

calendar_day <- function(order = NULL) {
  list(wanted = "a date such as 2021-05-19", read = function(x) {
    if (!is.null(order)) {
      parts <- if (order == "dmy") "\\3-\\2-\\1" else "\\3-\\1-\\2"
      x <- sub("^([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})( [0-9:]+)?$", parts, x)
    }
    x[!grepl("^[0-9]{4}-[0-9]{1,2}-[0-9]{1,2}([ T][0-9:.]+Z?)?$", x)] <- NA
    as.numeric(as.Date(x, "%Y-%m-%d"))
  })
}

refuse_rows <- function(table, bad, fault, fix, column = NULL) {
  if (any(bad)) {
    place <- paste0(table$path, ", row ", toString(head(table$rows[bad], 8)))
    fail(place, if (length(column)) paste0(", column `", column, "`"), ": ", fault, "\n  fix: ", fix)
  }
}

# A column's values, or NULL if the table has none of that name. Missing codes spare a `key`.
read_column <- function(table, header, type, key = FALSE) {
  plain <- function(x) gsub("\\s+", "_", tolower(x))
  found <- which(names(table$cells) == header)
  if (!length(found)) found <- which(plain(names(table$cells)) == plain(header))
  if (length(found) > 1) fail(table$path, ": several columns are called `", header, "`\n  fix: keep one")
  if (!length(found)) return(NULL)
  cells <- table$cells[[found]]
  labels <- attr(cells, "labels") %or% rep(NA, length(cells))
  codes <- if (!key) cell_key(as.character(table$missing))
  absent <- cells %in% setdiff(c("", "NA", ".", paste0(".", letters)), type$named)
  if (length(codes)) absent <- absent | cell_key(cells) %in% codes | cell_key(labels) %in% codes
  if (isTRUE(table$decimal_comma) && !isTRUE(type$is_text) && !isTRUE(type$is_id)) {
    refuse_rows(table, grepl("^[+-]?[0-9]+[.][0-9]", cells) & grepl("number", type$wanted),
                "a number has a point, but the plan says `decimal: comma`", "write 1234,5", header)
    cells <- sub("^([+-]?[0-9]*),([0-9]+)$", "\\1.\\2", cells)
  }
  value <- type$read(as.vector(cells))
  if (!all(is.na(labels)) && !(isTRUE(type$is_id) && anyNA(labels[!absent]))) {
    by_label <- type$read(ifelse(is.na(labels), "", labels))
    # If a code and its label disagree, the codes are on another scale and only labels count.
    conflict <- !isTRUE(type$is_text) && any(by_label != value & !is.na(labels), na.rm = TRUE)
    value <- ifelse(conflict | (!is.na(labels) & !is.na(by_label)), ifelse(is.na(labels), NA, by_label), value)
  }
  bad <- is.na(value) & !absent
  refuse_rows(table, bad, paste0('"', cells[bad][1], '" is not ', type$wanted),
              "correct the file, or list the value under `missing:`", header)
  replace(value, absent, NA)
}

require_column <- function(table, header, type, key = FALSE) {
  read_column(table, header, type, key) %or% fail(table$path, ": there is no column `", header, "`")
}

# Opens a table. `visit` names a long table's column, and `columns` a wide one's pattern.
data_table <- function(name, layout, file = NULL, visit = NULL, visits = NULL, ...) {
  given <- results$options$data
  named <- grepl("^\\w+=.", given) & !file.exists(as.character(given))
  unknown <- setdiff(sub("=.*", "", given[named]), TABLES)
  if (length(unknown) || (any(!named) && length(c(TABLES, given)) > 2) || anyDuplicated(sub("=.*", "", given))) {
    fail("give each of ", toString(TABLES), " one file, with `--data NAME=FILE`", class = "wrong_call")
  }
  path <- c(given[!named], sub("^\\w+=", "", given[named & startsWith(as.character(given), paste0(name, "="))]))
  if (!length(path) && is.null(file)) fail("give `--data ", name, "=FILE`", class = "wrong_call")
  if (!length(path)) {
    script <- gsub("~+~", " ", sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)), fixed = TRUE)
    path <- if (grepl("^([/~]|[A-Za-z]:)", file)) file else file.path(dirname(c(script, ".")[1]), file)
  }
  table <- c(read_sheet(path), list(layout = layout, ...))
  if (layout == "records") return(table)
  table$who <- require_column(table, PARTICIPANT, identifier(), key = TRUE)
  refuse_rows(table, is.na(table$who), "no participant is named", "fill in or remove the row")
  table$visit <- if (layout == "long") require_column(table, visit, visits, key = TRUE) else NA
  keys <- paste(table$who, table$visit)
  repeated <- layout != "events" & keys %in% keys[duplicated(keys)]
  refuse_rows(table, repeated, paste("there is more than one row for", toString(unique(table$who[repeated]))),
              "keep one row for each participant and visit")
  table
}

natural_order <- function(x) {
  padded <- x
  digits <- gregexpr("[0-9]+", x)
  regmatches(padded, digits) <- lapply(regmatches(x, digits), function(n) paste0(strrep("0", pmax(0, 30 - nchar(n))), n))
  x[order(padded, x, method = "radix")]
}

# A row for each participant and visit, a participant's rows together.
participant_rows <- function(tables) {
  people <- natural_order(unique(unlist(lapply(tables, `[[`, "who"))))
  if (!length(people)) fail(tables[[1]]$path, ": the file has no rows of data")
  data.frame(participant = rep(people, each = length(VISITS)), visit = VISITS, time = TIMES)
}

# A variable from whichever tables hold it. They must agree. `at` lists the visits of one per visit.
read_variable <- function(d, tables, header, type, at = NULL) {
  value <- rep(NA, nrow(d))
  lacking <- at %or% ""
  for (table in Filter(function(each) each$layout %in% c("wide", "long"), tables)) {
    is_spread <- length(at) && table$layout == "wide"
    for (visit in if (is_spread) at else "") {
      column <- header
      if (is_spread) column <- gsub("{name}", header, gsub("{visit}", visit, table$columns, fixed = TRUE), fixed = TRUE)
      cells <- read_column(table, column, type)
      if (is.null(cells)) next
      lacking <- if (is_spread) setdiff(lacking, visit)
      visits <- if (is_spread) visit else if (length(at)) table$visit else VISITS[1]
      refuse_rows(table, !is.na(cells) & is.na(visits), "a value has no visit", "fill it in", column)
      used <- !is.na(cells) & (is.null(at) | visits %in% at)
      places <- match(table$who, d$participant) + match(visits, VISITS) - 1
      fresh <- rev(which(used & is.na(value[places])))
      value[places[fresh]] <- cells[fresh]
      refuse_rows(table, used & value[places] != cells, "a participant has two values", "correct the file", column)
    }
  }
  if (length(lacking)) fail(tables[[1]]$path, ": no table has a column for `", header, "` ", toString(lacking))
  value <- if (is.character(type$read(character()))) as.character(value) else as.numeric(value)
  if (length(at)) value else at_visit(value, VISITS[1])
}

refuse_people <- function(d, bad, fault, fix = "correct the file") {
  bad <- bad %in% TRUE
  if (any(bad)) fail(fault, ": participants ", toString(head(unique(d$participant[bad]), 8)), "\n  fix: ", fix)
}

# Gives everyone their group's value at each visit, and refuses a group that has two.
shared_within <- function(d, name, group) {
  keys <- ifelse(is.na(d[[group]]), NA, paste(d[[group]], d$visit))
  known <- which(!is.na(d[[name]]) & !is.na(keys))
  shared <- d[[name]][known][match(keys, keys[known])]
  refuse_people(d, d[[name]] != shared, paste0("`", plan_name(name), "` differs within a `", plan_name(group), "`"))
  ifelse(is.na(d[[name]]), shared, d[[name]])
}

refuse_falls <- function(d, name) {
  highest <- ave(ifelse(is.na(d[[name]]), -Inf, d[[name]]), d$participant, FUN = cummax)
  refuse_people(d, d[[name]] < highest, paste0("`", plan_name(name), "` is cumulative, but falls"))
}

# Fills in what controls have by design, and refuses anything else.
for_controls <- function(d, name, value, at = VISITS) {
  control <- d$arm == ARMS[1]
  if (any(control & !is.na(d[[name]]) & !d[[name]] %in% value)) {
    fail("`", plan_name(name), "` should be ", if (is.na(value)) "missing" else value, " for controls")
  }
  replace(d[[name]], control & d$visit %in% at, value)
}

# A table's rows as they stand. An event also gets its participant's own values.
record_rows <- function(table, columns, d = NULL) {
  rows <- data.frame(participant = table$who %or% as.character(table$rows), visit = rep(VISITS[1], length(table$rows)))
  rows[names(columns)] <- columns
  if (is.null(d)) return(rows)
  rows <- rows[rows$participant %in% d$participant, ]
  cbind(rows, d[match(rows$participant, d$participant), setdiff(names(d), names(rows))])
}

# A person's answers. A misspelt name must not leave a default in force.
read_judgements <- function() {
  if (is.null(results$options$judgements)) return(invisible())
  table <- read_sheet(results$options$judgements)
  if (!all(tolower(names(table$cells)) %in% c("judgement", "answer", "analysis", "outcome", "by", "reason", ""))) {
    fail(table$path, ": it has an unknown column\n  fix: use judgement, answer, analysis, outcome, by and reason")
  }
  narrowing <- function(header, known) read_column(table, header, one_of(as.character(known))) %or% NA
  results$answers <- data.frame(
    judgement = require_column(table, "judgement", one_of(as.character(names(JUDGEMENTS)))),
    answer = require_column(table, "answer", binary()),
    analysis = narrowing("analysis", names(OUTCOMES)),
    outcome = narrowing("outcome", plan_name(unlist(OUTCOMES)))
  )
  unfit <- !complete.cases(results$answers[1:2]) | duplicated(results$answers[-2])
  refuse_rows(table, unfit, "this is no answer, or a second one", "give each judgement one `yes` or `no`")
}

# The most specific answer to a judgement, or else its default.
judgement <- function(name, analysis = NA, outcome = NA) {
  answers <- results$answers
  fitting <- which(answers$judgement == name & answers$analysis %in% c(NA, analysis) & answers$outcome %in% c(NA, outcome))
  if (!length(fitting)) {
    figure <- paste0("`", name, "` was not answered, so its default applies")
    results$warnings <- union(results$warnings, paste("warning: the judgement", figure))
    return(list(holds = JUDGEMENTS[[name]], figure = figure))
  }
  best <- fitting[order(is.na(answers$outcome[fitting]), is.na(answers$analysis[fitting]))[1]]
  list(holds = answers$answer[best] == 1, figure = paste0("`", name, "` was answered"))
}
