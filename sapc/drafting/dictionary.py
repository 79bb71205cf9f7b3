"""A draft from a REDCap data dictionary."""

from __future__ import annotations

import re

from sapc.drafting.draft import ARM_COLUMN, Draft, Drafted, category
from sapc.runtime.cells import numeral_value, word_key
from sapc.runtime.sheets import Sheet

# REDCap fixes the order of a dictionary's columns; their headings differ in its API.
_NAME, _KIND, _LABEL, _CHOICES, _VALIDATION, _LOW, _HIGH, _IDENTIFIER = 0, 3, 4, 5, 7, 8, 9, 10
_PLAIN = {"yesno": "binary", "truefalse": "binary", "calc": "number", "slider": "number"}


def is_dictionary(sheet: Sheet) -> bool:
    first = word_key(sheet.headers[0]) if len(sheet.columns) > _IDENTIFIER else ""
    return first in ("variable / field name", "field_name") and len(sheet.rows) > 0


def draft_from_dictionary(sheet: Sheet) -> Draft:
    first, *rows = ([c.texts[c.codes[i]] for c in sheet.columns] for i in range(len(sheet.rows)))
    draft = Draft(participant=first[_NAME] or "record_id")
    draft.hint = "With events, say `layout: long` and `visit: redcap_event_name`, and add `visits`."
    for row in (row for row in rows if row[_NAME] and row[_KIND] != "descriptive"):
        name, title = row[_NAME], _without_markup(row[_LABEL])
        pairs = (choice.partition(",") for choice in row[_CHOICES].split("|"))
        choices = {c.strip(): _without_markup(t) or c.strip() for c, _, t in pairs if c.strip()}
        listed = (
            row[_KIND] in ("radio", "dropdown") and len(set(map(word_key, choices.values()))) > 1
        )
        if row[_IDENTIFIER].lower() == "y":
            draft.left_out[name] = "it identifies people"
        elif listed and ARM_COLUMN.fullmatch(name) and not draft.arms:
            draft.arm, draft.arms = name, choices
        elif listed:
            draft.variables.append(Drafted(name, category(choices), title))
        elif row[_KIND] == "checkbox":
            for code, label in choices.items():
                column = f"{name}___{re.sub(r'[^a-z0-9]', '_', code.lower())}"
                draft.variables.append(Drafted(column, "binary", f"{title}: {label}"))
        elif kind := _PLAIN.get(row[_KIND]) or _validated(row):
            draft.variables.append(Drafted(name, kind, title))
        else:
            draft.left_out[name] = "free text or a file"
    return draft


def _validated(row: list[str]) -> str | None:
    if not (found := re.match(r"date|integer|number", row[_VALIDATION])):
        return None
    low, high = (numeral_value(row[end].replace(",", ".")) for end in (_LOW, _HIGH))
    if found[0] == "date" or low is None or high is None or low >= high:
        return found[0]
    return f"{found[0]}({low:.15g}..{high:.15g})"


def _without_markup(text: str) -> str:
    return re.sub(r"</?[a-zA-Z][^<>]*>", " ", text).strip()
