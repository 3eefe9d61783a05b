"""Merged cells, whose value a workbook stores only in the top one."""

import io
import zipfile
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import iterparse

from python_calamine import CalamineWorkbook, MergedCellsNotSupported

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class Span(NamedTuple):
    """The first column of a merged block, and its first and last row."""

    column: int
    first: int
    last: int


def load_sheet(book: CalamineWorkbook, title: str, content: bytes) -> tuple[Any, list[Span]]:
    """Return a sheet, and its blocks that span rows, counted from its first filled cell."""
    try:
        page = book.get_sheet_by_name(title, load_merged_cells=True)
        spans = [Span(column, top, last) for (top, column), (last, _) in page.merged_cell_ranges]
    except MergedCellsNotSupported:  # in an ods file
        page = book.get_sheet_by_name(title, load_merged_cells=False)
        spans = list(_ods_spans(content, title))
    top, left = page.start or (0, 0)
    return page, [
        Span(column - left, first - top, last - top)
        for column, first, last in spans
        if last > first >= top and column >= left
    ]


def fill_down(rows: list[list[Any]], spans: list[Span], skipped: Collection[int] = ()) -> None:
    """Copy each block's value down, but make no subject out of a row that is only a spacer."""
    for column, first, last in spans:
        if column in skipped or first >= len(rows) or column >= len(rows[first]):
            continue
        for row in rows[first + 1 : last + 1]:
            if row[column] not in ("", rows[first][column]):
                break  # pandas writes blocks that are too long into an ods file
            if row.count("") < len(row):
                row[column] = rows[first][column]


def _ods_spans(content: bytes, title: str) -> Iterator[Span]:
    document = zipfile.ZipFile(io.BytesIO(content)).read("content.xml")
    if b"number-rows-spanned" not in document:
        return
    row, spans = 0, []
    for _, element in iterparse(io.BytesIO(document)):
        if element.tag == f"{_TABLE}table-row":
            column = 0
            for cell in element:
                height = int(cell.get(f"{_TABLE}number-rows-spanned", 1))
                spans += [Span(column, row, row + height - 1)] * (height > 1)
                column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            row += int(element.get(f"{_TABLE}number-rows-repeated", 1))
            element.clear()
        elif element.tag == f"{_TABLE}table":
            if element.get(f"{_TABLE}name") == title:
                yield from spans
            row, spans = 0, []
