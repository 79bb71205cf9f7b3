"""The report as a Word document."""

from __future__ import annotations

import io
from collections.abc import Sequence

import docx
from docx.document import Document as WordDocument
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_BREAK
from docx.oxml import OxmlElement
from docx.shared import Inches, Pt, RGBColor

from sapc.report.document import Document, Grid, Item, Paragraph
from sapc.report.drawing import WIDTH, figure_bytes

TALLEST = 8.5
# XML cannot hold these.
_CONTROLS = dict.fromkeys([*range(9), 11, 12, *range(14, 32), 0xFFFE, 0xFFFF], "\ufffd")


def _clean(text: str) -> str:
    return text.translate(_CONTROLS).encode(errors="replace").decode()


def docx_bytes(document: Document) -> bytes:
    word = docx.Document()
    word.core_properties.title, word.core_properties.author = _clean(document.title)[:255], ""
    word.core_properties.comments = ""
    page = word.sections[0]
    page.left_margin = page.right_margin = Inches((8.5 - WIDTH) / 2)
    page.header.paragraphs[0].text = " ".join(document.notices)
    word.styles["Normal"].font.name, word.styles["Normal"].font.size = "Calibri", Pt(10)
    word.add_heading(_clean(document.title), 0)
    notices = [Paragraph(each, "warning") for each in document.notices]
    _write(word, [Paragraph(document.subtitle, "note"), *notices, *document.summary])
    word.add_heading("Contents", 1)
    for section in document.walk():
        line = word.add_paragraph(_clean(f"{section.number} {section.title}")).paragraph_format
        line.left_indent, line.space_after = Inches(0.25 * section.number.count(".")), Pt(0)
    word.add_paragraph().add_run().add_break(WD_BREAK.PAGE)
    for section in document.walk():
        word.add_heading(_clean(f"{section.number} {section.title}"), 1 + section.number.count("."))
        _write(word, section.items)
    file = io.BytesIO()
    word.save(file)
    return file.getvalue()


def _write(word: WordDocument, items: Sequence[Item]) -> None:
    for item in items:
        if isinstance(item, Paragraph):
            font = word.add_paragraph().add_run(_clean(item.text)).font
            font.size = Pt({"lead": 12, "plain": 10}.get(item.style, 8.5))
            if item.style == "warning":
                font.color.rgb = RGBColor(0xB3, 0x26, 0x1E)
        elif isinstance(item, Grid):
            _table(word, item)
        else:
            width = WIDTH * min(1, TALLEST / item.figure.get_figheight())
            word.add_picture(io.BytesIO(figure_bytes(item.figure, "png")), width=Inches(width))
            word.paragraphs[-1].paragraph_format.keep_with_next = True
            word.add_paragraph(_clean(item.caption), "Caption")


def _table(word: WordDocument, grid: Grid) -> None:
    word.add_paragraph(_clean(grid.caption), "Caption").paragraph_format.keep_with_next = True
    table = word.add_table(0, len(grid.headings), "Table Grid")
    full = [row for row in (grid.headings, *grid.rows) if len(row) > 1]
    letters = [
        min(40, 3 + max(len(line) for row in full for line in row[n].split("\n")))
        for n in range(len(grid.headings))
    ]
    for column, count in zip(table.columns, letters, strict=True):
        column.width = Inches(WIDTH * count / sum(letters))
    for texts in (grid.headings, *grid.rows):
        row = table.add_row()
        if texts is grid.headings:
            # python-docx has no property for repeating a row on each page.
            row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        cells = row.cells if len(texts) > 1 else [row.cells[0].merge(row.cells[-1])]
        for number, (cell, text) in enumerate(zip(cells, texts, strict=True)):
            paragraph = cell.paragraphs[0]
            font = paragraph.add_run(_clean(text)).font
            font.size, font.bold = Pt(8), texts is grid.headings or len(texts) == 1
            if number >= grid.words:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    _write(word, [Paragraph(grid.note, "note")])
