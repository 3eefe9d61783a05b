"""R's objects, as rdata parses them. Only the parts that are asked for are converted."""

import struct
from functools import cached_property
from typing import Any

import numpy as np
from rdata import parser
from rdata.parser import CharFlags, RObject, RObjectInfo, RObjectType
from rdata.parser._xdr import ParserXDR  # no public name, so pyproject.toml bounds the version

_Text = str | bytes | None  # bytes where the file does not mark their encoding, None for NA
_LINKED = (RObjectType.LIST, RObjectType.LANG)
_NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)


class Value:
    """An R object. `encoding` is that of the text that has no mark of its own."""

    def __init__(self, parsed: RObject, encoding: str) -> None:
        self.parsed, self.encoding = parsed.referenced_object or parsed, encoding

    @cached_property
    def attributes(self) -> dict[str, "Value"]:
        """The attributes by name."""
        pairs = self.parsed.attributes
        return {} if pairs is None else dict(Value(pairs, self.encoding).parts)

    @cached_property
    def parts(self) -> list[tuple[str, "Value"]]:
        """The elements of a list, each under its name or else its position from 1."""
        item, names, values = self.parsed, [], []
        if item.info.type == RObjectType.VEC:
            values = item.value
            names = list(self.attribute("names")) or [""] * len(values)
        while item.info.type in _LINKED:
            symbol = item.tag and Value(item.tag, self.encoding).parsed.value
            names.append(symbol and self._decode(_text_of(symbol)))
            values.append(item.value[0])
            item = item.value[1]
        pairs = enumerate(zip(names, values, strict=True), 1)
        return [(name or str(k), Value(value, self.encoding)) for k, (name, value) in pairs]

    @property
    def is_vector(self) -> bool:
        """Whether this holds numbers or text."""
        return self.parsed.info.type in (RObjectType.STR, *_NUMBERS)

    @cached_property
    def vector(self) -> Any:
        """Numbers with NaN for NA, or text with None; or None if this is no such vector."""
        kind, cells = self.parsed.info.type, self.parsed.value
        if kind == RObjectType.STR:
            return np.array([self._decode(_text_of(cell)) for cell in cells], dtype=object)
        if kind not in _NUMBERS:
            return None
        return np.ma.filled(cells.astype(float), np.nan) if np.ma.is_masked(cells) else cells

    def attribute(self, name: str) -> Any:
        """Return an attribute's vector, which is empty if there is none."""
        found = self.attributes[name].vector if name in self.attributes else None
        return () if found is None else found

    def inherits(self, *classes: str) -> bool:
        """Tell whether the object has one of these classes."""
        return any(name in classes for name in self.attribute("class"))

    def _decode(self, text: _Text) -> str | None:
        return text.decode(self.encoding) if isinstance(text, bytes) else text


def parse(content: bytes) -> parser.RData:
    """Parse an uncompressed file of R."""
    start = len(b"RDX3\n") if content.startswith(b"RDX") else 0
    if not content.startswith(b"X\n", start):  # not R's default form
        return parser.parse_data(content, altrep_constructor_dict=_COMPACT_FORMS)

    class QuickText(ParserXDR):
        """Reads a vector of text at once, where rdata builds several objects for each cell."""

        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> RObject:
            place = self.file.tell()
            if body[place + 3] != RObjectType.STR.value:
                return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
            flags, length = struct.unpack_from(">ii", body, place)
            texts, end = _read_texts(body, place + 8, length)
            self.file.seek(end)
            has_attributes = flags & 0x200
            attributes = self.parse_R_object(reference_list) if has_attributes else None
            return RObject(_info(RObjectType.STR), texts, attributes)

    body = content[start + 2 :]
    reader = QuickText(memoryview(body), expand_altrep=True, altrep_constructor_dict=_COMPACT_FORMS)
    parsed = reader.parse_all()
    reader.check_complete()
    return parsed


def _read_texts(body: bytes, place: int, count: int) -> tuple[list[_Text], int]:
    """Read strings, each of which is its flags, its length (-1 for NA) and its bytes."""
    header, texts = struct.Struct(">ii").unpack_from, list[_Text]()
    codecs: dict[int, str | None] = {}
    for _ in range(count):
        flags, length = header(body, place)
        place += 8
        if length < 0:
            texts.append(None)
            continue
        if flags not in codecs:
            codecs[flags] = _marked_encoding(flags >> 12)
        text, codec = body[place : place + length], codecs[flags]
        texts.append(text.decode(codec, "replace") if codec else text)
        place += length
    if place > len(body):
        raise EOFError("its end is missing")
    return texts, place


def _marked_encoding(marks: int) -> str | None:
    if marks & CharFlags.LATIN1:
        return "latin1"
    return "utf-8" if marks & (CharFlags.UTF8 | CharFlags.ASCII) else None


def _text_of(cell: RObject | _Text) -> _Text:
    if not isinstance(cell, RObject):
        return cell
    codec = _marked_encoding(cell.info.gp)
    return cell.value.decode(codec, "replace") if codec and cell.value is not None else cell.value


def _info(kind: RObjectType) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=0, reference=0)


def _as_character(state: RObject) -> tuple[RObjectInfo, list[_Text]]:
    numbers = Value(state.value[0], "ascii").vector.tolist()
    return _info(RObjectType.STR), [None if x != x else f"{x:.15g}" for x in numbers]


def _sequence(state: RObject) -> tuple[RObjectInfo, Any]:
    length, first, step = map(int, state.value)
    return _info(RObjectType.INT), first + step * np.arange(length)


# R stores as.character(x) and a:b unexpanded. rdata loses the first's NA and cuts 9:1 short.
_COMPACT_FORMS = {
    **parser.DEFAULT_ALTREP_MAP,
    b"deferred_string": _as_character,
    b"compact_intseq": _sequence,
}
