"""A result is laid out once, as headings, lines and tables, and then shown as text or as HTML."""

import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable
from html import escape
from typing import NamedTuple

from sccsjax.output.table_text import aligned


class Heading(NamedTuple):
    text: str


class Lines(NamedTuple):
    lines: list[str]


class Grid(NamedTuple):
    """Cells by column. Those not named in `left` are numbers, and empty columns are left out."""

    columns: dict[str, list[str]]
    left: tuple[str, ...]


Block = Heading | Lines | Grid


class Shown(ABC):
    """Prints in a terminal and renders in a notebook."""

    @abstractmethod
    def _blocks(self) -> list[Block]: ...

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return f"<div>{as_html(self._blocks())}</div>"


def as_text(blocks: Iterable[Block]) -> str:
    def lines(block: Block) -> list[str]:
        if isinstance(block, Grid):
            return aligned(
                {header: list(map(_printable, cells)) for header, cells in block.columns.items()}, block.left
            )
        written = block.lines if isinstance(block, Lines) else [block.text]
        return [
            textwrap.fill(_printable(line), 120, subsequent_indent="  ", break_on_hyphens=False) for line in written
        ]

    return "\n\n".join(filter(None, ("\n".join(lines(block)) for block in blocks)))


def as_html(blocks: Iterable[Block]) -> str:
    """Every piece of text is escaped here, so callers pass text and never markup."""

    def html(block: Block) -> str:
        if isinstance(block, Grid):
            return _table(block)
        if isinstance(block, Heading):
            return f"<p><strong>{escape(block.text)}</strong></p>"
        return f"<p>{'<br>'.join(map(escape, block.lines))}</p>" if block.lines else ""

    # The classes keep a notebook from typesetting the text between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(html, blocks))}</div>'


def _table(grid: Grid) -> str:
    columns = {header: cells for header, cells in grid.columns.items() if any(cells)}

    def row(tag: str, cells: Iterable[str]) -> str:
        def cell(header: str, text: str) -> str:
            style = f"text-align:{'left' if header in grid.left else 'right'}"
            style += ";min-width:10em" if len(text) > 20 else ";white-space:nowrap"
            return f'<{tag} style="{style}">{escape(text)}</{tag}>'

        return f"<tr>{''.join(map(cell, columns, cells))}</tr>\n"

    body = "".join(row("td", cells) for cells in zip(*columns.values(), strict=True))
    table = f"<table><thead>{row('th', columns)}</thead><tbody>{body}</tbody></table>"
    return f'<div style="overflow-x:auto" tabindex="0">{table}</div>'


def _printable(text: str) -> str:
    """A label from the data may hold a line break, or a code that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
