"""`use … as PREFIX { … }`: a library under other names, with some fields overridden."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from sapc.diagnostics import Findings
from sapc.semantics.fields import Fields
from sapc.semantics.inheritance import VALUE_KINDS
from sapc.semantics.literals import expand_runs
from sapc.syntax.tree import Body, Declaration, Field, Node

OVERRIDES = (
    "responses",
    "reverse",
    "score",
    "prorate",
    "unscored",
    "round",
    "multiply",
    "add",
    "at",
)
# After one of these, the ranges that a library states no longer hold.
_RESCALING = ("responses", "score", "multiply", "add")


def instantiate(
    use: Declaration, stem: str, library: Sequence[Declaration], findings: Findings
) -> list[Declaration]:
    fields = Fields(use, ("items", *OVERRIDES), findings)
    declarations = [each for each in library if each.kind != "instrument"]
    instrument = next((each for each in library if each.kind == "instrument"), None)
    about = Fields(instrument, ("items",), findings) if instrument else None
    if not use.body.fields:
        return declarations

    old_prefix = instrument.label if instrument else stem
    prefix = fields.name(".as")
    items = [item.text for item in about.names("items")] if about else []
    mapped = _mapped_items(fields, items)

    def rename(name: str) -> str:
        if prefix and name not in mapped and f"{name}_".startswith(f"{old_prefix}_"):
            return prefix.text + name.removeprefix(old_prefix)
        return mapped.get(name, name)

    def renamed_values(field: Field) -> tuple[Node, ...]:
        runs = field.name in ("items", "reverse")
        values = expand_runs(field.values, findings) if runs else field.values
        return tuple(
            _renamed(value, {n.text: rename(n.text) for n in value.walk()}) for value in values
        )

    renamed = [
        replace(
            each,
            name=Node("name", fields.span(".as"), rename(each.label)),
            body=each.body.with_values(renamed_values),
        )
        for each in declarations
    ]
    return _overridden(renamed, fields)


def _mapped_items(fields: Fields, items: Sequence[str]) -> dict[str, str]:
    columns = [column.text for column in fields.names("items")]
    if columns and len(columns) != len(items):
        message = f"`{fields.block.label}` has {len(items)} items, but {len(columns)} are listed"
        fix = "list a column for each item, in the instrument's order"
        if not items:
            fix = "list the library's items in its `instrument` block"
        fields.findings.error("item-count", fields.span("items"), message, fix)
        return {}
    return dict(zip(items, columns, strict=False))


def _renamed(node: Node, names: Mapping[str, str]) -> Node:
    if node.kind == "name":
        return replace(node, text=names[node.text])
    if node.kind == "@":
        return replace(node, parts=(_renamed(node.parts[0], names), node.parts[1]))
    if node.parts:
        return replace(node, parts=tuple(_renamed(part, names) for part in node.parts))
    return node


def _overridden(declarations: Sequence[Declaration], fields: Fields) -> list[Declaration]:
    overrides = Body(tuple(f for f in fields.block.body.fields if f.name in OVERRIDES))
    source = Body(tuple(f for f in fields.block.body.fields if f.name == "source"))
    computed = {each.label for each in declarations if each.kind in VALUE_KINDS[1:]}
    reversed_items = {item.text: item for item in fields.names("reverse")}
    unused = dict(reversed_items)
    result = []
    for each in declarations:
        body = each.body
        if each.kind == "scale":
            if any(overrides.get(name) for name in _RESCALING):
                body = body.without("range")
            listed = body.get("items")
            items = {item.text for item in listed.values} if listed else set()
            if not items & computed:
                own = tuple(node for name, node in reversed_items.items() if name in items)
                unused = {name: node for name, node in unused.items() if name not in items}
                here = tuple(
                    replace(f, values=own) if f.name == "reverse" else f for f in overrides.fields
                )
                body = Body(here).overriding(body)
        result.append(
            replace(
                each,
                body=Body(
                    source.fields + body.without(*(f.name for f in source.fields)).fields,
                    body.rules,
                    body.broken,
                ),
            )
        )
    for name, node in unused.items():
        message = f"`{name}` is not an item of `{fields.block.label}`"
        fields.findings.error(
            "not-an-item", node.span, message, "name items as this plan calls them"
        )
    return result
