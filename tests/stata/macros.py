"""Macros, and the commands that parse a program's arguments into them."""

import functools
import re

from stata.expressions import Broken, formatted, is_text
from stata.factors import expanded_terms
from stata.syntax import split_outside

LOCAL = re.compile(r"`(?!\")([^`']*)'")
GLOBAL = re.compile(r"\$\{(\w+)\}|\$([A-Za-z_]\w*)")
STORED = re.compile(r"([resc])\((\w+)\)")


def words(text):
    return [quoted or plain for quoted, plain in re.findall(r'"([^"]*)"|([^\s"]+)', text)]


def unquoted(text):
    found = re.fullmatch(r'`"(.*)"\'|"(.*)"', text, re.S)
    return found[1] or found[2] or "" if found else text


def macro_text(value):
    return value if is_text(value) else formatted(float(value), "%18.0g")


def numlist(text):
    ends = (list(map(int, each.split("/"))) for each in text.split())
    return [str(n) for each in ends for n in range(each[0], each[-1] + 1)]


@functools.cache
def declared(text):
    """What `syntax` asks for: a list, a condition, a file and options."""
    head, _, tail = text.partition(",")
    is_optional = head.endswith("[")
    kind = re.match(r"\[?(varlist|varname|namelist|name|anything)(?:\((fv|name=\w+)\))?", head)
    options = {}
    for bracket, name, form in re.findall(r"(\[?)(\w+|\*)(?:\(([^)]*)\))?", tail):
        is_optional |= bool(bracket)
        if name.startswith("no") or name in ("if", "in", "using", "exp", "weight"):
            raise Broken(f"`syntax` takes {name} for something else")
        options[name] = (form, is_optional or not form)
    local = kind and {"varname": "varlist", "name": "namelist"}.get(kind[1], kind[1])
    return {
        "kind": kind and kind[1],
        "local": kind[2][5:] if kind and (kind[2] or "").startswith("name=") else local,
        "factors": bool(kind and kind[2] == "fv"),
        "needs list": bool(kind) and not head.startswith("["),
        "if": (re.findall(r"\[if\]|\bif\b", head) or [""])[0],
        "using": "using/" in head,
        "options": options,
    }


