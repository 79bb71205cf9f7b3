# Makes the data in this folder and R's figures for them: `Rscript make.R`, from this folder.
# It also needs pbkrtest, emmeans, clubSandwich, numDeriv, AER, mice, pan, mitml, rstanarm, jsonlite.
# Each figure names its source. The .sap file of a data set's name holds the same analyses.

suppressMessages({
  library(lmerTest)
  library(sandwich)
  library(nlme, include.only = c("gls", "corSymm", "corCAR1", "varIdent", "glsControl"))
  library(geepack)
  library(glmmTMB)
})
set.seed(20260101)
figures <- list()
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12), check.conv.singular = "ignore")

note <- function(analysis, values, source, arm = "", visit = "", measure = "difference",
                 subgroup = "", tolerance = 1e-5) {
  values <- values[is.finite(values)]
  package <- sub("::.*", "", source)
  figures[[length(figures) + 1]] <<- data.frame(
    data = current, analysis, arm, visit, subgroup, measure, column = names(values),
    value = signif(unname(values), 10), tolerance,
    source = paste0(source, " ", packageVersion(package))
  )
}

wald <- function(estimate, se, df = Inf, ratio = FALSE) {
  shown <- if (ratio) exp else identity
  reach <- qt(0.975, df) * se
  c(estimate = shown(estimate), se = se, df = df, lower = shown(estimate - reach),
    upper = shown(estimate + reach), p = 2 * pt(-abs(estimate / se), df))
}

# The contrast of an arm with control, at a visit, for a model's named coefficients.
contrast <- function(b, arm, visit = "") {
  as.numeric(names(b) %in% c(paste0("group", arm), paste0("group", arm, ":wave", visit)))
}

effects <- function(analysis, b, V, source, df = function(L) Inf, visits = "",
                    measure = "difference", ...) {
  for (arm in arms) for (visit in visits) {
    L <- contrast(b, arm, visit)
    values <- wald(sum(L * b), sqrt(drop(L %*% as.matrix(V) %*% L)), df(L), measure != "difference")
    note(analysis, values, source, arm, visit, measure, ...)
  }
}

mixed <- function(analysis, formula, data, reml = TRUE, ...) {
  fit <- lmer(formula, data, REML = reml, control = tight)
  df <- if (reml) function(L) contest1D(fit, L)$df else function(L) Inf
  effects(analysis, fixef(fit), vcov(fit), "lmerTest::lmer", df, tolerance = 1e-4, ...)
  invisible(fit)
}

source("oracles.R")

use <- function(name, data) {
  write.csv(data, paste0(name, ".csv"), row.names = FALSE, na = "", quote = FALSE)
  current <<- name
  arms <<- setdiff(sort(unique(data$group)), "C")
  data$group <- relevel(factor(data$group), "C")
  data
}

# Three arms in ten sites of unequal size, with unequally spaced and missed visits.
n <- 150
people <- data.frame(
  id = 1:n, group = sample(c("C", "T", "U"), n, TRUE), site = sample(10, n, TRUE, prob = 3:12),
  sex = sample(c("F", "M"), n, TRUE), base = round(rnorm(n, 20, 4), 1)
)
d <- merge(people, data.frame(wave = paste0("v", 1:4), time = c(1, 2, 4, 8)))
d <- d[order(d$id, d$time), ]
trait <- rnorm(10, 0, 1.5)[d$site] + rnorm(10, 0, 0.3)[d$site] * d$time + rnorm(n, 0, 2)[d$id] +
  rnorm(n, 0, 0.4)[d$id] * d$time + (d$group == "T") * (1 + d$time / 4)
d$y <- round(0.6 * d$base + trait + rnorm(nrow(d), 0, 2), 2)
d$ill <- rbinom(nrow(d), 1, plogis(trait / 3 - 0.5))
d$falls <- rpois(nrow(d), exp(trait / 8))
d <- use("visits", d[runif(nrow(d)) > 0.05 + d$time / 40, ])
waves <- paste0("v", 1:4)

