"""From the text of a formula to a tree, with R's precedence (`?Syntax`). Python's `**`, `%`, `//` and lists are kept.

Python's parser cannot do this: it binds `&` tighter than `>`, and `^` looser than `+`.
"""

import ast
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from sccsjax.errors import InputError

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
CONSTANTS = {"pi": 3.141592653589793, "T": True, "F": False}
"""As in R, a column of the same name comes first."""

_TRUTH = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_LEVELS = [
    ("~",),
    ("|",),
    ("&",),
    ("!",),
    COMPARISONS,
    ("+", "-"),
    ("*", "/", "%", "//"),
    ("%%", "%/%", "%in%"),
    (":",),
]
_BINDING = {symbol: level for level, symbols in enumerate(_LEVELS, 1) for symbol in symbols}
_SIGN = len(_LEVELS) + 1
_INFIX = {symbol: level for symbol, level in _BINDING.items() if symbol != "!"} | {"^": _SIGN + 1, "**": _SIGN + 1}
_PREFIX = {"!": _BINDING["!"], "-": _SIGN, "+": _SIGN}
_SYNONYMS = {"**": "^", "%": "%%", "//": "%/%"}
_TEXT = r""" "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*' """
_TOKEN = re.compile(
    rf"""(?P<number> (?:\d+(?:_\d+)*\.?\d* | \.\d+) (?:[eE][-+]?\d+)? L? (?![\w.]) )
       | (?P<name> [\w.]+ )
       | (?P<quoted> `[^`]+` )
       | (?P<text> {_TEXT} )
       | (?P<symbol> %in% | %/% | %% | \*\* | // | [=!<>]= | && | \|\| | \S )""",
    re.VERBOSE,
)
_ADVICE = {
    "&&": "Use & to compare row by row.",
    "||": "Use | to compare row by row.",
    "and": "Write & for 'and'.",
    "or": "Write | for 'or'.",
    "in": "Write x %in% c(...).",
    "=": "Write == to compare.",
    "$": "Name the column alone.",
}


@dataclass(frozen=True)
class Node:
    """Nodes are equal if they mean the same, however they are spelt."""

    kind: Literal["literal", "column", "constant", "operator", "call", "braces"]
    name: str = ""
    """Of the column, constant, operator or function."""
    parts: tuple["Node", ...] = ()
    keywords: tuple[str | None, ...] = ()
    """For each part of a call."""
    value: float | str = 0
    source: str = field(default="", compare=False)

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def parse(text: str) -> Node:
    return _Parser(text).whole()


def label(node: Node) -> str:
    """A factor's name in tables: evenly spaced as Python would print it, unless R would read that differently."""
    if node.kind == "braces":
        node = node.parts[0]
    if node.kind == "column":
        return node.name
    try:
        printed = _printed_by_python(node.source)
        if parse(printed) == node and not any(token.text == "^" for token in _tokens(printed)):
            return printed
    except (SyntaxError, ValueError):
        pass
    return re.sub(r"\s*\n\s*", " ", node.source)


def _printed_by_python(source: str) -> str:
    quoted = dict.fromkeys(token.text for token in _tokens(source) if token.kind == "quoted")
    aliases = {name: f"_quoted_{k}_" for k, name in enumerate(quoted)}
    with warnings.catch_warnings(action="ignore"):
        printed = ast.unparse(ast.parse(_TOKEN.sub(lambda token: aliases.get(token[0], token[0]), source), mode="eval"))
    for name, alias in aliases.items():
        printed = printed.replace(alias, name[1:-1] if name[1:-1].isidentifier() else name)
    return printed


def _tokens(text: str) -> list[_Token]:
    return [_Token(str(found.lastgroup), found[0], *found.span()) for found in _TOKEN.finditer(text)]


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0
        self.tokens = [*_tokens(text), _Token("end", "", len(text), len(text))]

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def whole(self) -> Node:
        node = self._expression()
        if self.next.kind != "end":
            raise self._unexpected()
        return node

    def _expression(self, tighter_than: int = 0) -> Node:
        start = self.next.start
        left, compared = self._operand(), False
        while (binding := _INFIX.get(self.next.text, 0)) > tighter_than:
            symbol = self._take().text
            if compared and symbol in COMPARISONS:
                raise self._error("comparisons cannot be chained. Join them with &, as in 1 < x & x < 5")
            compared, symbol = symbol in COMPARISONS, _SYNONYMS.get(symbol, symbol)
            right = self._expression(binding - 1 if symbol == "^" else binding)
            left = Node("operator", symbol, (left, right), source=self._since(start))
        return left

    def _operand(self) -> Node:
        kind, text, start, _ = self.next
        if kind in ("symbol", "end") and text not in (*_PREFIX, "(", "[", "{"):
            raise self._unexpected()
        self._take()
        if text in _PREFIX:
            return Node("operator", text, (self._expression(_PREFIX[text]),), source=self._since(start))
        if text in ("(", "{"):
            inner = self._expression()
            self._expect(")" if text == "(" else "}")
            return inner if text == "(" else Node("braces", parts=(inner,), source=self._since(start))
        if text == "[":
            return self._call("c", "]", start)
        if kind == "name" and self.next.text == "(":
            self._take()
            return self._call(text, ")", start)
        return self._leaf(kind, text)

    def _leaf(self, kind: str, text: str) -> Node:
        if kind == "number":
            return Node("literal", value=float(text.removesuffix("L")), source=text)
        if kind == "text":
            return Node("literal", value=re.sub(r"\\([\\'\"])", r"\1", text[1:-1]), source=text)
        if text in _TRUTH:
            return Node("literal", value=_TRUTH[text], source=text)
        return Node("constant" if text in CONSTANTS else "column", text.strip("`"), source=text)

    def _call(self, name: str, closer: str, start: int) -> Node:
        parts, keywords = [], []
        while self.next.text != closer:
            keyword = None
            if self.next.kind == "name" and self.tokens[self.position + 1].text == "=":
                keyword = self._take().text
                self._take()
            part = self._expression()
            if keyword in ("raw", "center", "scale") and part.source in ("T", "F"):
                part = Node("literal", value=CONSTANTS[part.name], source=part.source)
            parts.append(part)
            keywords.append(keyword)
            if self.next.text != closer:
                self._expect(",")
        self._take()
        return Node("call", name, tuple(parts), tuple(keywords), source=self._since(start))

    def _take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def _expect(self, symbol: str) -> None:
        if self.next.text != symbol:
            raise self._unexpected()
        self._take()

    def _since(self, start: int) -> str:
        return self.text[start : self.tokens[self.position - 1].end]

    def _unexpected(self) -> InputError:
        kind, text, start, _ = self.next
        if kind == "end":
            return self._error("it ends too soon")
        place = f"after {self.text[:start].strip()[-30:]!r}" if self.position else "at the start"
        advice = _ADVICE.get(text, "Put a column's name in `backticks` if it has spaces or signs.")
        return self._error(f"{text!r} is not allowed {place}. {advice.rstrip('.')}")

    def _error(self, reason: str) -> InputError:
        return InputError(f"cannot read the formula {self.text!r}: {reason}.")
