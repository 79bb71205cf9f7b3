"""Where statsmodels' estimator is not the plan's. A method's template names one in `differs`."""

from __future__ import annotations

from typing import NamedTuple


class Difference(NamedTuple):
    """The script records `warning` for each outcome that it touches, and a comparison reads that."""

    warning: str
    note: str


Z_TESTS = Difference(
    "tests are z, as MixedLM has no small-sample df",
    "MixedLM has no small-sample df. Where the plan asks for Satterthwaite's, limits and p-values "
    "are from z, and so are narrower and smaller. Estimates and standard errors are the plan's.",
)
OTHER_CORRELATION = Difference(
    "the working correlation is statsmodels' own estimate",
    "statsmodels estimates an AR(1) or unstructured working correlation by other moments than the "
    "plan's, and its AR(1) takes no account of missed visits. Effects and errors differ a little.",
)
DIFFERENCES = {"df": Z_TESTS, "correlation": OTHER_CORRELATION}

# Followed by the screen's name, in the script's record.
LEFT_TO_SAPC = "left to sapc, with the imputation that it serves: screen "
