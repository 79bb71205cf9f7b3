"""A made-up trial as the tables that the plan describes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sapc.ir.data import Table, Variable
from sapc.ir.plan import Plan
from sapc.runtime.errors import CallError
from sapc.runtime.results import column_cells
from sapc.runtime.schema import wide_column
from sapc.runtime.sheets import SIMULATED_COLUMN
from sapc.semantics.simulations import MAX_PARTICIPANTS
from sapc.simulation.planting import tuned_recipe
from sapc.simulation.recipe import planned_sizes, scenario_of
from sapc.simulation.trials import MadeUpTrial, TrialMaker


def simulate_tables(
    plan: Plan, participants: int | None, seed: int, scenario: str | None = None
) -> dict[str, pd.DataFrame]:
    return trial_tables(plan, seeded_trial(plan, participants, seed, scenario))


def check_request(plan: Plan, participants: int, seed: int) -> None:
    fewest = 2 * len(plan.design.arms)
    if not fewest <= participants <= MAX_PARTICIPANTS:
        raise CallError(f"the number of participants must be from {fewest} to {MAX_PARTICIPANTS}")
    if seed < 0:
        raise CallError("the seed must not be negative")


def seeded_trial(
    plan: Plan, participants: int | None, seed: int, scenario: str | None = None
) -> MadeUpTrial:
    assumed = scenario_of(plan, scenario)
    if participants is None:
        participants = min(planned_sizes(plan, assumed)[0], MAX_PARTICIPANTS)
    check_request(plan, participants, seed)
    return TrialMaker(tuned_recipe(plan, assumed), participants, seed).trial()


def trial_tables(plan: Plan, trial: MadeUpTrial) -> dict[str, pd.DataFrame]:
    return {
        table.name: (_rows if table.name in trial.owners else _table)(plan, table, trial)
        for table in plan.data
    }


def _home(plan: Plan, variable: Variable | None) -> str:
    """The table that holds a variable, or the arm: a long one for visits, else a wide one."""
    layout = "long" if variable and variable.at else "wide"
    suited = [table for table in plan.data if table.layout == layout]
    suited = suited or [table for table in plan.data if table.layout in ("wide", "long")]
    return (variable and variable.table) or suited[0].name


def _table(plan: Plan, table: Table, trial: MadeUpTrial) -> pd.DataFrame:
    design = plan.design
    rows = trial.attended.copy() if table.layout == "long" else np.ones((len(trial.arms), 1), bool)
    rows[:, 0] = True
    people, visits = np.nonzero(rows)
    columns: dict[str, Any] = {design.participant: people + 1}
    if table.visit:
        codes = {each.means: each.code for each in table.codes}
        columns[table.visit] = np.array([codes.get(v, v) for v in design.visit_names])[visits]
    if _home(plan, None) == table.name:
        columns[design.arm] = np.array(design.arms)[trial.arms[people]]
    for variable in (each for each in plan.variables if _home(plan, each) == table.name):
        column, header = trial.columns[variable.name], variable.column
        grid = np.broadcast_to(column.values, trial.attended.shape)
        values = {header: grid[people, visits]}
        if variable.at and table.columns:
            slots = {visit: design.visit_names.index(visit) for visit in variable.at}
            values = {wide_column(table.columns, header, v): grid[:, i] for v, i in slots.items()}
        for name, cells in values.items():
            columns.setdefault(name, column_cells(cells, column.labels, variable.type == "date"))
    return pd.DataFrame({**columns, SIMULATED_COLUMN: "made-up data"})


def _rows(plan: Plan, table: Table, trial: MadeUpTrial) -> pd.DataFrame:
    """A table of events or records."""
    owners = trial.owners[table.name]
    columns: dict[str, Any] = (
        {plan.design.participant: owners + 1} if table.layout == "events" else {}
    )
    for variable in (each for each in plan.variables if each.table == table.name):
        column = trial.columns[variable.name]
        columns.setdefault(
            variable.column,
            column_cells(column.values[:, 0], column.labels, variable.type == "date"),
        )
    return pd.DataFrame({**columns, SIMULATED_COLUMN: ["made-up data"] * len(owners)})
