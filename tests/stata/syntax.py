"""The grammar of the subset: every command, its shape and its options."""

import functools
import re
from dataclasses import dataclass, field

from stata.expressions import Broken, parse

NAME = r"[A-Za-z_]\w{0,31}"
NAMES = rf"{NAME}\*?(?: {NAME}\*?)*"
TERMS = rf"(?:i\.)?{NAME}(?: (?:i\.)?{NAME})*"
FILE = r'"[^"]+"'
IF = r"(?: ?if (?P<if>.+))?"
MODEL = rf"(?P<terms>{TERMS}) if (?P<if>{NAME})"
VCE = rf"vce\((ols|oim|robust|unadjusted|conventional|cluster {NAME})\)"
FAMILY = r"family\((gaussian|binomial|poisson)\) link\((identity|logit|log)\)"
LEVELS = (
    rf"(?P<random>(?:, asis)?(?: \|\| {NAME}:(?: {NAME})?(?:, "
    r"(?:covariance\(unstructured\)|noconstant)(?= \|\|))?)+)"
)
GENERALISED = (
    r"covariance\(unstructured\) intmethod\((laplace|mcaghermite|ghermite)\) intpoints\(\d+\) "
    rf"iterate\(\d+\) constraints\(1\) {VCE}"
)

# For each command: what stands before the options, and a pattern for each option.
COMMANDS = {
    "version": ("16", ""),
    "clear": ("(all)?", ""),
    "set": (r"type double|varabbrev off|more off|seed \d+|obs (?P<count>\d+)", ""),
    "args": (NAMES, ""),
    "exit": ("(?P<value>.+)?", ""),
    "mkdir": (FILE, ""),
    "rmdir": (FILE, ""),
    "erase": (FILE, ""),
    "scalar": (rf"(?P<name>{NAME}) = (?P<value>.+)", ""),
    "matrix": (rf"(?P<name>{NAME})(?:\[(?P<at>\d+, \d+)\])? = (?P<value>.+)", ""),
    "generate": (
        rf"(?:(?P<type>double|strL) )?(?P<name>{NAME}) = (?P<value>.+?)(?: if (?P<if>.+))?",
        "",
    ),
    "replace": (rf"(?P<name>{NAME}) = (?P<value>.+?)(?: if (?P<if>.+))?", ""),
    "egen": (
        rf"(?:double )?(?P<name>{NAME}) = "
        rf"(?:(?P<listed>group|tag|rowmiss|rownonmiss|rowtotal)\((?P<names>{NAMES})\)"
        r"|(?P<statistic>min|max|mean|sd|median|pctile|total)\((?P<value>.+?)\))"
        r"(?: if (?P<if>.+))?",
        rf"by\({NAMES}\) p\(\d+\) missing",
    ),
    "drop": (rf"if (?P<if>.+)|(?P<names>{NAMES})", ""),
    "keep": (rf"if (?P<if>.+)|(?P<names>{NAMES})", ""),
    "order": (f"(?P<names>{NAMES})", ""),
    "sort": (f"(?P<names>{NAMES})", ""),
    "isid": (f"(?P<names>{NAMES})", "missok"),
    "rename": (f"(?P<old>{NAME}) (?P<name>{NAME})", ""),
    "expand": (rf"(?P<value>\w+){IF}", rf"generate\({NAME}\)"),
    "duplicates": ("drop", ""),
    "compress": ("", ""),
    "preserve": ("", ""),
    "restore": ("", ""),
    "count": (IF, ""),
    "assert": (r"(?P<value>.+?)(?: if (?P<if>.+))?", ""),
    "summarize": (f"(?P<variable>{NAME}){IF}", "detail meanonly"),
    "_pctile": (f"(?P<variable>{NAME}){IF}", r"percentiles\([\d.]+\s[\d.]+\) altdef"),
    "levelsof": (f"(?P<variable>{NAME}){IF}", rf"local\({NAME}\)"),
    "list": (f"(?P<names>{NAMES}) if (?P<if>.+)", "noobs"),
    "confirm": (f"(?P<string>string )?variable (?P<variable>{NAME})", ""),
    "unab": (f"(?P<local>{NAME}) : _all", ""),
    "gettoken": (f"(?P<first>{NAME}) (?P<rest>{NAME}) : (?P<source>{NAME})", ""),
    "char": (rf"(?P<variable>{NAME})\[(?P<kind>level|heading)\] (?P<text>\w+)", ""),
    "decode": (f"(?P<variable>{NAME})", rf"generate\({NAME}\)"),
    "collapse": (
        rf"(?P<parts>(?: ?\((?:count|mean|sd|p25|p50|p75|min|max|sum)\) {NAME} = {NAME})+)",
        rf"by\({NAMES}\)",
    ),
    "use": (f"(?P<file>{FILE})", "clear"),
    "save": (f"(?P<file>{FILE})", "replace emptyok"),
    "append": (f"using (?P<file>{FILE})", ""),
    "merge": (
        f"(?P<kind>[1m]):1 (?P<names>{NAMES}) using (?P<file>{FILE})",
        r"assert\(match\) keep\(master\smatch\) nogenerate",
    ),
    "joinby": (f"(?P<names>{NAME}) using (?P<file>{FILE})", ""),
    "import": (
        f"delimited using (?P<file>{FILE})",
        (
            r'varnames\(nonames\) stringcols\(_all\) delimiters\(","\) bindquotes\(strict\) '
            r'encoding\("utf-8"\) clear'
        ),
    ),
    "export": (f"delimited using (?P<file>{FILE})", r'novarnames delimiter\(","\) replace'),
    "bsample": ("", rf"cluster\({NAME}\) idcluster\({NAME}\)"),
    "xtset": (f"(?P<names>{NAME}(?: {NAME})?)", ""),
    "constraint": (r"define 1 _b\[.*\] = 100", ""),
    "_rmcoll": (MODEL, "expand"),
    "regress": (MODEL, VCE),
    "logit": (MODEL, VCE),
    "poisson": (MODEL, VCE),
    "glm": (MODEL, f"{FAMILY} asis"),
    "xtgee": (
        MODEL,
        rf"{FAMILY} {VCE} tolerance\(1e-9\) corr\((independent|exchangeable|fixed\s{NAME})\)",
    ),
    "ivregress": (
        (
            rf"2sls (?P<terms>{TERMS}) \((?P<own>{NAMES}) = (?P<instruments>{NAMES})\) if "
            rf"(?P<if>{NAME})"
        ),
        f"small {VCE}",
    ),
    "mixed": (
        MODEL + LEVELS,
        r"covariance\(unstructured\) noconstant "
        r"residuals\((exchangeable|(unstructured|ar\s1),\st\(_step\))\) "
        rf"reml mle dfmethod\((satterthwaite|kroger),\s[oe]im\) {VCE}",
    ),
    "melogit": (MODEL + LEVELS, GENERALISED),
    "mepoisson": (MODEL + LEVELS, GENERALISED),
    "gsem": (
        (
            rf"(?P<paths>(?:\((?:[12]: )?{NAME} <-(?: {NAME}(?:@-?\w+)?)+ ?(?:, "
            rf"(?:logit|poisson))?\) )+)if (?P<if>{NAME})"
        ),
        (
            r"lclass\(C\s2\) lcinvariant\((errvar|none)\) "
            rf"startvalues\(randomid,\sdraws\(\d+\)\sseed\(\d+\)\) {VCE}"
        ),
    ),
    "bayes": (
        "",
        (
            r"prior\(\{[^}]+\},\s(normal|logdensity)\(.+\)\) nchains\(4\) burnin\(\d+\) "
            r"mcmcsize\(\d+\) thinning\(\d+\) rseed\(\d+\) saving\(.+\)"
        ),
    ),
    "mi": (
        (
            rf"set flong|register imputed (?P<names>{NAMES})|extract (?P<number>\d+)|impute "
            r"chained (?P<equations>.+)"
        ),
        r"clear add\(\d+\) burnin\(\d+\) rseed\(\d+\) double by\(arm_code\)",
    ),
    "ttest": (f"(?P<variable>{NAME}){IF}", r"by\(arm_code\) unequal"),
    "lincom": (r"(?P<sum>.+)", "small"),
    "test": (f"(?P<names>{NAMES})", "small"),
    "estat": ("(?P<what>icc|lcprob)", ""),
    "predict": (f"(?:double )?(?P<name>{NAME}) if (?P<if>{NAME})", "xb mu"),
}
FREE_TEXT = ("local", "global", "display", "frame")
RESERVED = re.compile(
    r"_all|_b|byte|_coef|_cons|double|float|if|in|int|long|_n|_N|_pi|_pred|_rc|_se|_skip|str\d+|strL|using|with"
)
PREFIX = re.compile(rf"(quietly|capture|noisily) |by ({NAMES}): |frame ({NAME}): ")
OPENING = re.compile(
    rf"(?:(?:else )?if (?P<if>.+)|else|while (?P<while>.+)|quietly|frame {NAME}|forvalues "
    rf"(?P<counter>{NAME}) = \S+/.+"
    rf"|foreach (?P<each>{NAME}) (?:in .+|of (?:local|global) \w+)) \{{"
)


