"""What ReadStat leaves undone in a Stata file: noticing a missing end."""

import struct

from pmcstatus.data.files.damage import damaged, opening

_NUMBER_BYTES = {251: 1, 252: 2, 253: 4, 254: 4, 255: 8}  # a lower type is the width of a string


def check_complete(content: bytes) -> None:
    """Refuse a file cut short in its value labels, which ReadStat would return without them."""
    if content.startswith(b"<stata_dta>"):
        complete = b"</stata_dta>" in content[-4096:]
    else:
        with opening("Stata file"):
            complete = content[0] < 111 or _old_length(content) <= len(content)
    if not complete:
        raise damaged("Stata file", "its end is missing")


def _old_length(content: bytes) -> int:
    """Return the length that a file of Stata 7 to 12 declares, part by part (``help dta_114``)."""
    order = ">" if content[1] == 1 else "<"
    columns, rows = struct.unpack_from(f"{order}HI", content, 4)
    header, display_format = 109, 49 if content[0] >= 114 else 12
    row_bytes = sum(_NUMBER_BYTES.get(code, code) for code in content[header : header + columns])
    # For each column: type, name, sort key, format, name of its labels, and title.
    end = header + columns * (1 + 33 + 2 + display_format + 33 + 81) + 2
    more = True
    while more:  # notes
        more, length = struct.unpack_from(f"{order}BI", content, end)
        end += 5 + length
    end += rows * row_bytes
    while end < len(content):  # a table of labels: its length, name, padding and body
        end += 4 + 33 + 3 + struct.unpack_from(f"{order}I", content, end)[0]
    return end
