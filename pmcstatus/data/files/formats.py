"""Telling a file's format from its first bytes, and reading any that is not text."""

import re

from pmcstatus.data.columns.request import Request
from pmcstatus.data.columns.table import Table

_SAS_START = rb"\0{12}\xc2\xea\x81"
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d(?:1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ",
    "zip": rb"PK(?:\x03\x04|\x05\x06)",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\0-\2]\x01\0",  # or release, byte order and file type
    "SPSS": rb"\$FL[23]",
    "SAS": _SAS_START + rb"\x60|\0{16}\xb3\x14\x11\xcf",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[XAB][23]\r?\n|X\n\0|B\n[\2\3]\0|A\r?\n[23]\r?\n\d{6}\r?\n",
    "Parquet": rb"PAR1[\0-\x08\x15-\x1f]",
}
_REFUSED = {
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:!doctype html|html|table|\?xml)": "a web page or XML, which "
    "some programs export as xls; open it in a spreadsheet and save it as xlsx or CSV",
    rb"%PDF": "a PDF; copy the table into a CSV file",
    _SAS_START + rb"\x63": "a SAS catalogue of formats, which holds no data",
    rb"\*\*COMPRESSED\*\*": "a file from SAS's PROC CPORT; export it with the XPORT engine",
    rb".{0,480}SPSSPORT": "an SPSS portable file; save it as .sav",
    rb".{8}ENCRYPTEDSAV": "an SPSS file with a password; save it without one",
    rb"ARROW1\0": "a Feather file; load it with pandas and use from_frame",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[ \0]": "a 7z, rar, zstd or tar archive; "
    "unpack it first",
}
_MOST_WRAPPERS = 3  # R's own gzip inside a zip archive makes two


def identify(content: bytes) -> tuple[str, bytes]:
    """Return the format and the content, from within any archives."""
    for _ in range(_MOST_WRAPPERS + 1):
        start = content[:512]
        kind = next((name for name, form in _SIGNATURES.items() if re.match(form, start)), "text")
        if kind not in ("gzip", "bzip2", "xz", "zip"):
            break
        from pmcstatus.data.files.archives import is_workbook, unpack

        if kind == "zip" and is_workbook(content):
            return "workbook", content
        content = unpack(content, kind)
    else:
        raise ValueError("the file must hold a table, got archives within archives; unpack them")
    for form, description in _REFUSED.items() if kind == "text" else ():
        if re.match(form, start, re.DOTALL):
            raise ValueError(f"the file must be a table that can be read, got {description}")
    return kind, content


def read_binary(
    kind: str, content: bytes, request: Request, sheet: str | int | None, encoding: str | None
) -> tuple[Table, Request]:
    """Return the table, and the request in terms of its value labels.

    Each library is loaded only for its own format.
    """
    if kind == "workbook":
        from pmcstatus.data.files.workbook import read_workbook

        return read_workbook(content, request, sheet), request
    if kind == "Parquet":
        from pmcstatus.data.files.parquet import read_parquet

        return read_parquet(content), request
    from pmcstatus.data.files.value_labels import with_labels

    if kind == "R":
        from pmcstatus.data.files.r_data import read_r

        return with_labels(*read_r(content, request, sheet, encoding))
    from pmcstatus.data.files.stat_packages import read_package_file

    return with_labels(*read_package_file(kind, content, request, sheet, encoding))
