only_rows <- function(table, kept) replace(table, c("rows", "cells"), list(table$rows[kept], lapply(table$cells, `[`, kept)))

count_rows <- function(table, rows, reason) if (any(rows)) note("rows of `", table$name, "` that ", reason, ": ", sum(rows))

iso_dates <- function(x, order) {
  parts <- if (identical(order, "dmy")) "\\3-\\2-\\1" else "\\3-\\1-\\2"
  if (is.null(order)) x else sub("^([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})( [0-9:]+)?$", parts, x)
}

# A column's cells as R reads them, whatever notation the plan gives its table.
in_plain_notation <- function(table, header, type, absent) {
  cells <- cells_of(table, header)
{% if uses("dates") %}
  if (startsWith(type$wanted, "a date")) cells[] <- iso_dates(cells, table$dates)
{% endif %}
{% if uses("percent") %}
  if (length(table$percent)) {
    shown <- grep("^[+-]?[0-9.]+ ?%$", cells)
    plain <- abs(as_number(ifelse(absent, "", chartr(",", ".", cells))))
    is_odd <- length(shown) & !plain %in% c(0, NA) & (plain <= 1) != (table$percent == "share")
    refuse_rows(table, is_odd, "a plain number stands among percentages, and looks to be on another scale", header)
    cells[shown] <- sub(" ?%", if (table$percent == "share") "e-2" else "", cells[shown])
  }
{% endif %}
{% if uses("decimal_comma") %}
  if (isTRUE(table$decimal_comma) && type$wanted != "an identifier") {
    has_point <- grepl("^[+-]?[0-9]+[.][0-9]", cells) & grepl("number", type$wanted)
    refuse_rows(table, has_point, "a number has a point, but the plan says `decimal: comma`", header)
    cells[] <- sub("^([+-]?[0-9]*),([0-9]+)$", "\\1.\\2", cells)
  }
{% endif %}
  cells
}

# The cells that have one of these values, as their text or their label, however it is spelt.
has_value <- function(table, cells, values) {
{% if has_codes %}
  key <- function(x) {
    number <- sub("^([+-]?[0-9]+),([0-9]{1,2}|[0-9]{4,})$", "\\1.\\2", sub("^[\u2212\u2013]\\s*", "-", x))
    days <- calendar_day()$read({{ "iso_dates(x, table$dates)" if uses("dates") else "x" }})
    ifelse(is.na(days), cell_key(ifelse(grepl(numeral, number), number, x)), day_text(days))
  }
  is_one <- function(x) length(values) & x %in% unique(x)[key(unique(x)) %in% key(c(values))]
  is_one(cells) | is_one(names(cells) %or% cells)
{% else %}
  cell_key(cells) %in% cell_key(values) | cell_key(names(cells) %or% cells) %in% cell_key(values)
{% endif %}
}

# The rows that have a value in any of these columns. An unticked box is none.
holding <- function(table, headers, codes = table$missing) {
  own <- table$cells[header_key(names(table$cells)) %in% header_key(headers)]
  is_none <- function(x, header) grepl("___|[(]choice=", header) & grepl("^0$|^[Uu]nchecked$", x)
  has <- function(x, header) !is_blank(x) & !is_none(x, header){{ " & !has_value(table, x, codes)" if uses("missing") else "" }}
  Reduce(`|`, Map(has, own, names(own)), logical(length(table$rows)))
}

# Each row's visit. A row of an unknown event is passed over, unless it holds one of the `measures`.
named_visits <- function(table, header, type, measures = NULL, unused = NULL) {
  cells <- cells_of(table, header)
  is_other <- !is_blank(cells) & !has_value(table, cells, type$cells)
  holds <- holding(table, measures)
  skipped <- is_other & !cells %in% cells[holds] & !all(is_other)
{% if uses("unused") %}
  skipped <- skipped | has_value(table, cells, unused)
  count_rows(table, skipped & holds, "are of a visit coded `none`")
{% endif %}
  count_rows(table, skipped & !holds, "are of no visit, and hold no value for one")
  named <- read_column(only_rows(table, !skipped), header, type{{ ", key = TRUE" if uses("missing") else "" }})
  replace(rep("(none)", length(cells)), !skipped, named)
}

