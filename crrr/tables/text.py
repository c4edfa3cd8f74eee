"""Tables as plain text. Whatever is too long is wrapped, and nothing is cut."""

import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from itertools import zip_longest

from crrr.tables.table import Facts, Own, Row, Table, one_line

WIDTH = 78
_GAP = "  "
_LABEL_ROOM = 12
# Words wider than these are wrapped rather than allowed to widen their column.
_HEADING_ROOM = 20
_CELL_ROOM = 12


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _pad(text: str, width: int, align: str) -> str:
    spare = width - _width(text)
    left = {"<": 0, "^": spare // 2, ">": spare}[align]
    return " " * left + text + " " * (spare - left)


def wrap(text: str, width: int) -> list[str]:
    """Lines of at most ``width`` screen columns. A word is broken only if it has to be."""
    text = one_line(text)
    if _width(text) <= width:
        return [text]
    lines = [""]
    for word in text.split():
        if lines[-1]:
            room = width - _width(lines[-1]) - 1
            if _width(word) <= room or (_width(word) > width and room > 8):
                lines[-1] += " "
            else:
                lines.append("")
        if _width(lines[-1] + word) <= width:
            lines[-1] += word
            continue
        for character in word:
            if _width(lines[-1] + character) > width:
                lines.append("")
            lines[-1] += character
    return lines


def _columns(table: Table) -> list[tuple[str, ...]]:
    """The cells by column, of the rows that have one in each."""
    count = table.n_columns
    return list(zip(*(row.cells for row in table.rows if len(row.cells) == count), strict=True))


def _with_points_aligned(table: Table) -> Table:
    """Pad numbers on the right, so that brackets and stars hang beyond their digits."""

    def tail(cell: str) -> int:
        return len(cell) - len(cell.rstrip(")]*"))

    longest = [
        max((tail(c) for c in column if c[-1:] in ")]*" and isinstance(c, Own)), default=0)
        for column in _columns(table)
    ]
    if not any(longest):
        return table

    def padded(row: Row) -> Row:
        if len(row.cells) != table.n_columns:
            return row
        cells = (
            Own(cell + " " * (most - tail(cell))) if isinstance(cell, Own) else cell
            for cell, most in zip(row.cells, longest, strict=True)
        )
        return replace(row, cells=tuple(cells))

    return replace(table, rows=tuple(map(padded, table.rows)))


def _column_widths(table: Table) -> list[int]:
    def needed(cells: Iterable[str], room: int) -> list[int]:
        return [len(c) if isinstance(c, Own) else min(_width(c), room) for c in cells]

    count = table.n_columns
    widths = [max(2, *needed(column, _CELL_ROOM)) for column in _columns(table)] or [2] * count
    rows = [(row, _HEADING_ROOM) for row in table.headings]
    rows += [(row, _CELL_ROOM) for row in table.rows if 0 < len(row.cells) < count]
    for row, room in sorted(rows, key=lambda pair: table.span(pair[0])):
        span = table.span(row)
        for start, size in zip(range(0, count, span), needed(row.cells, room), strict=True):
            held = sum(widths[start : start + span]) + len(_GAP) * (span - 1)
            widths[start] += max(size - held, 0)
    return widths


def _label_width(table: Table) -> int:
    rows = (*table.headings, *table.rows)
    return max((2 * row.indent + _width(row.label) for row in rows if row.cells), default=0)


def natural_width(table: Table, label_room: int) -> int:
    """The width of the table if labels are wrapped beyond ``label_room``."""
    labels = min(_label_width(table), label_room)
    return labels + sum(width + len(_GAP) for width in _column_widths(table))


def _lines(table: Table, row: Row, room: int, widths: list[int]) -> list[str]:
    indent = "  " * row.indent
    if not row.cells:
        total = room + sum(widths) + len(_GAP) * len(widths)
        return [indent + line for line in wrap(row.label, total - len(indent))]
    above, label = [], indent + one_line(row.label)
    if _width(label) > room:
        # A long label gets lines of its own, where it can be read and searched for whole.
        above, label = _lines(table, replace(row, cells=()), room, widths), ""
        if _width(above[-1]) <= room:
            label = above.pop()
    if len(row.cells) == len(widths) and set(map(type, row.cells)) == {Own}:
        # A row of numbers needs no wrapping, and a long table has little else.
        numbers = _GAP.join(map(str.rjust, row.cells, widths))
        if numbers.isascii():
            return [*above, (_pad(label, room, "<") + _GAP + numbers).rstrip()]
    span = table.span(row)
    spans = [
        sum(widths[start : start + span]) + len(_GAP) * (span - 1)
        for start in range(0, len(widths), span)
    ]
    wrapped = (
        [cell] if isinstance(cell, Own) else wrap(cell, width)
        for cell, width in zip(row.cells, spans, strict=True)
    )
    align = ">" if span == 1 else "^"
    for cells in zip_longest(*wrapped, fillvalue=""):
        parts = (_pad(cell, width, align) for cell, width in zip(cells, spans, strict=True))
        above.append(_GAP.join([_pad(label, room, "<"), *parts]).rstrip())
        label = ""
    return above


def _block(table: Table, fill: bool) -> str:
    widths = _column_widths(table)
    spare = WIDTH - sum(widths) - len(_GAP) * len(widths)
    room = min(_label_width(table), spare)
    if fill:
        extra = (spare - room) // (len(widths) + 1)
        widths = [width + extra for width in widths]
        room = spare - extra * len(widths)
    total = room + sum(width + len(_GAP) for width in widths)
    lines = ["=" * total]
    for row in table.headings:
        lines += _lines(table, row, room, widths)
    for position, row in enumerate(table.rows):
        if row.rule or position == 0:
            lines.append("-" * total)
        lines += _lines(table, row, room, widths)
    return "\n".join([*lines, "=" * total])


def table(contents: Table, fill: bool = False) -> str:
    """The table, in several blocks if it is too wide for one. ``fill`` takes the whole width."""
    blocks = _with_points_aligned(contents).blocks(
        lambda part: natural_width(part, _LABEL_ROOM) <= WIDTH
    )
    return "\n\n".join(_block(block, fill) for block in blocks)


def centred(title: str) -> list[str]:
    """The lines of a title, if there is one."""
    return [_pad(line, WIDTH, "^").rstrip() for line in wrap(title, WIDTH) if line]


def facts(title: str, pairs: Facts) -> str:
    """A title over a list of names and values."""
    room = min(max((len(name) for name, _ in pairs), default=0) + 3, WIDTH // 2)
    lines = [*centred(title), "=" * WIDTH]
    for name, value in pairs:
        for position, line in enumerate(wrap(value, WIDTH - room)):
            lines.append(("" if position else f"{name}: ").ljust(room) + line)
    return "\n".join(lines)


def notes(sentences: Iterable[str]) -> str:
    """Notes, each starting on a new line and hanging after it."""
    return "\n".join("\n  ".join(wrap(note, WIDTH - 2)) for note in sentences)
