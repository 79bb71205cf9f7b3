"""The libraries on which results depend: scripts pin them and runs record them."""

from __future__ import annotations

from contextlib import suppress
from importlib import metadata

LIBRARIES = ("numpy", "pandas", "scipy", "statsmodels")


def library_versions() -> dict[str, str]:
    """Those that are installed. A script needs only the ones that its plan uses."""
    versions = {}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