# Identifiers match `as_spelt`. Where labels are numbers too, the codes are on another scale.
cell_is <- function(table, header, values = NULL, as_spelt = NULL) {
  cells <- cells_of(table, header)
  labels <- names(cells) %or% cells
  if (any(as_number(labels) != as_number(cells), na.rm = TRUE)) {
    cells <- unname(ifelse(is.na(labels), cells, labels))
  }
  key <- function(x) word_key(na.omit(identifier()$read(x)))
  is_one <- function(x) word_key(sub("^(-?[0-9]+)[.]0+$", "\\1", x)) %in% key(as_spelt)
  has_value(table, cells, values) | is_one(cells) | is_one(labels)
}

cell_is_empty <- function(table, header) is_blank(cells_of(table, header)) | has_value(table, cells_of(table, header), table$missing)

# An empty cell is neither above nor below anything.
cell_is_ordered <- function(table, header, relation, limit) {
  type <- if (grepl(numeral, limit)) number() else calendar_day()
  match.fun(relation)(read_column(table, header, type), type$read(limit)) %in% TRUE
}

rows_where <- function(table, met, may_be_none = FALSE) {
  if (!any(met) && !may_be_none) fail(table$path, ": no row meets the `where` of `data ", table$name, "`")
  count_rows(table, !met, "do not meet `where`")
  only_rows(table, met)
}

# In a REDCap export, the number of each column's form, which ends with its status column.
form_numbers <- function(headers) rev(cumsum(rev(grepl("._complete$|^complete[?]$", headers))))

bookkeeping <- paste0("^redcap_|_timestamp$|_complete$|^(complete[?]|event_name|data_access_group|",
                      "repeat_instrument|repeat_instance|survey_identifier)$")

# REDCap's column for the repeating "instrument" or "instance", raw or labelled.
repeat_cells <- function(table, kind) {
  own <- table$cells[grepl(sprintf("^(redcap_)?repeat_%s$", kind), header_key(names(table$cells)))]
  if (length(own)) own[[1]]
}

# The rows that may hold a form. In a repeating event, or if it does not repeat, a row names none.
rows_of_form <- function(table, form, own = NULL) {
  slug <- function(x) gsub("^_|_$", "", gsub("[^[:alnum:]_]+", "_", tolower(x)))
  named <- repeat_cells(table, "instrument")
  status <- table$cells[slug(names(table$cells)) == paste0(slug(form), "_complete")]
  instances <- repeat_cells(table, "instance")
  is_known <- slug(form) %in% slug(named) || length(status) || all(named == "")
  if (is.null(named %or% instances) || !is_known) fail(table$path, ": the file has no repeating form `", form, "`")
  marks <- (if (length(status)) status[[1]] else instances) %or% ""
  kept <- slug(named %or% "") == slug(form) | ((named %or% "") == "" & marks != "")
  lost <- toString(head(table$rows[holding(table, own, NULL) & !kept], 8))
  if (lost != "") note("warning: data in row ", lost, " are not read, being outside the form `", form, "`")
  only_rows(table, kept)
}

# REDCap writes 0 for the boxes of a form that nobody opened, and adds a box for each missing code.
is_unanswered_box <- function(table, header) {
  headers <- word_key(names(table$cells))
  questions <- sub("___\\w+$| [(]choice=.*[)]$", "", headers)
  own <- match(header_key(header), header_key(headers))
  if (questions[own] == headers[own]) return(FALSE)
  ticked <- function(columns) holding(table, headers[columns], NULL)
  codes <- tolower(table$missing)
  endings <- c(sprintf("___%s", gsub("[^a-z0-9]", "_", codes)), sprintf(" (choice=%s)", codes))
  is_coded <- ticked(headers %in% setdiff(sprintf("%s%s", questions[own], endings), headers[own]))
  is_empty <- !ticked(questions == questions[own] & questions != headers)
  if (length(table$unticked)) return(is_coded | (is_empty & table$unticked == "missing"))
  form <- form_numbers(header_key(headers))
  if (form[own] == 0) {
    fault <- "no choice is ticked, and no `_complete` column shows whether the form was filled in"
    fix <- "\n  fix: say `unticked: no` or `unticked: missing`"
    refuse_rows(table, is_empty & table$cells[[own]] != "", paste0(fault, fix), header)
    return(is_coded)
  }
  status <- word_key(table$cells[[max(which(form == form[own]))]])
  is_answer <- !grepl(bookkeeping, header_key(headers)) & !header_key(headers) %in% header_key(table$keys)
  is_coded | (status %in% c("", "0", "incomplete") & !ticked(form == form[own] & is_answer))
}

