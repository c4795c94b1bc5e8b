"""Solr's XML and javabin, as far as the stand-in needs them. The real SolrJ checks both."""

import struct
from io import BytesIO
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape, quoteattr

from .base import Json

VERSION = 2
# Whole tags.
NULL, TRUE, FALSE, INT, FLOAT, MAP, DOCUMENT, DOCUMENT_LIST = 0, 1, 2, 6, 8, 10, 11, 12
ITERATOR, END, INPUT_DOCUMENT, MAP_ENTRY = 14, 15, 16, 19
# Tags whose low five bits are a size.
STRING, SMALL_INT, ARRAY, ORDERED_MAP, NAMED_LIST, NAME = 0x20, 0x40, 0x80, 0xA0, 0xC0, 0xE0
LONG_SIZE = 0x1F


def to_xml(answer: Json) -> bytes:
    members = "\n".join(_element(value, name) for name, value in answer.items())
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<response>\n\n{members}\n</response>\n'.encode()
    )


def _element(value: object, name: str | None = None) -> str:
    named = f" name={quoteattr(name)}" if name else ""
    match value:
        case {"numFound": count, "docs": documents}:
            inner = "".join(f"\n  <doc>{_elements(each)}</doc>" for each in documents)
            return f'<result{named} numFound="{count}" start="0">{inner}\n</result>'
        case dict():
            return f"<lst{named}>{_elements(value)}\n</lst>"
        case list():
            return f"<arr{named}>{''.join(map(_element, value))}</arr>"
        case bool():
            return f"<bool{named}>{str(value).lower()}</bool>"
        case int():
            return f"<int{named}>{value}</int>"
    return f"<str{named}>{escape(str(value))}</str>"


def _elements(members: Json) -> str:
    return "".join(f"\n  {_element(value, name)}" for name, value in members.items())


def documents_in_xml(update: bytes) -> list[Json]:
    documents = ElementTree.fromstring(update).iter("doc")
    return [{field.attrib["name"]: field.text for field in each} for each in documents]


def to_javabin(answer: Json) -> bytes:
    return bytes([VERSION]) + _Writer().value(answer)


class _Writer:
    def __init__(self) -> None:
        # A name is spelt once; later uses give its place in this list.
        self._names: list[str] = []

    def value(self, value: object) -> bytes:
        match value:
            case {"numFound": count, "docs": documents}:
                # The count and the start are longs; the best score is null.
                head = _sized(ARRAY, 3) + struct.pack(">BqBqB", 7, count, 7, 0, NULL)
                body = b"".join(bytes([DOCUMENT]) + self.value(each) for each in documents)
                return bytes([DOCUMENT_LIST]) + head + _sized(ARRAY, len(documents)) + body
            case dict():
                members = (self._name(name) + self.value(each) for name, each in value.items())
                return _sized(ORDERED_MAP, len(value)) + b"".join(members)
            case list():
                return _sized(ARRAY, len(value)) + b"".join(map(self.value, value))
            case bool():
                return bytes([TRUE if value else FALSE])
            case int():
                small = 0 < value < 15
                return bytes([SMALL_INT | value]) if small else struct.pack(">Bi", INT, value)
        text = str(value).encode()
        return _sized(STRING, len(text)) + text

    def _name(self, name: str) -> bytes:
        if name in self._names:
            return _sized(NAME, self._names.index(name) + 1)
        self._names.append(name)
        return _sized(NAME, 0) + self.value(name)


def _sized(tag: int, size: int) -> bytes:
    if size < LONG_SIZE:
        return bytes([tag | size])
    encoded, rest = [tag | LONG_SIZE], size - LONG_SIZE
    while rest > 0x7F:
        encoded.append(rest & 0x7F | 0x80)
        rest >>= 7
    return bytes([*encoded, rest])


def documents_in_javabin(update: bytes) -> list[Json]:
    return [document for document, _options in _Reader(update[1:]).value()["docsMap"]]


class _Reader:
    def __init__(self, content: bytes) -> None:
        self._read = BytesIO(content).read
        self._names: list[str] = []

    def value(self) -> Any:  # noqa: ANN401
        tag = self._read(1)[0]
        if tag in (NULL, TRUE, FALSE, END):
            return {NULL: None, TRUE: True, FALSE: False, END: ...}[tag]
        if tag == FLOAT:
            return struct.unpack(">f", self._read(4))[0]
        if tag == MAP:
            return self._members(self._varint())
        if tag == ITERATOR:
            return list(iter(self.value, ...))
        if tag == MAP_ENTRY:
            return self.value(), self.value()
        if tag == INPUT_DOCUMENT:
            count, _boost = self._varint(), self.value()
            return self._members(count)
        return self._sized(tag & ~LONG_SIZE, tag & LONG_SIZE)

    def _sized(self, kind: int, size: int) -> object:
        if kind == SMALL_INT:
            return size & 0x0F | (self._varint() << 4 if size & 0x10 else 0)
        size += self._varint() if size == LONG_SIZE else 0
        if kind == STRING:
            return self._read(size).decode()
        if kind == NAMED_LIST:
            return self._members(size)
        assert kind == NAME, f"the stand-in does not read the tag {kind:#x}"
        if size == 0:
            self._names.append(self.value())
        return self._names[size - 1]

    def _members(self, count: int) -> Json:
        return {self.value(): self.value() for _ in range(count)}

    def _varint(self) -> int:
        byte = self._read(1)[0]
        return byte & 0x7F | (self._varint() << 7 if byte & 0x80 else 0)
