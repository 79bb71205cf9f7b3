"""Stand-ins for Stata's estimators. They show what a do-file asks for, not what Stata answers.

Regressions and mixed models are sapc's own, given the command's rows, terms and options.
"""

import re
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from sapc.methods.mixed.fit import LinearMixed
from sapc.methods.mixed.generalised import GeneralisedMixed
from sapc.methods.mmrm.fit import RepeatedMeasures
from sapc.methods.regression.fit import Regression
from sapc.runtime.basics.errors import ConvergenceError, FitError
from sapc.runtime.files.schema import Design
from sapc.runtime.missing.screen import LogisticLikelihood, TwoLevelLikelihood
from sapc.runtime.models.matrix import Factor, ModelMatrix
from sapc.runtime.models.sample import Sample
from sapc.runtime.models.separation import SeparatedFit
from sapc.runtime.models.specification import Grouping, Model
from sapc.runtime.values.columns import Column
from sapc.runtime.values.trial import Trial
from stata.expressions import Broken, StataError

MEANS = {"gaussian": lambda eta: eta, "binomial": special.expit, "poisson": np.exp}


@dataclass
class Fitted:
    """An omitted term keeps its place in `names`, with zeros. `rows` maps terms into `fit`."""

    names: list
    b: np.ndarray
    v: np.ndarray
    df: float = np.nan
    fit: object = None
    rows: np.ndarray = None
    small: bool = False
    family: str = "gaussian"
    others: dict = None


def errors_of(options):
    kind, _, cluster = options.get("vce", "oim").partition(" ")
    return {"se": kind if kind in ("robust", "cluster") else "model", "se_cluster": cluster or None}


def sandwich(bread, scores, groups):
    sums = np.array([np.bincount(groups, column) for column in scores.T])
    return bread @ sums @ sums.T @ bread * (groups.max() + 1) / groups.max()


