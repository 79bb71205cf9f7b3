# Part of make.R: further models of the trial with visits.

fixed <- y ~ group * wave + base + sex
with_random <- function(terms, formula = fixed) update(formula, paste(". ~ . +", terms))
intercept <- lmer(with_random("(1 | id)"), d, control = tight)
slope <- lmer(with_random("(time | id)"), d, control = tight)
three <- lmer(with_random("(1 | site) + (time | id)"), d, control = tight)

kenward_roger("intercept_kr", intercept, visits = waves)
kenward_roger("three_levels_slope_kr", three, visits = waves)
effects("mixed_robust", fixef(intercept), clubSandwich::vcovCR(intercept, type = "CR1"),
        "clubSandwich::vcovCR", visits = waves)
effects("mixed_cluster", fixef(slope), clubSandwich::vcovCR(slope, d$site, type = "CR1"),
        "clubSandwich::vcovCR", visits = waves, tolerance = 1e-4)

note("slope_test", c(p = anova(intercept, slope, refit = FALSE)[2, "Pr(>Chisq)"]), "lme4::anova",
     measure = "likelihood_ratio", tolerance = 1e-4)
plain <- lmer(y ~ group + wave + base + sex + (1 | id), d, control = tight)
note("visit_test", c(p = suppressMessages(anova(plain, intercept))[2, "Pr(>Chisq)"]), "lme4::anova",
     measure = "likelihood_ratio", tolerance = 1e-4)

grid <- emmeans::emmeans(intercept, ~ group * wave, weights = "proportional", lmer.df = "satterthwaite")
for (row in split(summary(grid), 1:12)) {
  note("extras", c(estimate = row$emmean, se = row$SE, df = row$df, lower = row$lower.CL),
       "emmeans::emmeans", row$group, row$wave, "mean", tolerance = 1e-4)
}
crude <- lmer(y ~ group * wave + (1 | id), d, control = tight)
for (arm in arms) for (visit in waves) {
  test <- contest1D(crude, contrast(fixef(crude), arm, visit))
  note("extras", wald(test[[1]], test[[2]], test$df), "lmerTest::lmer", arm, visit, "crude_difference", tolerance = 1e-4)
  test <- contest1D(intercept, contrast(fixef(intercept), arm, visit))
  sd <- sigma(lm(y ~ group, droplevels(d[d$wave == visit & d$group %in% c("C", arm), ])))
  note("extras", wald(test[[1]] / sd, test[[2]] / sd, test$df)[1:5], "lmerTest::lmer over the pooled SD",
       arm, visit, "standardised_difference", tolerance = 1e-4)
}

# Moderators: a category three-way with visit, and a number alone.
fit <- lmer(y ~ group * wave * sex + base + (1 | id), d, control = tight)
for (case in list(c("interaction", "group.*sex"), c("three_way_interaction", "group.*wave.*sex"))) {
  L <- selecting(fixef(fit), case[2])
  test <- contestMD(fit, L)
  note("moderators", c(df = test$DenDF, p = test$`Pr(>F)`), "lmerTest::contestMD", measure = case[1], subgroup = "sex", tolerance = 1e-4)
  test <- pbkrtest::KRmodcomp(fit, L)$stats
  note("moderators_kr", c(df = test$ddf, p = test$p.value), "pbkrtest::KRmodcomp", measure = case[1], subgroup = "sex", tolerance = 1e-4)
}
by_level <- function(fit, by, ...) {
  grid <- emmeans::emmeans(fit, "group", c("wave", by), lmer.df = "satterthwaite", ...)
  rows <- summary(emmeans::contrast(grid, "trt.vs.ctrl", adjust = "none"))
  for (row in split(rows, seq_len(nrow(rows)))) {
    note("moderators", wald(row$estimate, row$SE, row$df), "emmeans::contrast", substr(row$contrast, 1, 1),
         row$wave, subgroup = paste0(by, "=", row[[by]]), tolerance = 1e-4)
  }
}
by_level(fit, "sex")
fit <- lmer(y ~ group * wave + group * base + sex + (1 | id), d, control = tight)
by_level(fit, "base", at = list(base = c(15, 25)))
test <- coef(summary(fit))["groupT:base", ]
note("moderators", wald(test[[1]], test[[2]], test[[3]]), "lmerTest::lmer", "T", "", "effect_modification", "base", 1e-4)

