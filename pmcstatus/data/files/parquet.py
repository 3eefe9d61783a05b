"""Parquet files."""

from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pmcstatus.base.limits import MAX_FILE_BYTES, check_size
from pmcstatus.data.columns.frames import from_arrow, with_named_index
from pmcstatus.data.columns.table import Table
from pmcstatus.data.files.damage import opening
from pmcstatus.data.files.sizes import check_cells


def read_parquet(content: bytes) -> Table:
    """Read the columns that hold one value a row."""
    with opening("Parquet file"):
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        about = file.metadata
        unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    check_cells(about.num_rows, about.num_columns, len(content))
    advice = "keep fewer rows or columns"
    check_size("the file's unpacked size in bytes", unpacked, MAX_FILE_BYTES, advice)
    with opening("Parquet file"):
        table = file.read()
        flat = [k for k, kind in enumerate(table.schema.types) if not pa.types.is_nested(kind)]
        frame = with_named_index(from_arrow(_with_text(table.select(flat))))
    return Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)))


def _with_text(table: pa.Table) -> pa.Table:
    """Decode the columns of bytes that hold text, which some databases do not mark as such."""
    for k, field in enumerate(table.schema):
        if "binary" in str(field.type):  # plain, large, of fixed size, a view or a dictionary
            with suppress(pa.ArrowInvalid):
                table = table.set_column(k, field.name, table.column(k).cast(pa.large_string()))
    return table
