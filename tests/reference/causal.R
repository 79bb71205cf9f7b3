# Part of make.R: a trial with non-compliance, a mediator and missing outcomes.

set.seed(20260202)
n <- 360
j <- data.frame(id = 1:n, school = sample(36, n, TRUE), x = round(rnorm(n), 2), z = round(rnorm(n), 2))
j$group <- c("C", "T")[j$school %% 2 + 1]
j$kind <- sample(c("a", "b"), n, TRUE)
treated <- j$group == "T"
complier <- runif(n) < plogis(0.4 + 1.5 * j$z)
j$took <- as.integer(complier & treated)
j$dose <- round(j$took * runif(n, 1, 4), 1)
u <- rnorm(36, 0, 0.4)[j$school]
j$m <- round(0.7 * treated + 0.3 * j$x + rnorm(36, 0, 0.4)[j$school] + rnorm(n), 2)
j$y <- round(0.6 * j$took + complier + 0.5 * j$x + 0.4 * j$m + u + rnorm(n), 2)
j$ill <- rbinom(n, 1, plogis(0.5 * j$m + 0.5 * j$took + u - 0.5))
j$gappy <- ifelse(runif(n) < plogis(-1 + j$m), NA, j$y)
j$ill_gappy <- ifelse(is.na(j$gappy), NA, j$ill)
j$x_gappy <- ifelse(runif(n) < 0.15, NA, j$x)
j$kind_gappy <- ifelse(runif(n) < 0.15, NA, j$kind)
j <- use("causal", j)
j <- j[order(j$school), ]

two_stage <- function(analysis, fit, V, df, term = "took", ...) {
  note(analysis, wald(coef(fit)[[term]], sqrt(V[term, term]), df), "AER::ivreg", "T", ...)
}
fit <- AER::ivreg(y ~ took + x | group + x, data = j)
two_stage("iv", fit, vcov(fit), n - 3)
note("iv", c(estimate = summary(fit, diagnostics = TRUE)$diagnostics[1, "statistic"]), "AER::ivreg", measure = "first_stage_f")
two_stage("iv_robust", fit, sandwich(fit) * n / (n - 3), n - 3)
fit <- AER::ivreg(y ~ dose + x | group + x, data = j)
two_stage("iv_dose", fit, vcovCL(fit, j$school, "HC0") * (n - 1) / (n - 3), 35, "dose")
fit <- AER::ivreg(y ~ took * kind + x | group * kind + x, data = j)
two_stage("iv_kinds", fit, vcov(fit), n - 5, subgroup = "kind=a")
two_stage("iv_kinds", fit, vcov(fit), n - 5, "took:kindb", measure = "effect_modification", subgroup = "kind=b")

j$residual <- j$took - predict(lmer(took ~ group + x + z + (1 | school), j, control = tight), re.form = NA)
fit <- geeglm(ill ~ took + x + residual, binomial, j, id = school, corstr = "exchangeable", control = precise)
note("inclusion", c(estimate = exp(coef(fit)[["took"]])), "geepack::geeglm after lmer", "T", measure = "odds_ratio")

mixture <- function(analysis, density, size, exclusion, ratio = FALSE) {
  treated <- j$group == "T"
  deviance <- function(p) {
    share <- plogis(p[1] + p[2] * j$z)
    yes <- share * density(p[3] + p[4] * j$x + p[5] * treated, p[size])
    no <- (1 - share) * density(p[6] + p[4] * j$x + (if (exclusion) 0 else p[7] * treated), p[size])
    -sum(log(ifelse(treated, ifelse(j$took == 1, yes, no), yes + no)))
  }
  best <- optim(rep(0.3, size), deviance, function(p) numDeriv::grad(deviance, p), method = "BFGS", control = list(reltol = 1e-15, maxit = 2000))
  se <- sqrt(diag(solve(numDeriv::hessian(deviance, best$par))))
  measure <- if (ratio) "odds_ratio" else "difference"
  source <- "stats::optim on the mixture likelihood"
  note(analysis, wald(best$par[5], se[5], ratio = ratio), source, "T", measure = measure, tolerance = 1e-4)
  if (!exclusion) note(analysis, wald(best$par[7], se[7]), source, "T", measure = "non_complier_difference", tolerance = 1e-4)
}
normal <- function(mean, log_sd) dnorm(j$y, mean, exp(log_sd))
mixture("strata", normal, 7, TRUE)
mixture("strata_both", normal, 8, FALSE)
mixture("strata_binary", function(eta, unused) dbinom(j$ill, 1, plogis(eta)), 6, TRUE, TRUE)

a <- coef(summary(lmer(m ~ group + x + (1 | school), j, control = tight)))["groupT", ]
b <- coef(summary(lmer(y ~ group + x + m + (1 | school), j, control = tight)))
indirect <- a[[1]] * b["m", 1]
note("path", c(estimate = indirect, se = sqrt(a[[1]]^2 * b["m", 2]^2 + b["m", 1]^2 * a[[2]]^2)), "lmerTest::lmer", "T", measure = "indirect")
note("path", wald(b["groupT", 1], b["groupT", 2], b["groupT", 3]), "lmerTest::lmer", "T", measure = "direct")
note("path", c(estimate = indirect / (indirect + b["groupT", 1])), "lmerTest::lmer", "T", measure = "proportion_mediated")

