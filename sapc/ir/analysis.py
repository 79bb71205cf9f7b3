"""Analyses. A field that does not apply to the model is None."""

from __future__ import annotations

from typing import Literal, TypeAlias

from sapc.ir.base import Block, Part, about

# Stands for each of an analysis's outcomes in turn. No variable can have this name.
OUTCOME = "<outcome>"

Role: TypeAlias = Literal["primary", "secondary", "sensitivity", "exploratory"]
ModelKind: TypeAlias = Literal["regression", "mixed"]
Family: TypeAlias = Literal["gaussian", "binomial", "poisson"]


class Term(Part):
    """A covariate. `by_visit` gives it an effect at each visit."""

    name: str = about("variable", refers="values")
    visit: str | None = about("visit", None, refers="visits")
    by_visit: bool = about("an effect at each visit", False)

    def __str__(self) -> str:
        name = "outcome" if self.name == OUTCOME else self.name
        return name + (f"@{self.visit}" if self.visit else "") + " * visit" * self.by_visit


class Grouping(Part):
    name: str = about("grouping", refers="values")
    slope: str | None = about("slope", None, refers="values")

    def __str__(self) -> str:
        return f"{self.name}({self.slope})" if self.slope else self.name


class StandardErrors(Part):
    kind: Literal["model", "robust", "cluster"] = about("kind")
    cluster: str | None = about("cluster", None, refers="values")

    def __str__(self) -> str:
        return f"{self.kind}({self.cluster})" if self.cluster else self.kind


class Specification(Part):
    """How an outcome is analysed."""

    at: tuple[str, ...] = about("visits analysed", (), refers="visits")
    population: str | None = about(
        "population", None, refers="populations", glosses={None: "everyone randomised"}
    )
    model: ModelKind = about("model")
    family: Family = about("family", "gaussian")
    adjust: tuple[Term, ...] = about("covariates", ())
    post_randomisation: tuple[Term, ...] = about("post-randomisation covariates allowed", ())
    effect: Literal["by visit", "overall"] = about("effect", "by visit")
    random: tuple[Grouping, ...] = about("random effects", (), ordered=True)
    method: Literal["reml", "ml"] | None = about(
        "estimation method", None, glosses={"reml": "REML", "ml": "maximum likelihood"}
    )
    df: Literal["satterthwaite", "normal"] | None = about("degrees of freedom", None)
    se: StandardErrors = about("standard errors")
    alpha: float = about("significance level", 0.05)
    alternative: Literal["two_sided", "less", "greater"] = about(
        "test",
        "two_sided",
        glosses={
            "two_sided": "two-sided",
            "less": "one-sided (lower with the intervention)",
            "greater": "one-sided (higher with the intervention)",
        },
    )


class Analysis(Specification, Block):
    role: Role = about("role", "secondary")
    outcome: tuple[str, ...] = about("outcomes", refers="values")