mixed("intercept", y ~ group * wave + base + sex + (1 | id), d, visits = waves)
mixed("ml", y ~ group * wave + base + sex + (1 | id), d, reml = FALSE, visits = waves)
mixed("overall", y ~ group + wave + base + sex + (1 | id), d)
mixed("base_by_visit", y ~ group * wave + base * wave + (1 | id), d, visits = waves)
mixed("slope", y ~ group * wave + base + sex + (time | id), d, visits = waves)
mixed("three_levels", y ~ group * wave + base + sex + (1 | site) + (1 | id), d, visits = waves)
mixed("two_slopes", y ~ group * wave + base + sex + (time | site) + (time | id), d, visits = waves)

last <- d[d$wave == "v4", ]
for (case in list(c("linear", "y", "gaussian", "difference"), c("logistic", "ill", "binomial", "odds_ratio"),
                  c("poisson", "falls", "poisson", "rate_ratio"))) {
  formula <- reformulate(c("group", "base", "sex"), case[2])
  linear <- case[3] == "gaussian"
  fit <- if (linear) lm(formula, last) else glm(formula, case[3], last, control = list(epsilon = 1e-14))
  report <- function(suffix, V, source, df) {
    effects(paste0(case[1], suffix), coef(fit), V, source, function(L) if (linear) df else Inf, "v4", case[4])
  }
  type <- if (linear) "HC1" else "HC0"
  report("", vcov(fit), if (linear) "stats::lm" else "stats::glm", df.residual(fit))
  report("_robust", vcovCL(fit, seq_len(nrow(last)), type), "sandwich::vcovCL", df.residual(fit))
  report("_cluster", vcovCL(fit, last$site, type), "sandwich::vcovCL", 9)
}
fit <- lm(y ~ group + base + sex, last)
t <- coef(summary(fit))["groupT", "t value"]
limits <- confint(fit, "groupT", 0.8)
note("greater", c(lower = limits[1], p = pt(-t, df.residual(fit))), "stats::lm", "T", "v4")
note("less", c(upper = limits[2], p = pt(t, df.residual(fit))), "stats::lm", "T", "v4")

source("visits.R")

# Thirty randomised schools of unequal size. `flat` has no variance between them.
n <- 420
k <- data.frame(id = 1:n, class = sample(75, n, TRUE, prob = runif(75, 0.3, 1)))
k$school <- (k$class * 2) %/% 5 %% 30 + 1
k$group <- c("C", "T")[k$school %% 2 + 1]
k$x <- round(rnorm(n), 2)
k$kind <- sample(c("a", "b", "c"), n, TRUE)
trait <- rnorm(30, 0, 0.6)[k$school] + rnorm(75, 0, 0.5)[k$class] + 0.4 * (k$group == "T") + 0.3 * k$x
k$y <- round(trait + rnorm(n), 3)
k$ill <- rbinom(n, 1, plogis(trait - 0.4))
k$falls <- rpois(n, exp(trait / 2))
noise <- rnorm(n)
k$flat <- round(noise - 0.6 * ave(noise, k$school) + 0.3 * (k$group == "T"), 3)
k$inner <- round(k$flat + rnorm(75)[k$class], 3)
k$inner <- round(k$inner - 0.7 * ave(k$inner, k$school), 3)
k$even <- ave(k$id, k$school, FUN = seq_along) %% 2
k <- use("clusters", k)

mixed("schools", y ~ group + x + (1 | school), k)
mixed("classes", y ~ group + x + (1 | school) + (1 | class), k)
stopifnot(isSingular(mixed("zero_variance", flat ~ group + x + (1 | school), k)))
stopifnot(isSingular(mixed("zero_variance_ml", flat ~ group + x + (1 | school), k, reml = FALSE)))
stopifnot(isSingular(mixed("one_zero_variance", inner ~ group + x + (1 | school) + (1 | class), k)))
stopifnot(isSingular(mixed("perfect_correlation", y ~ group + x + (x | school), k)))

source("clusters.R")
source("causal.R")

write.csv(do.call(rbind, figures), "figures.csv", row.names = FALSE, quote = FALSE)
