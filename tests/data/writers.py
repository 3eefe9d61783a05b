"""A frame as the bytes of each format that can be read."""

import bz2
import gzip
import io
import lzma
import struct
import tempfile
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import rdata
import xlwt


def through_file(write, frame, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        write(frame, str(path), **options)
        return path.read_bytes()


def through_buffer(write, **options):
    content = io.BytesIO()
    write(content, **options)
    return content.getvalue()


def zipped(content, *more):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        for name in ("folder/table", "__MACOSX/folder/._table", *more):
            file.writestr(name, content)
    return archive.getvalue()


def csv(frame):
    return frame.to_csv(index=False).encode()


def xls(frame, merges=()):
    book = xlwt.Workbook()
    page = book.add_sheet("data")
    for row, cells in enumerate([list(frame), *frame.to_numpy(object).tolist()]):
        for column, cell in enumerate(cells):
            if pd.notna(cell):
                page.write(row, column, cell)
    for first, last, column in merges:
        page.merged_ranges.append((first, last, column, column))
    return through_buffer(book.save)


def r_file(objects, write=rdata.write_rds, **options):
    return through_file(lambda value, path: write(path, value, **options), objects)


def for_r(frame):
    return frame.astype({name: object for name in frame if frame[name].dtype.kind == "O"})


def sas7bdat(frame, deleted=()):
    """Lay out a 32-bit, uncompressed file, since no Python library writes one."""
    page_size, is_text = 4096, [cells.dtype.kind == "O" for _, cells in frame.items()]
    widths = [16 if text else 8 for text in is_text]
    text, names, attributes = b"\0" * 28, b"", b""
    for k, name in enumerate(frame):
        names += struct.pack("<4H", 0, len(text), len(name), 0)
        text += name.encode().ljust(32)
        attributes += struct.pack("<2IH2B", sum(widths[:k]), widths[k], 0, 1 + is_text[k], 0)

    def part(signature, body):
        return struct.pack("<IH6x", signature, len(body) + 8) + body + bytes(8)

    sizes = 0xF7F7F7F7, sum(widths), len(frame), len(deleted), len(widths), len(frame)
    parts = [
        struct.pack("<I16x3I4xI20xI416x", *sizes),
        struct.pack("<2I4x", 0xF6F6F6F6, len(widths)),
        part(0xFFFFFFFD, text[8:]),
        part(0xFFFFFFFF, names),
        part(0xFFFFFFFC, attributes),
        *[struct.pack("<I48x", 0xFFFFFBFE)] * len(widths),
    ]
    about, end = bytearray(page_size), page_size
    struct.pack_into("<3H", about, 16, 0, len(parts), len(parts))
    for k, each in enumerate(parts):
        end -= len(each)
        about[end : end + len(each)] = each
        struct.pack_into("<2I", about, 24 + 12 * k, end, len(each))
    rows = struct.pack("<16x2H4x", 0x180 if deleted else 0x100, len(frame)) + b"".join(
        cell.encode().ljust(16) if textual else struct.pack("<d", cell)
        for row in frame.itertuples(index=False)
        for cell, textual in zip(row, is_text, strict=True)
    )
    rows += np.packbits(np.isin(range(len(frame)), deleted)).tobytes()
    header = bytearray(1024)
    header[12:32] = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    header[37], header[70] = 1, 20  # little-endian, UTF-8
    struct.pack_into("<3I8x8s", header, 196, len(header), page_size, 2, b"9.0401M7")
    return bytes(header + about) + rows.ljust(page_size, b"\0")


WRITERS = {
    "csv": csv,
    "xlsx": lambda frame: through_buffer(frame.to_excel, index=False, engine="openpyxl"),
    "xls": xls,
    "ods": lambda frame: through_buffer(frame.to_excel, index=False, engine="odf"),
    "dta 118": lambda frame: through_buffer(frame.to_stata, write_index=False, version=118),
    "dta 114": lambda frame: through_buffer(frame.to_stata, write_index=False, version=114),
    "sav": partial(through_file, pyreadstat.write_sav),
    "zsav": partial(through_file, pyreadstat.write_sav, compress=True),
    "xpt 5": partial(through_file, pyreadstat.write_xport, file_format_version=5),
    "xpt 8": partial(through_file, pyreadstat.write_xport, file_format_version=8),
    "sas7bdat": sas7bdat,
    "rds": lambda frame: r_file(for_r(frame)),
    "rds, plain": lambda frame: r_file(for_r(frame), compression=None),
    "rda": lambda frame: r_file({"survey": for_r(frame)}, rdata.write_rda, compression="xz"),
    "parquet": lambda frame: frame.to_parquet(),
    "csv.gz": lambda frame: gzip.compress(csv(frame)),
    "csv.bz2": lambda frame: bz2.compress(csv(frame)),
    "csv.xz": lambda frame: lzma.compress(csv(frame)),
    "rds.zip": lambda frame: zipped(r_file(for_r(frame))),
}
