"""Take R's serialisation apart, as described in R Internals, section 1.8.

Objects are stored end to end with no index, so one that can't be passed hides all the data frames after it. The
package rdata stops at raw vectors, the base namespace, most compiled functions and so at any `glm`. Here every type is
passed, and only vectors, lists and their attributes are kept. Nothing is evaluated.
"""

import codecs
import io
import struct
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

NA_INTEGER = -(2**31)

SYMBOL, PAIRS, CLOSURE, ENVIRONMENT, PROMISE, CALL, SPECIAL, BUILTIN, CHARACTERS, LOGICAL = range(1, 11)
INTEGER, REAL, COMPLEX, TEXT, DOTS = range(13, 18)
LIST, EXPRESSION, BYTECODE, POINTER, WEAK_REFERENCE, RAW, S4 = range(19, 26)
COMPACT, _PAIRS_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES = 238, 239, 240
_SHARED_CODE_AGAIN, _SHARED_CODE, _REFERENCE = 243, 244, 255
_NAMED_ENVIRONMENTS = (247, 248, 249)  # persistent, a package, a namespace
_SINGLETONS = (241, 242, 250, 251, 252, 253, 254)  # NULL, the global environment and the like
_LINKED = (PAIRS, CLOSURE, PROMISE, CALL, DOTS)
_NUMBERS = {LOGICAL: "i4", INTEGER: "i4", REAL: "f8"}
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
WORKSPACE_MARKS = tuple(f"RD{form}{version}".encode() for form in "XAB" for version in "23")


@dataclass(eq=False, slots=True)
class RObject:
    kind: int
    value: Any = None
    """By kind: an array, a list of objects, a list of (bytes, encoding) for text, or (tag, object) pairs."""
    attributes: dict[str, "RObject"] = field(default_factory=dict)


_Steps: TypeAlias = Generator["_Steps", RObject, RObject]
"""Reads one object. It yields the steps for each object inside, so that depth costs no recursion."""


class _Binary:
    def __init__(self, content: bytes, start: int, order: str) -> None:
        self._content, self._at, self._order = content, start, order
        self._integer = struct.Struct(f"{order}i").unpack

    def raw(self, size: int) -> bytes:
        start, self._at = self._at, self._at + size
        if size < 0 or self._at > len(self._content):
            raise EOFError("it ends too soon")
        return self._content[start : self._at]

    string = raw

    def integer(self) -> int:
        return self._integer(self.raw(4))[0]

    def numbers(self, kind: str, count: int) -> np.ndarray:
        return np.frombuffer(self.raw(count * int(kind[1])), self._order + kind).astype(kind)


class _Ascii:
    def __init__(self, content: bytes, start: int) -> None:
        self._lines = io.BytesIO(content[start:])

    def _line(self) -> bytes:
        if not (line := self._lines.readline()):
            raise EOFError("it ends too soon")
        return line.rstrip(b"\r\n")

    def raw(self, size: int) -> bytes:
        return bytes(int(self._line(), 16) for _ in range(size))

    def string(self, size: int) -> bytes:
        return self._line().replace(rb"\\", rb"\134").replace(rb"\?", b"?").decode("unicode_escape").encode("latin-1")

    def integer(self) -> int:
        return NA_INTEGER if (line := self._line()) == b"NA" else int(line)

    def _real(self) -> float:
        line = self._line().decode()
        return np.nan if line == "NA" else float.fromhex(line) if "0x" in line else float(line)

    def numbers(self, kind: str, count: int) -> np.ndarray:
        return np.array([self.integer() if kind == "i4" else self._real() for _ in range(count)], kind)


def unserialised(content: bytes, encoding: str | None) -> RObject:
    """An uncompressed file. A workspace is one object of pairs. `encoding` is for text that names none."""
    start = content.index(b"\n") + 1 if content.startswith(WORKSPACE_MARKS) else 0
    form, start = content[start : start + 1], content.find(b"\n", start, start + 3) + 1
    if form not in (b"X", b"B", b"A") or not start:
        raise ValueError("it does not begin as an R file does")
    source = _Ascii(content, start) if form == b"A" else _Binary(content, start, ">" if form == b"X" else "<")
    version, _, _ = source.numbers("i4", 3)
    if version not in (2, 3):
        raise ValueError(f"it has version {version} of R's format")
    native = source.string(source.integer()).decode() if version == 3 else "utf-8"
    pending, result = [_Reader(source, encoding or _usable(native)).item()], None
    while pending:
        try:
            pending.append(pending[-1].send(result))  # type: ignore[arg-type]
            result = None
        except StopIteration as finished:
            pending.pop()
            result = finished.value
    assert result is not None
    return result