@dataclass
class Line:
    number: int
    text: str
    body: list | None = field(default=None)


def split_outside(text, separator):
    """Splits where no string or bracket is open."""
    parts, depth, quoted = [""], 0, False
    for letter in text:
        quoted ^= letter == '"'
        depth += 0 if quoted else (letter in "([{") - (letter in ")]}")
        if depth < 0:
            break
        if letter == separator and not depth and not quoted:
            parts.append("")
        else:
            parts[-1] += letter
    if depth or quoted:
        raise Broken(f"a bracket or quote is unpaired: {text}")
    return parts


def tidy(text):
    return " ".join(filter(None, split_outside(text, " ")))


def structure(text):
    """The do-file's lines, with blocks and programs nested."""
    if not text.endswith("\n") or "/*" in text or "\r" in text:
        raise Broken("the file must end in a newline, and hold no /* and no carriage return")
    stack, pending = [Line(0, "", [])], ""
    for number, raw in enumerate(text.split("\n"), 1):
        line, pending = pending + raw.strip(), ""
        if line.endswith(" ///"):
            if line.startswith("*"):
                raise Broken(f"line {number}: a comment swallows the next line")
            pending = line[:-3]
        elif line in ("}", "end"):
            if len(stack) == 1 or stack.pop().text.endswith("{") != (line == "}"):
                raise Broken(f"line {number}: nothing to close")
        elif line and not line.startswith("*"):
            if " //" in line:
                raise Broken(f"line {number}: // starts a comment")
            opens = line.endswith("{") or line.startswith("program define ")
            stack[-1].body.append(Line(number, line, [] if opens else None))
            stack += stack[-1].body[-1:] * opens
    if len(stack) > 1:
        raise Broken(f"line {stack[-1].number}: this block is never closed")
    return stack[0].body


@functools.cache
def command_parts(text):
    """A command's name, the named parts of its shape, and its options."""
    name, rest = re.fullmatch(r"(\w*) ?(.*)", tidy(text), re.S).groups()
    if name not in COMMANDS:
        raise Broken(f"unknown command: {text}")
    shape, allowed = COMMANDS[name]
    *before, last = split_outside(rest, ",")
    head, tail = (",".join(before), last) if before and allowed else (rest, "")
    found = re.fullmatch(shape, head.strip(), re.S)
    if not found:
        raise Broken(f"not in the subset: {text}")
    options = {}
    patterns = str.split(allowed.replace("(?: ", r"(?:\s").replace("cluster ", r"cluster\s"))
    for option in filter(None, split_outside(tail, " ")):
        if not any(re.fullmatch(pattern, option) for pattern in patterns):
            raise Broken(f"unknown option {option}: {text}")
        key, _, value = option.partition("(")
        options[key] = value[:-1]
    parts = found.groupdict()
    for key in ("value", "if"):
        if parts.get(key):
            parse(parts[key])
    if parts.get("name") and RESERVED.fullmatch(parts["name"]):
        raise Broken(f"a reserved name: {text}")
    return name, parts, options
