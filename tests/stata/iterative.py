"""Stand-ins for latent classes, posterior draws and chained imputation."""

import re

import numpy as np
from scipy import optimize, special
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from stata.datasets import Data
from stata.estimation import Fitted
from stata.expressions import Broken, StataError


class IterativeCommands:
    # So many imputations with an `ologit` fail, as when one of its fits does not converge.
    failing_ologits = 0

    def do_gsem(self, parts, _):
        """The likelihood of the paths as written.

        A row enters each equation whose response it has.
        """
        rows, paths = (
            np.flatnonzero(self.chosen(parts)),
            re.findall(r"\((?:(\d): )?(\w+) <- ([^,)]*)(, logit)?\)", parts["paths"]),
        )
        names, equations = {"log sd": 0}, []
        for group, response, terms, link in paths:
            found = dict(term.partition("@")[::2] for term in terms.split())
            links = []
            for term, tie in {"_cons": "", **found}.items():
                values = 1.0 if term == "_cons" else self.data[term][rows]
                is_fixed = re.fullmatch(r"-?\d+", tie)
                label = tie or f"{response}:{group}.C#c.{term}"
                if np.any(values):
                    links.append(
                        (
                            values,
                            float(tie) if is_fixed else None,
                            None if is_fixed else names.setdefault(label, len(names)),
                        )
                    )
            equations.append((group, response, link, links))
        if "C" not in [response for _, response, _, _ in equations]:
            equations.append(("", "C", "", [(1.0, None, names.setdefault("C", len(names)))]))
        units = np.ones(len(names))
        for values, _, at in (link for equation in equations for link in equation[3] if link[2]):
            units[at] = 1 / np.sqrt(np.mean(np.square(values)))

        def parts_at(theta):
            heights = np.zeros((2, len(rows)))
            for group, response, link, links in equations:
                eta = sum(
                    x * (theta[at] * units[at] if fixed is None else fixed)
                    for x, fixed, at in links
                )
                if response == "C":
                    share = special.expit(eta + 0 * rows)
                    heights += np.log([1 - share, share])
                    continue
                y = self.data[response][rows]
                own = (
                    y * eta - np.logaddexp(0, eta)
                    if link
                    else -(((y - eta) / np.exp(theta[0])) ** 2) / 2 - theta[0]
                )
                heights[int(group) - 1] += np.nan_to_num(own)
            return -np.logaddexp(*heights).sum() + 1e-9 * theta[0] ** 2, share.mean()

        start = np.zeros(len(names))
        start[0] = np.log(np.nanstd(self.data[paths[0][1]][rows])) + 1
        theta = optimize.minimize(lambda t: parts_at(t)[0], start, method="BFGS", jac="3-point").x
        v = np.linalg.inv(approx_hess(theta, lambda t: parts_at(t)[0], 1e-3))
        slope = approx_fprime(theta, lambda t: parts_at(t)[1])
        self.fitted = Fitted(list(names), theta * units, v * np.outer(units, units))
        self.classes = {
            "b": np.array([[np.nan, parts_at(theta)[1]]]),
            "V": np.full((2, 2), slope @ v @ slope),
        }
        self.e = {"N": float(len(rows)), "converged": 1.0}

    def do_bayesmh(self, parts, options):
        """The normal approximation, in the form of the file that `bayesmh` saves."""
        (y, *terms), group = parts["terms"].split(), options.get("reffects")
        is_logit = options["likelihood"] == "logit"
        wanted = {f"{y}:{name}" for name in (*terms, "_cons", *([f"i.{group}"] if group else []))}
        wanted |= set(re.findall(r"\{(\w+)\}", options["likelihood"] + options["prior"]))
        heads = re.findall(r"(?m)^\{(\w+:)?([^}]+)\}", options["prior"])
        if wanted != {equation + name for equation, names in heads for name in names.split()}:
            raise Broken("bayesmh has no default priors")
        model = f"{parts['terms']} if 1"
        if group:
            command, method = ("melogit", "intmethod(laplace)") if is_logit else ("mixed", "reml")
            self.command(f"{command} {model} || {group}:, {method}")
        else:
            self.command(f"{'logit' if is_logit else 'regress'} {model}")
        chains = int(options["nchains"])
        size, fitted = int(options["mcmcsize"]), self.fitted
        draws = np.random.default_rng(int(options["rseed"])).multivariate_normal(
            fitted.b, fitted.v, chains * size
        )
        columns = {f"eq1_p{n}": column for n, column in enumerate(draws.T, 1)}
        self.e |= {
            "Rc_max": 1.0,
            "postvars": " ".join(columns),
            "parnames": " ".join(f"{y}:{n}" for n in fitted.names),
        }
        index = np.arange(1.0 * chains * size)
        memory, self.data = (
            self.data,
            Data(
                {
                    **columns,
                    "_chain": index // size,
                    "_index": index % size,
                    "_frequency": 1 + 0 * index,
                },
                chains * size,
            ),
        )
        self.do_save({"file": options["saving"].rpartition(",")[0]}, {"replace": ""})
        self.data = memory

    def do_mi(self, parts, options):
        """Any model but a logistic one is drawn as linear, then moved to an observed value."""
        data = self.data
        if parts["names"] and max(map(len, parts["names"].split())) > 29:
            raise Broken("an imputed variable's name has over 29 characters")
        data.is_mi = not parts["number"]
        if not parts["equations"]:
            return
        if self.failing_ologits and "ologit" in parts["equations"]:
            self.failing_ologits -= 1
            raise StataError(430, "convergence not achieved")
        left, _, given = parts["equations"].partition(" = ")
        found = re.findall(
            (
                r"\((regress|pmm, knn\(5\)|(?:logit|mlogit|ologit), augment(?: "
                r"ascontinuous)?)\) ([\w ]+)"
            ),
            left,
        )
        models = {name: kind for kind, names in found for name in names.split()}
        strata = data.groups(options.get("by", "").split())
        values = np.column_stack([data[name] for name in models])
        for rows in (np.flatnonzero(strata == each) for each in np.unique(strata)):
            factors = (data[term[2:]] for term in given.split())
            fixed = [np.ones((len(rows), 1)), *(x[rows, None] == np.unique(x) for x in factors)]
            values[rows] = self._chain(values[rows], np.hstack(fixed), models.values(), self.random)
        data.columns |= dict(zip(models, values.T, strict=True))

    @staticmethod
    def _chain(values, fixed, kinds, random):
        holes = np.isnan(values)
        values = np.where(holes, np.nanmean(values, axis=0), values)
        for at, kind in [*enumerate(kinds)] * 4:
            x, seen = np.hstack([fixed, np.delete(values, at, axis=1)]), ~holes[:, at]
            drawn = random.choice(np.flatnonzero(seen), seen.sum())
            b = np.linalg.solve(
                x[drawn].T @ x[drawn] + 1e-6 * np.eye(x.shape[1]), values[drawn, at] @ x[drawn]
            )
            new = x[~seen] @ b + random.choice(values[seen, at] - x[seen] @ b, (~seen).sum())
            levels = np.unique(values[seen, at])
            if kind.startswith("logit") and len(levels) == 2:
                risks = _risks(x[drawn], values[drawn, at] == levels[1], x[~seen])
                new = levels[(random.random(len(risks)) < risks).astype(int)]
            values[~seen, at] = (
                new if kind == "regress" else levels[abs(new[:, None] - levels).argmin(axis=1)]
            )
        return values


def _risks(x, y, new):
    """From a logistic regression, with a slight ridge in place of `augment`."""
    b, ridge = np.zeros(x.shape[1]), 0.05 * np.eye(x.shape[1])
    for _ in range(8):
        p = expit(x @ b)
        b += np.linalg.solve(x.T * (p * (1 - p)) @ x + ridge, (y - p) @ x - ridge @ b)
    return expit(new @ b)
