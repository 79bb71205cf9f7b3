# The last value seen. Each participant's visits stand together, in order.
carried <- function(x, visit) {
  for (rows in lapply(visits[-1], function(each) which(visit == each))) {
    x[rows] <- ifelse(is.na(x[rows]), x[rows - 1], x[rows])
  }
  x
}

# At the visit before, among those `at` which it is measured.
previous <- function(x, visit, at) x[seq_along(x) - match(visit, visits) + match(c(NA, at)[match(visit, at)], visits)]

# A statistic of each participant's values, which have no gaps, on all of their rows.
for_each_participant <- function(kind, x, owner) {
  statistic <- switch(kind, count = , sum = sum, mean = mean, min = min, max = max,
                      any = function(x) any(x == 1), all = function(x) all(x == 1),
                      first = function(x) x[1], last = function(x) rev(x)[1])
  has_default <- kind %in% c("count", "sum", "any", "all")
  found <- lapply(split(x, owner), function(own) if (length(own) || has_default) statistic(own) else NA)
  rep(unlist(found, use.names = FALSE), each = length(visits))
}

# Gaps are passed over, but someone who has only gaps has no result.
over_visits <- function(kind, visit, at, x, where = TRUE) {
  owner <- factor(cumsum(visit == visits[1]))
  x <- rep_len(x, length(visit))
  chosen <- replace(rep_len(as.numeric(where), length(visit)), !visit %in% at, NA)
  used <- chosen %in% 1 & !is.na(x)
  has <- function(rows) owner %in% owner[rows]
  is_known <- has(used) | (has(chosen %in% 0) & !has(chosen %in% 1))
  replace(for_each_participant(kind, x[used], owner[used]), !is_known, NA)
}

# An event that lacks a value is passed over.
over_events <- function(kind, who, x, where = TRUE, order = 0) {
  parts <- lapply(list(x = x, where = as.numeric(where), order = order), rep_len, length(who))
  lacking <- is.na(parts$x) | is.na(parts$where) | is.na(parts$order)
  if (any(lacking & !parts$where %in% 0)) note("warning: `", kind, "` passes over events for lack of a value")
  used <- which(!lacking & parts$where == 1)
  used <- used[base::order(parts$order[used])]
  for_each_participant(kind, parts$x[used], factor(who[used], unique(trial${{ id }})))
}