def _usable(native: str) -> str:
    """A session in the C locale says ASCII, and passes UTF-8 through unmarked."""
    try:
        return "utf-8" if codecs.lookup(native).name == "ascii" else native
    except LookupError:
        return "utf-8"


class _Reader:
    def __init__(self, source: _Binary | _Ascii, encoding: str) -> None:
        self._source, self._encoding = source, encoding
        self._references: list[RObject] = []

    def item(self, flags: int | None = None) -> _Steps:
        source = self._source
        flags = source.integer() if flags is None else flags
        found = RObject(kind := flags & 0xFF)
        if kind in _SINGLETONS:
            return found
        if kind == _REFERENCE:
            return self._references[((flags >> 8) or source.integer()) - 1]
        if kind in _LINKED:
            return (yield self._linked(flags))
        if kind in (SYMBOL, ENVIRONMENT, POINTER, WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            self._references.append(found)
        yield self._contents(found, flags)
        if flags & _HAS_ATTRIBUTES or kind in (COMPACT, ENVIRONMENT):
            found.attributes = _by_tag((yield self.item()))
        return found

    def _contents(self, found: RObject, flags: int) -> _Steps:
        source, kind = self._source, found.kind
        if kind in _NUMBERS:
            found.value = source.numbers(_NUMBERS[kind], self._length())
        elif kind == TEXT:
            found.value = [self._characters(source.integer()) for _ in range(self._length())]
        elif kind == SYMBOL:
            word, encoding = self._characters(source.integer())
            found.value = (word or b"").decode(encoding, "replace")
        elif kind in (LIST, EXPRESSION):
            yield self._items(found, self._length())
        elif kind in (COMPACT, POINTER):
            yield self._items(found, 2)
        elif kind == ENVIRONMENT:
            source.integer()
            yield self._items(RObject(LIST), 3)
        elif kind in _NAMED_ENVIRONMENTS:
            yield self._items(RObject(LIST), source.numbers("i4", 2)[1])
        elif kind == BYTECODE:
            source.integer()
            yield self._bytecode()
        elif kind in (SPECIAL, BUILTIN, CHARACTERS):
            self._characters(flags)
        elif kind == COMPLEX:
            source.numbers("f8", 2 * self._length())
        elif kind == RAW:
            source.raw(self._length())
        elif kind not in (S4, WEAK_REFERENCE):
            raise ValueError(f"it has an object of the unknown type {kind}")
        return found

    def _items(self, found: RObject, count: int) -> _Steps:
        found.value = []
        for _ in range(count):
            found.value.append((yield self.item()))
        return found

    def _length(self) -> int:
        if (length := self._source.integer()) != -1:
            return length
        high, low = self._source.integer(), self._source.integer()
        return (high << 32) + (low & 0xFFFFFFFF)

    def _characters(self, flags: int) -> tuple[bytes | None, str]:
        size = self._source.integer()
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self._encoding
        return None if size == -1 else self._source.string(size), encoding

    def _linked(self, flags: int) -> _Steps:
        """Each link has a tag, a value and the rest. A rest that is not a link is kept as one more value."""
        found = RObject(flags & 0xFF, [])
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                yield self.item()
            tag = (yield self.item()) if flags & _HAS_TAG else None
            found.value.append((tag.value if tag and tag.kind == SYMBOL else None, (yield self.item())))
            flags = self._source.integer()
        if (rest := (yield self.item(flags))).kind not in _SINGLETONS:
            found.value.append((None, rest))
        return found

    def _bytecode(self) -> _Steps:
        code = yield self.item()
        for _ in range(self._source.integer()):
            kind = self._source.integer()
            yield self._bytecode() if kind == BYTECODE else self._constant(kind)
        return code

    def _constant(self, kind: int) -> _Steps:
        """Calls among the constants of compiled code have a layout of their own."""
        if kind == _SHARED_CODE_AGAIN:
            self._source.integer()
            return RObject(CALL)
        if kind == _SHARED_CODE:
            kind = self._source.numbers("i4", 2)[1]
        if kind not in (PAIRS, CALL, _PAIRS_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES):
            return (yield self.item())
        yield self._items(RObject(LIST), 1 if kind in (PAIRS, CALL) else 2)
        yield self._constant(self._source.integer())
        return (yield self._constant(self._source.integer()))


def _by_tag(pairs: RObject) -> dict[str, RObject]:
    return dict(pairs.value) if pairs.kind == PAIRS else {}
