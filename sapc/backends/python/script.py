"""A plan as one standalone Python script."""

from __future__ import annotations

import ast
import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path

import jinja2

from sapc.backends.python.carrying import carry, names_used
from sapc.backends.python.printing import WIDTH, comment_lines, function_source
from sapc.ir.plan import Plan
from sapc.runtime.libraries import library_versions
from sapc.runtime.script import script_main
from sapc.steps.calls import program
from sapc.steps.lowering import lower
from sapc.steps.program import ENTRY
from sapc.version import __version__


def python_script(plan: Plan) -> str:
    steps = "\n\n\n".join(function_source(function) for function in program(lower(plan)))
    used = names_used(ast.parse(steps))
    carried = carry({*used, script_main.__name__})
    imports = [*carried.imports, ("os", ""), ("sys", "")]
    packages = {module.split(".")[0].split()[0] for module, _ in imports}
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    version = f", version {plan.trial.version}" if plan.trial.version else ""
    return templates.get_template("script.py.jinja").render(
        title="\n".join(
            comment_lines(f"The analysis of {plan.trial.title or plan.trial.name}{version}")
        ),
        sapc_version=__version__,
        sha256=plan.sha256(),
        pins={name: pin for name, pin in library_versions().items() if name in packages},
        tables=[table.name for table in plan.tables],
        standard_imports=_import_lines(each for each in imports if _is_standard(each[0])),
        library_imports=_import_lines(each for each in imports if not _is_standard(each[0])),
        steps=steps,
        sections=[
            (
                textwrap.indent(summary, "# ", lambda _: True).replace("# \n", "#\n"),
                "\n\n\n".join(sources),
            )
            for summary, sources in carried.sections
        ],
        rule="# " + "=" * (WIDTH - 2),
        entry=ENTRY,
    )


def _is_standard(module: str) -> bool:
    return module.split(".")[0].split()[0] in sys.stdlib_module_names


def _import_lines(imports: Iterable[tuple[str, str]]) -> str:
    names: dict[str, set[str]] = {}
    for module, name in sorted(imports):
        names.setdefault(module, set()).add(name)
    whole = [f"import {module}" for module, taken in names.items() if "" in taken]
    parts = [f"from {m} import {', '.join(sorted(t - {''}))}" for m, t in names.items() if t - {""}]
    return "\n".join(whole + parts)