# A row is no event if its `own` columns are empty, and so are all that could describe one.
# `others` hold the participant's values. In a REDCap export, only the events' own form counts.
rows_with_events <- function(table, own, others) {
  headers <- header_key(names(table$cells))
  forms <- setdiff(form_numbers(headers)[headers %in% header_key(own)], 0)
  describes <- (!length(forms) | form_numbers(headers) %in% forms) & !grepl(bookkeeping, headers)
  has_own <- holding(table, own, NULL)
  kept <- has_own | holding(table, setdiff(headers[describes], header_key(others)), NULL)
  count_rows(table, !kept, "hold no event")
  if (any(kept & !has_own)) note("warning: ", table$path, " has events with none of its variables")
  only_rows(table, kept)
}

refuse_several_forms <- function(table) {
  forms <- table$cells[grepl("^(redcap_)?repeat_instrument$", header_key(names(table$cells)))]
  if (length(unique(unlist(forms))) > 1) fail(table$path, " has several forms: name a `form`")
}

# Each row's day. `origin` is each participant's day 0, where the column holds dates.
row_days <- function(table, header, origin = NULL) {
  if (is.null(origin)) return(read_column(table, header, number()))
  read_column(table, header, calendar_day()) - origin[match(table$who, trial${{ id }})]
}

# Each row's visit, by its day. The row nearest to the visit's time counts, or else the earlier.
visits_by_day <- function(table, days, windows, measures = NULL) {
  holds <- holding(table, measures)
  refuse_rows(table, holds & is.na(days), "a value has no day\n  fix: leave the row out with `where`")
  window <- vapply(days, function(day) match(TRUE, day >= windows$first & day <= windows$last), 0)
  keys <- ifelse(holds & !is.na(window), paste(table$who, window), NA)
  ranked <- order(abs(days - trial$time[match(windows$visit[window], trial$visit)]), days)
  is_nearest <- !is.na(keys) & days == days[ranked][match(keys, keys[ranked])]
  count_rows(table, holds & is.na(window), "are in no window")
  count_rows(table, !is.na(keys) & !is_nearest, "are not the nearest in their window")
  ifelse(is_nearest, windows$visit[window], "(none)")
}

# The named visits that still count, given what the plan does with one `outside` its window.
visits_in_time <- function(table, days, windows, outside, measures = NULL) {
  holds <- holding(table, measures)
  window <- match(table$visit, windows$visit)
  if (any(holds & !is.na(window) & is.na(days))) note("warning: rows of `", table$name, "` without a day are taken as on time")
  late <- (holds & days > windows$last[window]) %in% TRUE
  off <- late | (holds & days < windows$first[window]) %in% TRUE
  count_rows(table, off, paste0("are outside their window", if (outside == "count") ", but count"))
  position <- match(table$visit, visits)
  lost_at <- ave(ifelse(late & outside == "lost", position, Inf), table$who, FUN = min)
  after <- (holds & !off & position > lost_at) %in% TRUE
  count_rows(table, after, "follow a late assessment")
  replace(table$visit, (off & outside != "count") | after, "(none)")
}

# A table's rows as they stand, for its own variables.
record_rows <- function(who) data.frame({{ id }} = who, visit = rep(visits[1], length(who)))

read_record <- function(table, header, type) typed(read_column(table, header, type), type)

# Events with their participants' own values.
with_people <- function(events, trial) {
  events <- events[events${{ id }} %in% trial${{ id }}, ]
  cbind(events, trial[match(events${{ id }}, trial${{ id }}), setdiff(names(trial), names(events))])
}