class EstimationCommands:
    # As when `mixed` cannot compute its variances' errors, yet reports convergence.
    fails_variance_errors = False

    def _design(self, terms, rows):
        """The columns by name, and those that are not collinear with earlier ones."""
        columns = {}
        for term in terms:
            values = self.data[term.removeprefix("i.")][rows]
            name = term + "again" * (term in columns)
            levels = np.unique(values)[1:] if term.startswith("i.") else None
            columns |= (
                {name: values}
                if levels is None
                else {f"{n:g}.{term[2:]}": 1.0 * (values == n) for n in levels}
            )
        kept, basis = [], np.full((len(rows), 1), len(rows) ** -0.5)
        for name, values in columns.items():
            left = values - basis @ (basis.T @ values)
            if np.linalg.norm(left) > 1e-8 * max(np.linalg.norm(values), 1e-100):
                kept.append(name)
                basis = np.column_stack([basis, left / np.linalg.norm(left)])
        return columns, kept

    def _rows(self, parts, names):
        """In order of participant and visit. Stata drops rows with gaps, and says nothing."""
        known = np.all([~np.isnan(self.data[name.removeprefix("i.")]) for name in names], axis=0)
        rows = np.flatnonzero(self.chosen(parts) & known)
        if not len(rows):
            raise StataError(2000, "no observations")
        return rows[np.lexsort([self.data["wave"][rows], self.data["pid"][rows]])]

    def _post(self, columns, kept, b, v, size, **more):
        """The constant comes first in `b` and `v`, and last in Stata's."""
        names = [*columns, "_cons"]
        place = np.array([[name == each for each in ("_cons", *kept)] for name in names], float)
        if more.get("rows") is not None:
            more["rows"] = place @ more["rows"]
        self.fitted = Fitted(names, place @ b, place @ v @ place.T, **more)
        self.headings = [
            n if n in (*kept, "_cons") else re.sub(r"^(\d*)\.?", r"\1o.", n) for n in names
        ]
        self.e = {
            "N": float(size),
            "df_m": float(len(kept)),
            "b": self.fitted.b[None],
            "V": self.fitted.v,
        }

    def _by_sapc(self, parts, estimator, step="wave", **more):
        response, *terms = parts["terms"].split()
        others = [name for name in estimator.needs() if name != "participant"]
        rows = self._rows(parts, [response, *terms, *others])
        people = np.unique(self.data["pid"][rows], return_inverse=True)[1]
        steps, visits = np.unique(self.data[step][rows], return_inverse=True)
        kept = np.zeros((people.max() + 1, len(steps)), bool)
        kept[people, visits] = True
        if kept.sum() < len(rows):
            raise Broken("two rows share a participant and visit")
        grids = {name: np.full(kept.shape, np.nan) for name in (response, *others, "arm_code")}
        for name, grid in grids.items():
            grid[people, visits] = self.data[name][rows]
        grids["arm"] = np.nanmax(np.minimum(grids.pop("arm_code"), 1), axis=1, keepdims=True)
        times = {f"v{n}": self.data["time"][rows][visits == n][0] for n in range(len(steps))}
        design = Design("id", "arm", "C", ["T"], visits=times)
        trial = Trial(
            design, list(map(str, range(len(kept)))), {k: Column(g) for k, g in grids.items()}
        )
        model = Model(
            outcome=response,
            at=list(times),
            population=None,
            adjust=[],
            effect="overall",
            estimator=estimator,
            alpha=0.05,
            alternative="two_sided",
        )
        columns, used = self._design(terms, rows)
        try:
            sample = Sample(trial, model, kept)
            factors = {"arm": Factor(0.0 * rows), **{f"x {n}": Factor(columns[n]) for n in used}}
            sample.matrix = ModelMatrix(factors, [(), *((f"x {n}",) for n in used)])
            fit = estimator.fit(sample)
            if isinstance(fit, SeparatedFit):
                raise ConvergenceError("the do-file left rows that are predicted perfectly")
        except FitError as error:
            raise StataError(
                430 if isinstance(error, ConvergenceError) else 2000, str(error)
            ) from None
        basis = sample.matrix.coefficient_rows
        self._post(
            columns,
            used,
            basis @ fit.coefficients,
            basis @ fit.covariance @ basis.T,
            len(rows),
            fit=fit,
            rows=basis,
            **more,
        )
        self.e |= {"ll": fit.log_likelihood, "converged": 1.0}
        return fit

    def do__rmcoll(self, parts, _):
        """Stata counts each factor's base level among those omitted."""
        terms = parts["terms"].split()
        columns, kept = self._design(terms, self._rows(parts, terms))
        bases = sum(term.startswith("i.") for term in terms)
        self.r = {"k_omitted": float(len(columns) - len(kept) + bases)}

    def do_regress(self, parts, options):
        fit = self._by_sapc(parts, Regression(family="gaussian", **errors_of(options)))
        self.fitted.df = fit.reference.df

    def do_logit(self, parts, options):
        self._by_sapc(parts, Regression(family="binomial", **errors_of(options)))

    def do_poisson(self, parts, options):
        self._by_sapc(parts, Regression(family="poisson", **errors_of(options)))

    def do_glm(self, parts, options):
        if "asis" not in options:
            raise Broken("glm would drop perfect predictors, and their rows")
        self._by_sapc(parts, LogisticLikelihood())

    def _random(self, parts, options):
        levels = re.findall(r"\|\| (\w+):(?: (\w+))?", parts["random"])
        if "residuals" not in options and (
            "noconstant" in parts["random"] or "noconstant" in options
        ):
            # The fake trial has two arms, so this serves only for a slope on being treated.
            (name, slope), *inner = levels
            if np.any(self.data[slope] != (self.data["arm_code"] > 0)):
                raise Broken("the stand-in has no such random effect")
            return [Grouping(name, arms=["T"]), *(Grouping("participant") for _ in inner)]
        if sum(bool(slope) for _, slope in levels) != parts["random"].count("unstructured") + (
            "covariance" in options
        ):
            raise Broken("a slope would be independent of its intercept")
        return [
            Grouping("participant" if name == "pid" else name, slope or None)
            for name, slope in levels
        ]

    def do_mixed(self, parts, options):
        """The defaults are Stata's: maximum likelihood, and z tests."""
        random, errors, residuals = (
            self._random(parts, options),
            errors_of(options),
            options.get("residuals"),
        )
        method, df = (
            "reml" if "reml" in options else "ml",
            options.get("dfmethod", "normal").split(",")[0],
        )
        if (method == "reml" and errors["se"] != "model") or (df != "normal" and method != "reml"):
            raise Broken("Stata refuses this mix of method, errors and df")
        if options.get("dfmethod") == "satterthwaite, eim" or (
            residuals and "noconstant" not in options
        ):
            raise Broken("this is not the direct run's model")
        common = {"method": method, "df": df.replace("kroger", "kenward_roger"), **errors}
        if residuals and len(random) == 1:
            estimator = RepeatedMeasures(
                covariance=residuals.split(",")[0].replace(" ", ""), **common
            )
        else:
            random[-1:] = [Grouping("participant", "time")] if residuals else random[-1:]
            estimator = LinearMixed(random=random, **common)
        fit = self._by_sapc(
            parts, estimator, "_step" if residuals else "wave", small=df != "normal"
        )
        self.e |= {"dfmethod": df} if df != "normal" else {}
        self.e |= {"se_failed": 1.0} if self.fails_variance_errors else {}
        self.e |= {"V_df": self.e["V"]} if df == "kroger" else {}
        self.fitted.others = (
            {"lnsig_e:_cons": np.log(fit.variances[-1].estimate) / 2}
            if fit.variances[-1].estimate > 0
            else {}
        )
        for level, grouping in enumerate(random, 1):
            own = [
                v
                for v in fit.variances
                if v.grouping == grouping.name and v.term.startswith("variance")
            ]
            for number, variance in enumerate(own[::-1], 1):
                self.fitted.others[f"lns{level}_1_{number}:_cons"] = (
                    np.log(variance.estimate + 1e-30) / 2
                )
            self.fitted.others[f"atr{level}_1_1_2:_cons"] = 20.0 * fit.singular

    def do_melogit(self, parts, options, family="binomial"):
        if options.get("intmethod") == "ghermite":
            self._by_sapc(parts, TwoLevelLikelihood())
            self.fitted.others = {"/var(_cons[pid])": 1.0}
            return
        random, points = (
            self._random(parts, options),
            int(options.get("intpoints", 1 if "intmethod" in options else 7)),
        )
        fit = self._by_sapc(
            parts,
            GeneralisedMixed(family=family, random=random, quadrature=points, **errors_of(options)),
        )
        path, self.fitted.others = [], {}
        for grouping in random:
            path.append(grouping.name.replace("participant", "pid"))
            variance = next(v.estimate for v in fit.variances if v.grouping == grouping.name)
            self.fitted.others[f"/var(_cons[{'>'.join(path)}])"] = variance

    def do_mepoisson(self, parts, options):
        self.do_melogit(parts, options, "poisson")

    def do_xtset(self, parts, _):
        self.panel = parts["names"].split()
        if self.data.is_mi or (
            self.panel[1:] and len(set(self.data.groups(self.panel))) < self.data.size
        ):
            raise Broken("xtset refuses mi data and repeated times")

    def do_xtgee(self, parts, options):
        """The estimator that reproduces Stata's captured output."""
        (response, *terms), family = parts["terms"].split(), options["family"]
        rows = self._rows(parts, [response, *terms])
        columns, kept = self._design(terms, rows)
        x, y = np.column_stack([0.0 * rows + 1, *map(columns.get, kept)]), self.data[response][rows]
        panels = np.unique(self.data[self.panel[0]][rows], return_inverse=True)[1]
        kind, _, fixed = options["corr"].partition(" ")
        sizes, b = np.bincount(panels), np.zeros(x.shape[1])
        b[0] = np.log(y.mean()) if family == "poisson" else 0
        order = np.argsort(panels, kind="stable")
        blocks = [order[sizes[panels[order]] == n].reshape(-1, n) for n in np.unique(sizes)]
        for number in range(100):
            mean = MEANS[family](x @ b)
            sd = np.sqrt(
                {"gaussian": 1 + 0 * mean, "binomial": mean * (1 - mean), "poisson": mean}[family]
            )
            r, slopes, weighted = (y - mean) / sd, x * sd[:, None], np.empty_like(x)
            alpha = (
                ((np.bincount(panels, r) ** 2).sum() - r @ r)
                / (sizes @ (sizes - 1))
                / np.mean(r**2)
            )
            alpha = alpha if kind == "exchangeable" and number > 2 and sizes.max() > 1 else 0
            for block in blocks:
                working = alpha + (1 - alpha) * np.eye(block.shape[1])
                if fixed:
                    steps = self.data[self.panel[1]][rows][block].astype(int) - 1
                    working = self.scalars[fixed][steps[:, :, None], steps[:, None, :]]
                weighted[block] = np.linalg.solve(working, slopes[block])
            bread = np.linalg.inv(slopes.T @ weighted)
            b = b + (step := bread @ (weighted.T @ r))
            if (change := np.max(abs(step) / (abs(b) + 1))) < 1e-11 and number > 2:
                break
        v = (
            sandwich(bread, weighted * r[:, None], panels)
            if options["vce"] == "robust"
            else bread * (np.mean(r**2) if family == "gaussian" else 1)
        )
        self._post(columns, kept, b, v, len(rows), family=family)
        self.e |= {"dif": change, "tol": 1e-9, "R": alpha + (1 - alpha) * np.eye(sizes.max())}

    def do_ivregress(self, parts, options):
        (response, *terms), own, instruments = (
            parts[k].split() for k in ("terms", "own", "instruments")
        )
        rows = self._rows(parts, [response, *terms, *own])
        (columns, kept), (tools, usable) = (
            self._design([*first, *terms], rows) for first in (own, instruments)
        )
        x, z = (
            np.column_stack([0.0 * rows + 1, *map(c.get, k)])
            for c, k in ((columns, kept), (tools, usable))
        )
        y, predicted, (n, k) = self.data[response][rows], z @ np.linalg.lstsq(z, x)[0], x.shape
        bread = np.linalg.inv(predicted.T @ predicted)
        r, errors = y - x @ (b := bread @ (y @ predicted)), errors_of(options)
        groups = (
            np.unique(self.data[errors["se_cluster"]][rows], return_inverse=True)[1]
            if errors["se_cluster"]
            else np.arange(n)
        )
        v = (
            bread * (r @ r) / (n - k)
            if errors["se"] == "model"
            else sandwich(bread, predicted * r[:, None], groups) * (n - 1) / (n - k)
        )
        df = groups.max() if errors["se_cluster"] else n - k
        self._post(columns, kept, b, v, n, df=float(df) if "small" in options else np.nan)

    def _weights(self, name):
        if name not in self.fitted.names:
            raise Broken(f"{name} is not in the model")
        return 1.0 * (np.array(self.fitted.names) == name)

    def _is_small(self, options):
        if ("small" in options) and not self.fitted.small:
            raise Broken("`small` needs a fit with dfmethod()")
        return "small" in options

    def do_ttest(self, parts, options):
        """By SciPy. Without `unequal`, Stata pools the variances."""
        rows = self._rows(parts, [parts["variable"]])
        y, groups = self.data[parts["variable"]][rows], self.data["arm_code"][rows]
        one, two = (y[groups == code] for code in np.unique(groups))
        with warnings.catch_warnings(action="ignore"):
            test = stats.ttest_ind(one, two, equal_var="unequal" not in options)
        se = (one.mean() - two.mean()) / test.statistic
        self.r = {"mu_1": one.mean(), "mu_2": two.mean(), "se": se, "df_t": test.df}

    def do_lincom(self, parts, options):
        fitted, weights = self.fitted, 0
        for part in parts["sum"].replace(" - ", " + (-1) * ").split(" + "):
            factor, _, name = part.rpartition(" * ")
            weights = weights + float(factor.strip("()") or 1) * self._weights(name)
        df = fitted.fit.contrast(weights @ fitted.rows)[2] if self._is_small(options) else fitted.df
        df = np.nan if "se_failed" in self.e else df
        self.r = {
            "estimate": weights @ fitted.b,
            "se": np.sqrt(weights @ fitted.v @ weights),
            "df": df,
        }

    def do_test(self, parts, options):
        fitted = self.fitted
        rows = np.array(
            [w for w in map(self._weights, parts["names"].split()) if w @ fitted.v @ w > 0]
        )
        chi_squared = rows @ fitted.b @ np.linalg.solve(rows @ fitted.v @ rows.T, rows @ fitted.b)
        df, scale = (
            fitted.fit.reference.joint(rows @ fitted.rows)
            if self._is_small(options)
            else (fitted.df, 1)
        )
        self.r = {"df": float(len(rows))} | (
            {"chi2": chi_squared}
            if np.isnan(df)
            else {"F": scale * chi_squared / len(rows), "df_r": df}
        )

    def do_estat(self, parts, _):
        if parts["what"] == "lcprob":
            self.r = self.classes
            return
        found, self.r = self.fitted.fit.components, {}
        for depth in range(len(found.groupings)):
            shared, level = np.arange(len(found.values)) <= depth, len(found.groupings) + 1 - depth
            icc = found.values @ shared / found.values.sum()
            slope = (shared - icc) / found.values.sum()
            self.r |= {f"icc{level}": icc, f"se{level}": np.sqrt(slope @ found.covariance @ slope)}

    def do_predict(self, parts, options):
        eta = self.fitted.b[-1]
        for name, b in zip(self.fitted.names[:-1], self.fitted.b, strict=False):
            level, _, variable = name.rpartition(".")
            eta = eta + b * (self.data[variable] == float(level) if level else self.data[variable])
        self.data.add(
            parts["name"],
            np.where(
                self.chosen(parts),
                MEANS[self.fitted.family](eta) if "mu" in options else eta,
                np.nan,
            ),
        )