# MMRM
d$at <- as.integer(factor(d$wave))
control <- glsControl(tolerance = 1e-10, msTol = 1e-12, opt = "optim", msMaxIter = 500)
whole <- as.character(names(which(table(d$id) == 4))[1])
fit <- gls(y ~ group * wave + base + sex, d, corSymm(form = ~ at | id), varIdent(form = ~ 1 | wave), control = control)
S <- unclass(nlme::getVarCov(fit, whole))
mmrm_df("mmrm", fit, d, function(p) { S[lower.tri(S, TRUE)] <- p; S[upper.tri(S)] <- t(S)[upper.tri(S)]; S }, S[lower.tri(S, TRUE)])
effects("mmrm_robust", coef(fit), clubSandwich::vcovCR(fit, type = "CR1"), "clubSandwich::vcovCR", visits = waves, tolerance = 2e-4)
fit <- update(fit, method = "ML")
# gls inflates an ML covariance by N / (N - k).
effects("mmrm_ml", coef(fit), vcov(fit) * (1 - length(coef(fit)) / nrow(d)), "nlme::gls", visits = waves, tolerance = 2e-4)
lags <- abs(outer(1:4, 1:4, "-"))
fit <- gls(y ~ group * wave + base + sex, d, corCAR1(0.5, form = ~ at | id), control = control)
mmrm_df("mmrm_ar1", fit, d, function(p) p[1] * p[2]^lags, c(sigma(fit)^2, coef(fit$modelStruct$corStruct, FALSE)))
effects("mmrm_exchangeable", fixef(intercept), vcov(intercept), "lmerTest::lmer",
        function(L) contest1D(intercept, L)$df, waves, tolerance = 1e-4)

# GEE, with missed visits
for (case in list(c("y", "gaussian"), c("ill", "binomial"), c("falls", "poisson"))) {
  formula <- update(fixed, paste(case[1], "~ ."))
  for (kind in c("independence", "exchangeable")) {
    fit <- geeglm(formula, case[2], d, id = id, corstr = kind, control = precise)
    gee_effects(paste("gee", case[1], substr(kind, 1, 3), sep = "_"), fit, "geepack::geeglm", visits = waves)
  }
  for (kind in c("ar1", "unstructured")) {
    # y's variance grows too fast for an unstructured correlation with one scale.
    if (case[1] == "y" && kind == "unstructured") formula <- update(fixed, falls ~ .)
    fit <- gee_by_moments(formula, case[2], d, kind)
    gee_effects(paste("gee", case[1], substr(kind, 1, 3), sep = "_"), fit, "geepack::geeglm with a fixed correlation", visits = waves)
  }
}

# Logistic and Poisson mixed models
fit <- adaptive(with_random("(1 | id)", update(fixed, ill ~ .)), d, "binomial", 7)
effects("glmm", fixef(fit), vcov(fit), "lme4::glmer", visits = waves, measure = "odds_ratio", tolerance = 2e-4)
fit <- tmb(with_random("(1 | site) + (1 | id)", update(fixed, ill ~ .)), d, "binomial")
effects("glmm_levels", fixef(fit)$cond, vcov(fit)$cond, "glmmTMB::glmmTMB", visits = waves, measure = "odds_ratio", tolerance = 2e-4)
fit <- tmb(with_random("(time | id)", update(fixed, falls ~ .)), d, "poisson")
effects("glmm_slope", fixef(fit)$cond, vcov(fit)$cond, "glmmTMB::glmmTMB", visits = waves, measure = "rate_ratio", tolerance = 2e-4)

fit <- lm(y ~ group + base + sex, last)
test <- coef(summary(fit))["groupU", ]
note("margin", c(p = pt(-(test[[1]] + 2) / test[[2]], df.residual(fit)), lower = confint(fit, "groupU")[1]),
     "stats::lm", "U", "v4", "non_inferiority")
tests <- c(coef(summary(fit))[2:3, 4], coef(summary(glm(falls ~ group + base + sex, poisson, last, control = list(epsilon = 1e-14))))[2:3, 4])
for (i in 1:4) {
  note(c("linear", "poisson")[(i + 1) %/% 2], c(p_adjusted = p.adjust(tests, "holm")[[i]]), "stats::p.adjust",
       arms[2 - i %% 2], "v4", c("difference", "rate_ratio")[(i + 1) %/% 2])
}

diagnostics <- list(
  log_likelihood = c(logLik(slope)), coefficient = fixef(slope), df = coef(summary(slope))[, "df"],
  variance = as.data.frame(VarCorr(slope))$vcov, fitted = fitted(slope)[1:10],
  standardised = residuals(slope, scaled = TRUE)[1:10],
  normal_quantile = qqnorm(residuals(slope), plot.it = FALSE)$x[1:10]
)
write.csv(setNames(stack(diagnostics), c("value", "what")), "diagnostics.csv", row.names = FALSE)
