"""Checks every line of a do-file without running it, so that untaken branches are checked too."""

import re

from stata.expressions import Broken, parse
from stata.syntax import FREE_TEXT, NAME, OPENING, PREFIX, command_parts, split_outside, structure

# A macro's value is unknown here, so it stands as whichever of these fits.
STAND_INS = ("x", "1", "")
_MADE = re.compile(
    r"(?:generate|egen|predict|scalar|matrix|rename \S+|sapc_column)(?: double| strL)? "
    r"(\S+)|(?:generate|idcluster)\((\w+)\)|\) (\w+) = "
)


def check(text):
    lines = structure(text)
    programs = [line.text.split()[2] for line in lines if line.text.startswith("program define")]
    if len(set(programs)) < len(programs) or not all(re.fullmatch(NAME, name) for name in programs):
        raise Broken("a program's name is illegal or taken")
    code = re.sub(r"(?m)^\s*\*.*$| ///\n", "", text)
    Checker(set(programs), code).block(lines, set())


class Checker:
    def __init__(self, programs, code):
        self.programs = programs
        self.globals = set(re.findall(r"(?m)^\s*global (\w+)", code))
        made = ["".join(groups) for groups in _MADE.findall(code)]
        listed = re.findall(
            r"foreach name in (.*)\{|(?:strL|double)\(([\w ]+)\)|sapc_draws (.*)", code
        )
        self.names = {
            *made,
            *" ".join(map("".join, listed)).split(),
            "x",
            "_n",
            "_N",
            "_rc",
            "_frequency",
            "_chain",
            "_index",
        }
        stems = {re.sub(r"[`$].*", "", name) for name in made if re.search("[`$]", name)}
        self.stems = tuple(filter(None, stems))

    def block(self, lines, local):
        for line in lines:
            try:
                self.line(line, local)
            except Broken as error:
                if not str(error).startswith("line "):
                    raise Broken(f"line {line.number}: {error}") from None
                raise

    def line(self, line, local):
        if line.text.startswith("program define"):
            self.block(line.body, {"0"})
            return
        for name in re.findall(r"`(\w+)'|(?:of local|: list(?: uniq)?) (\w+)", line.text):
            if "".join(name) not in local:
                raise Broken(f"the local {''.join(name)} is not defined")
        for name in re.findall(r"\$\{?(\w+)|of global (\w+)", line.text):
            if "".join(name) not in self.globals:
                raise Broken(f"the global {''.join(name)} is not defined")
        failures = []
        for stand_in in STAND_INS:
            text = re.sub(r"\$\{\w+\}|\$\w+", stand_in, line.text.replace("$sapc_work", "w"))
            text = text.replace("`options'", "link(logit)").replace("`equations'", "(regress) x")
            while re.search(r"`[^`']*'", text):
                text = re.sub(r"`[^`']*'", stand_in, text)
            text = (
                re.sub(r"(?<=\()x(?=\))", "1", text) if text.startswith(("bayes", "mi ")) else text
            )
            try:
                self.statement(text, line.body is not None, local)
                break
            except Broken as error:
                failures.append(error)
        else:
            raise failures[0]
        if line.body is not None:
            self.block(line.body, local)

    def statement(self, text, opens, local):
        if "`" in text:
            raise Broken("a macro is never closed")
        if opens:
            if not (found := OPENING.fullmatch(text)):
                raise Broken(f"not in the subset: {text}")
            local.add(found["counter"] or found["each"])
            self.expression(found["if"] or found["while"])
            return
        while prefix := PREFIX.match(text):
            text = text[prefix.end() :]
        first, _, rest = text.partition(" ")
        split_outside(text, " ")
        if first in self.programs or text.strip() == "x":
            return
        if first in FREE_TEXT:
            self.free_text(first, rest, local)
            return
        if first == "bayes,":
            text, model = split_outside(text, ":")[0], split_outside(text, ":")[1:]
            self.statement(":".join(model).strip(), False, local)
        name, parts, options = command_parts(text)
        local |= {
            *(rest.split() if name == "args" else ()),
            *map(parts.get, ("local", "first", "rest")),
            options.get("local"),
        }
        if name != "args":
            self.known(
                " ".join(
                    filter(
                        None, map(parts.get, ("names", "terms", "variable", "own", "instruments"))
                    )
                )
            )
            self.known(parts["name"] if name == "replace" else "")
        self.expression(parts.get("value"))
        self.expression(parts.get("if"))

    def free_text(self, command, rest, local):
        name, _, value = rest.partition(" ")
        if command == "local":
            local.add(name)
        if command in ("local", "global") and value.startswith("= "):
            self.expression(value[2:])
        elif command in ("local", "global") and not re.fullmatch(r"[A-Za-z]\w{0,30}", name):
            raise Broken(f"an illegal macro name: {name}")
        elif command == "frame" and name == "post":
            for part in filter(None, split_outside(value, " ")[1:]):
                self.expression(part)
        elif command == "frame" and name != "create":
            raise Broken(f"not in the subset: frame {rest}")

    def expression(self, text):
        def names(tree):
            if isinstance(tree, tuple) and tree[0] in ("name", "index"):
                yield tree[1]
            for part in tree if isinstance(tree, tuple | list) else ():
                yield from names(part) if isinstance(part, tuple | list) else ()

        self.known(" ".join(names(parse(text))) if text else "")

    def known(self, names):
        for name in (each.removeprefix("i.").rstrip("*") for each in names.split()):
            if name not in self.names and not name.startswith(self.stems):
                raise Broken(f"{name} is never defined")
