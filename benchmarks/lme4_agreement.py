"""Fits mixed models to many small random trials, many at the boundary, and compares with R.

Needs Rscript with lmerTest and glmmTMB. A fit is `lower` if its likelihood is below R's, which
would mean that sapc stopped at the wrong maximum.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import plan_of, quietly

import sapc

TRIALS = 150
MODELS = {
    "intercept": ("y", "gaussian", "participant", "(1 | id)"),
    "slope": ("y", "gaussian", "participant(time)", "(wave | id)"),
    "three_levels": ("y", "gaussian", "site, participant", "(1 | site) + (1 | id)"),
    "two_slopes": ("y", "gaussian", "site(time), participant(time)", "(wave | site) + (wave | id)"),
    "logistic": ("ill", "binomial", "participant", "(1 | id)"),
    "logistic_levels": ("ill", "binomial", "site, participant", "(1 | site) + (1 | id)"),
    "poisson_slope": ("count", "poisson", "participant(time)", "(wave | id)"),
}
R_CODE = """suppressMessages({library(lmerTest); library(glmmTMB)})
all <- read.csv("trials.csv"); models <- read.csv("models.csv"); rows <- list()
for (d in split(all, all$trial)) for (m in split(models, models$model)) try({
  f <- as.formula(paste(m$outcome, "~ group + factor(wave) + x +", m$random))
  fit <- suppressWarnings(suppressMessages(
    if (m$family == "gaussian") lmer(f, d, control = lmerControl(optimizer = "bobyqa"))
    else if (m$model == "logistic")
      glmer(f, d, "binomial", glmerControl(tolPwrss = 1e-12), nAGQ = 7)
    else glmmTMB(f, d, family = m$family)))
  table <- suppressWarnings(coef(summary(fit))); if (is.list(table)) table <- table$cond
  rows[[length(rows) + 1]] <- data.frame(trial = d$trial[1], model = m$model, ll = c(logLik(fit)),
    estimate = table["group", 1], se = table["group", 2],
    df = if (m$family == "gaussian") table["group", 3] else NA)
}, silent = TRUE)
write.csv(do.call(rbind, rows), "r.csv", row.names = FALSE)"""


def make_trial(seed: int) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    people = int(random.choice([24, 60, 150]))
    person, wave = np.divmod(np.arange(people * 4), 4)
    site = random.integers(8, size=people)[person]
    sd = random.choice([0, 0.2, 1, 3], size=4) * [1, 0.2, 1, 0.2]
    normal = random.standard_normal
    x = normal(people)[person]
    trait = sd[0] * normal(8)[site] + sd[1] * normal(8)[site] * wave + 0.3 * x
    trait += sd[2] * normal(people)[person] + sd[3] * normal(people)[person] * wave
    data = pd.DataFrame(
        {"trial": seed, "id": person, "wave": wave + 1, "site": site, "group": person % 2, "x": x}
    )
    data["y"] = trait + normal(len(data))
    data["ill"] = (trait / 2 + random.logistic(size=len(data)) > 0).astype(int)
    data["count"] = random.poisson(np.exp(trait / 4 + 0.5))
    return data[random.random(len(data)) > 0.2]


def main() -> None:
    body = "var y, ill, count: number per visit\nvar x: number\nvar site: id\n" + "".join(
        f"analysis {name} {{\noutcome: {outcome}\nat: v1..v4\nmodel: mixed\nfamily: {family}\n"
        f"effect: overall\nadjust: x\nrandom: {random}\n}}\n"
        for name, (outcome, family, random, _) in MODELS.items()
    )
    plan, trials, rows = plan_of(body, 4), [make_trial(seed) for seed in range(TRIALS)], []
    for seed, data in enumerate(trials):
        results = sapc.run(plan, data)
        fits = results.table("fits")[["analysis", "log_likelihood", "singular"]]
        rows.append(results.estimates.merge(fits).assign(trial=seed))
    with tempfile.TemporaryDirectory() as name:
        pd.concat(trials).to_csv(Path(name, "trials.csv"))
        models = pd.DataFrame(MODELS.values(), MODELS, ["outcome", "family", "own", "random"])
        models.to_csv(Path(name, "models.csv"), index_label="model")
        Path(name, "fit.R").write_text(R_CODE)
        subprocess.run(["Rscript", "fit.R"], cwd=name, check=True)
        r = pd.read_csv(Path(name, "r.csv")).rename(columns={"model": "analysis"})
    both = pd.concat(rows).merge(r, on=["trial", "analysis"], suffixes=("", "_r"), how="left")
    both.to_csv(Path(tempfile.gettempdir(), "lme4_agreement.csv"))
    for name, fits in both.groupby("analysis"):
        gain = fits["log_likelihood"] - fits["ll"]
        same = fits[gain.abs() < 1e-5]
        estimate = same["estimate"] if MODELS[name][1] == "gaussian" else np.log(same["estimate"])
        print(
            f"{name}: {(fits['singular'] == 'yes').sum()} singular, "
            f"{(fits['measure'] == 'failed').sum()} failed, "
            f"{(gain < -1e-5).sum()} lower, {(gain > 1e-5).sum()} higher; of {len(same)} "
            "at R's maximum, "
            "the estimate differs by up to "
            f"{((estimate - same['estimate_r']) / same['se']).abs().max():.1e} SE, "
            f"the SE by {(same['se'] / same['se_r'] - 1).abs().max():.1e}, "
            f"the df by {(same['df'] / same['df_r'] - 1).abs().max():.1e}"
        )


if __name__ == "__main__":
    quietly()
    main()