class MacroCommands:
    def expanded(self, text):
        count = 1
        while count:
            text, count = GLOBAL.subn(self._global, text) if "$" in text else (text, 0)
            text, more = LOCAL.subn(self._local, text) if "`" in text else (text, 0)
            count += more
        return text

    def _global(self, found):
        if (name := found[1] or found[2]) not in self.globals:
            raise Broken(f"the global {name} is not defined")
        return self.globals[name]

    def _local(self, found):
        if (name := found[1]) in self.locals:
            return self.locals[name]
        if name.isdigit():
            return ""
        if name[:1] in ("=", ":"):
            return self.macro(name)
        if stored := STORED.fullmatch(name):
            own = {"k": len(self.data.columns)} if stored[1] == "c" else getattr(self, stored[1])
            return macro_text(own.get(stored[2], ""))
        if "++" in name:
            before = int(self.locals[name.strip("+")])
            self.locals[name.strip("+")] = str(before + 1)
            return str(before + name.startswith("++"))
        raise Broken(f"the local {name} is not defined")

    def macro(self, text):
        if text.startswith("="):
            return macro_text(self.value(text[1:]))
        if not text.startswith(":"):
            return unquoted(text)
        match text[1:].split():
            case ["word", "count", *items]:
                return str(len(items))
            case ["word", number, "of", *items]:
                return [*items, ""][min(int(number) - 1, len(items))]
            case ["list", name, "in", other]:
                return str(int({*self.locals[name].split()} <= {*self.locals[other].split()}))
            case ["list", "posof", word, "in", other]:
                return str(self.locals[other].split().index(unquoted(word)) + 1)
            case ["colfullnames", name]:
                return " ".join(self.scalars[name].names)
            case ["label", name, code]:
                return self.data.labels.get(name, {}).get(float(code), code)
            case ["char", name]:
                return self.data.notes.get(tuple(name.removesuffix("]").split("[")), "")
            case [*kind, name] if " ".join(kind) in ("type", "format", "value label"):
                self.data[name]
                return self.data.notes.get((name, " ".join(kind)), "")
        raise Broken(f"not in the subset: {text}")

    def _tokens(self, tokens):
        self.locals = {k: v for k, v in self.locals.items() if k == "0" or not k.isdigit()}
        self.locals |= {str(number): token for number, token in enumerate(tokens, 1)}

    def do_tokenize(self, parts, options):
        text = parts["text"]
        text = unquoted(text) if text.startswith("`") or options else text
        self._tokens(filter(None, re.split(r"(\|)", text)) if options else words(text))

    def do_macro(self, *_):
        self._tokens(
            [text for name, text in self.locals.items() if name.isdigit() and int(name) > 2]
        )

    def do_args(self, parts, _):
        for number, name in enumerate(parts["rest"].split(), 1):
            self.locals[name] = self.locals.get(str(number), "")

    def do_gettoken(self, parts, _):
        """The rest keeps its leading blank."""
        first, rest = re.fullmatch(r"\s*(\S*)(.*)", self.locals[parts["source"]], re.S).groups()
        self.locals[parts["first"]], self.locals[parts["rest"]] = first, rest

    def do_unab(self, parts, _):
        self.locals[parts["local"]] = " ".join(self.data.named(parts["names"]))

    def do__on_colon_parse(self, parts, _):
        before, *after = split_outside(parts["rest"], ":")
        self.s = {"before": before, "after": ":".join(after)}

    def do_syntax(self, parts, _):
        form = declared(parts["rest"])
        head, *tail = split_outside(self.locals["0"], ",")
        tokens, sections = filter(None, split_outside(head, " ")), {"": []}
        for token in tokens:
            if token in ("if", "using"):
                sections[token] = []
            else:
                sections[next(reversed(sections))].append(token)
        listed, condition, file = (" ".join(sections.get(k, ())) for k in ("", "if", "using"))
        if (
            (not listed if form["needs list"] else listed and not form["kind"])
            or (form["if"] == "if" if not condition else not form["if"])
            or bool(file) != form["using"]
        ):
            raise Broken(f"invalid syntax: {self.locals['0']}")
        if form["kind"]:
            self.locals[form["local"]] = self._typed(listed, form["kind"], form["factors"])
        self.locals |= {"if": condition and f"if {condition}"} if form["if"] else {}
        self.locals |= {"using": unquoted(file)} if file else {}
        self._options(form["options"], ",".join(tail))

    def _typed(self, text, kind, has_factors=False):
        if has_factors:
            return " ".join(map(str, expanded_terms(text, self.data)))
        names = self.data.named(text) if kind in ("varlist", "varname") else text.split()
        if kind in ("namelist", "name") and not all(
            re.fullmatch(r"[A-Za-z_]\w{0,31}", n) for n in names
        ):
            raise Broken(f"invalid name in {text}")
        if kind in ("varname", "name") and len(names) > 1:
            raise Broken(f"too many names in {text}")
        if kind == "numlist":
            return " ".join(numlist(text))
        return {"string": unquoted(text), "string asis": text}.get(kind, " ".join(names))

    def _options(self, allowed, text):
        given = {}
        for each in filter(None, split_outside(text, " ")):
            if (name := each.partition("(")[0]) in given:
                raise Broken(f"the option {name} is given twice")
            given[name] = each
        for name, (form, is_optional) in allowed.items():
            kind, _, default = (
                form.partition(" ") if form.startswith(("real", "integer")) else (form, "", "")
            )
            if name not in given and not is_optional:
                raise Broken(f"the option {name}() is required")
            option = given.pop(name, "")
            is_whole = not form or form == "passthru"
            value = option if is_whole else self._typed(option[len(name) + 1 : -1].strip(), kind)
            self.locals[name] = value or default
        if given and "*" not in allowed:
            raise Broken(f"option {' '.join(given)} not allowed")
        self.locals |= {"options": " ".join(given.values())} if "*" in allowed else {}
