"""What ReadStat leaves undone in an SPSS file: WEIGHT BY."""

import struct
from typing import Any

_HEADER_BYTES, _RECORD_BYTES = 176, 32


def weight_variable(content: bytes, about: Any) -> str | None:
    """Return the column that WEIGHT BY names. The header counts its place in 8-byte slots."""
    order = "<" if struct.unpack_from("<i", content, 64)[0] in (2, 3) else ">"
    (slot,) = struct.unpack_from(f"{order}i", content, 76)
    start, numbers, width = _HEADER_BYTES, 0, None
    for _ in range(slot):  # a record for each slot; one of width 0 is a number
        record, width, has_label, missing_codes = struct.unpack_from(f"{order}4i", content, start)
        if record != 2:
            return None
        start += _RECORD_BYTES
        if has_label:
            start += 4 + -(-struct.unpack_from(f"{order}I", content, start)[0] // 4) * 4
        start += 8 * abs(missing_codes)
        numbers += width == 0
    numeric = [name for name, kind in about.readstat_variable_types.items() if kind != "string"]
    return numeric[numbers - 1] if width == 0 else None