filled <- function(v) ifelse(is.na(v), mean(v, na.rm = TRUE), v)
fit <- lm(y ~ group + filled(x_gappy) + filled(kind_gappy == "b"), j)
effects("filled", coef(fit), vcov(fit), "stats::lm", function(L) n - 4)

# What follows is random. Its tolerance is a share of the standard error: some four Monte Carlo errors.
random <- function(analysis, values, source, share, ...) {
  note(analysis, values, source, "T", tolerance = -share, ...)
}
schools <- split(j, j$school)
draws <- replicate(4000, {
  again <- do.call(rbind, schools[sample(36, replace = TRUE)])
  coef(lm(m ~ group + x, again))[[2]] * coef(lm(y ~ group + x + m, again))[["m"]]
})
random("path_bootstrap", c(se = sd(draws), lower = quantile(draws, 0.025)[[1]], upper = quantile(draws, 0.975)[[1]]),
       "stats::lm on 4000 resamples", 0.4, measure = "indirect")

posterior <- function(fit, term) as.matrix(fit)[, term]
stan <- function(f, ...) rstanarm::stan_glmer(f, j, ..., iter = 4000, seed = 1, refresh = 0)
outcome <- stan(ill ~ group + x + m + (1 | school), binomial)
draws <- list(indirect = posterior(stan(m ~ group + x + (1 | school), gaussian), "groupT") * posterior(outcome, "m"),
              direct = posterior(outcome, "groupT"))
for (measure in names(draws)) {
  d <- draws[[measure]]
  random("path_bayes", c(estimate = mean(d), se = sd(d)), "rstanarm::stan_glmer", 0.1, measure = measure)
  random("path_bayes", c(lower = quantile(d, 0.025)[[1]], upper = quantile(d, 0.975)[[1]]), "rstanarm::stan_glmer", 0.25, measure = measure)
}

by_mice <- function(analysis, variable, method, fit, ...) {
  imputed <- mice::mice(j[c(variable, "group", "x", "m")], 1000, c(method, "", "", ""), maxit = 1, printFlag = FALSE)
  pooled <- summary(mice::pool(lapply(mice::complete(imputed, "all"), fit)))[2, ]
  shown <- if (method == "logreg") exp else identity
  random(analysis, c(estimate = shown(pooled$estimate), se = pooled$std.error), "mice::mice", 0.2, ...)
}
by_mice("chained", "gappy", "norm", function(d) lm(gappy ~ group + x, d))
by_mice("matched", "gappy", "pmm", function(d) lm(gappy ~ group + x, d))
j$ill_gappy <- factor(j$ill_gappy)
by_mice("chained_binary", "ill_gappy", "logreg", function(d) glm(ill_gappy ~ group + x, binomial, d), measure = "odds_ratio")
imputed <- mitml::panImpute(j[c("gappy", "x_gappy", "group", "m", "school")], formula = gappy + x_gappy ~ group + m + (1 | school),
                            n.burn = 1000, n.iter = 50, m = 300, seed = 1, silent = TRUE,
                            prior = list(a = 2, Binv = diag(0.01, 2), c = 2, Dinv = diag(0.05 * c(var(j$y), var(j$x)))))
fits <- lapply(mitml::mitmlComplete(imputed), function(d) suppressMessages(lme4::lmer(gappy ~ group + x_gappy + (1 | school), d)))
pooled <- mitml::testEstimates(fits)$estimates["groupT", ]
random("multilevel", c(estimate = pooled[[1]], se = pooled[[2]]), "pan::pan through mitml", 0.15)

# Figures for tests of single functions.
lost <- glm(is.na(gappy) ~ group + x, binomial, j)
screen <- sapply(c("kind", "m", "z"), function(v) anova(lost, update(lost, paste(". ~ . +", v)), test = "Chisq")[2, 5])
set.seed(3)
q <- matrix(round(rnorm(30, 0.4, 0.3), 2), 3)
u <- array(diag(c(0.1, 0.2, 0.15)) + 0.02, c(3, 3, 10))
d1 <- function(df) mitml:::.D1(q, u, df)
chi <- c(3.1, 5.2, 7.9, 4.4, 6.0)
d2 <- mitml:::.D2(chi, 2)
scalar <- mice::pool.scalar(13:17, 3:7, n = 41, k = 1)
jsonlite::write_json(list(
  source = paste("stats::glm, mitml", packageVersion("mitml"), "and mice", packageVersion("mice")),
  screen = as.list(screen), contrasts = t(q), d1 = c(d1(NULL)$F, d1(NULL)$v), d1_df40 = c(d1(40)$F, d1(40)$v),
  chi_squared = chi, d2 = c(d2$F, d2$v), rubin_df40 = c(scalar$t, scalar$df, scalar$fmi)
), "pooling.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
