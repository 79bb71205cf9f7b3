"""Bytes to text, for data files and plans alike."""

from __future__ import annotations

import codecs


def marked_encoding(content: bytes) -> str:
    """The encoding that a file's first bytes announce; UTF-8 where they announce none."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-8-sig"
