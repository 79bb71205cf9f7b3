"""Where the grammar, the standard library and the reference cases are, in a wheel or a checkout."""

from pathlib import Path

PACKAGE = Path(__file__).parent
_ROOT = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent

GRAMMAR = _ROOT / "grammar" / "sap.lark"
STDLIB = _ROOT / "stdlib"
METHODS = PACKAGE / "methods"
METHOD_NAMES = tuple(sorted(each.parent.name for each in METHODS.glob("*/__init__.py")))
REFERENCE = PACKAGE / "reference"
