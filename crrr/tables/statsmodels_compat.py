"""statsmodels' ``Summary`` and ``SimpleTable``, rendered by this package.

Theirs neither wrap long names nor escape them. Importing this imports statsmodels, which is slow.
"""

import re
from dataclasses import replace
from functools import cached_property
from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from crrr.tables import csv, html, latex, text
from crrr.tables.table import Facts, Own, Row, Table

_NUMBER = re.compile(r"[(\[]?-?\d+(\.\d*)?(e[-+]?\d+)?[)\]]?\**", re.ASCII)


class _FactsFormats:
    """The four formats of a title and some facts."""

    def __init__(self, title: str, facts: Facts) -> None:
        self.title, self._facts = title, facts

    def _contents(self) -> tuple[str, Facts]:
        return self.title, self._facts

    def as_text(self, **_: Any) -> str:
        return text.facts(*self._contents())

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return latex.facts(*self._contents(), center)

    def as_html(self, **_: Any) -> str:
        return html.facts(*self._contents())

    def as_csv(self, **_: Any) -> str:
        return csv.facts(*self._contents())


class _EstimatesFormats:
    """The four formats of a table, which has a title only if the user gives it one."""

    def __init__(self, table: Table) -> None:
        self.title, self._table = "", table

    def _contents(self) -> Table:
        return self._table

    def as_text(self, **_: Any) -> str:
        return "\n".join([*text.centred(self.title or ""), text.table(self._contents(), fill=True)])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        body = (latex.table if center else latex.tabular)(self._contents())
        return f"{latex.heading(self.title)}\n{body}" if self.title else body

    def as_html(self, **_: Any) -> str:
        return html.table(self._contents(), self.title)

    def as_csv(self, **_: Any) -> str:
        return csv.notes([self.title] if self.title else []) + csv.table(self._contents())


def _texts(row: list[Any]) -> list[str]:
    """A row's cells as text. A user may have put a plain value in the place of a cell."""
    return [str(cell) for cell in row] or [""]


class _FactsTable(_FactsFormats, SimpleTable):
    """The facts in statsmodels' cells, which are read again for each rendering."""

    def __init__(self, title: str, facts: Facts) -> None:
        SimpleTable.__init__(self, [[f"{name}:", value] for name, value in facts], title=title)

    def _contents(self) -> tuple[str, Facts]:
        rows = map(_texts, self)
        return self.title or "", [(name.removesuffix(":"), " ".join(rest)) for name, *rest in rows]


class _EstimatesTable(_EstimatesFormats, SimpleTable):
    """The estimates in statsmodels' cells, which are read again for each rendering."""

    def __init__(self, table: Table) -> None:
        def cells(row: Row) -> list[str]:
            if not row.cells:
                return [""] * table.n_columns
            return [str(cell) for cell in row.cells for _ in range(table.span(row))]

        labels = [row.label for row in table.rows]
        SimpleTable.__init__(self, list(map(cells, table.rows)), None, labels)
        # Each row remembers what cells cannot hold: its indent, its rule and which text is ours.
        for row, source in zip(self, table.rows, strict=True):
            row.source = source
        for heading in reversed(table.headings):
            self.insert_header_row(0, [heading.label, *cells(heading)])
        self._table, self._unedited = table, self.data

    def _contents(self) -> Table:
        lines = list(map(_texts, self))
        if lines == self._unedited:
            return self._table
        count = max([2, *map(len, lines)]) - 1
        rows = []
        for row, (label, *cells) in zip(self, lines, strict=True):
            source = getattr(row, "source", Row(""))
            own = {cell for cell in source.cells if isinstance(cell, Own)}
            cells += [""] * (count - len(cells))
            cells = [Own(c) if c in own or _NUMBER.fullmatch(c) else c for c in cells]
            label = source.label if label == source.label else label
            rows.append(replace(source, label=label, cells=tuple(cells) if any(cells) else ()))
        head = Row("")
        if rows and getattr(self[0], "datatype", None) == "header":
            head = rows.pop(0)
        return Table(tuple(rows), head.cells or ("",) * count, corner=head.label)


class Summary(summary.Summary):
    """``tables`` holds the facts of the fit and the estimates, and ``extra_txt`` a note a line.

    An edit to either shows in every format.
    """

    def __init__(self, title: str, facts: Facts, table: Table, notes: list[str]) -> None:
        super().__init__()
        # statsmodels' cells are slow to build, so they wait until someone asks for them.
        del self.tables
        self._title, self._facts, self._table = title, facts, table
        if notes:
            self.add_extra_txt([" ".join(note.split()) for note in notes])

    @cached_property
    def tables(self) -> list[SimpleTable]:
        return [_FactsTable(self._title, self._facts), _EstimatesTable(self._table)]

    def __repr__(self) -> str:
        return self.as_text()

    def _joined(self, method: str, renderer: Any) -> str:
        unedited = _FactsFormats(self._title, self._facts), _EstimatesFormats(self._table)
        parts = [getattr(table, method)() for table in vars(self).get("tables", unedited)]
        if self.extra_txt:
            parts.append(renderer.notes(self.extra_txt.split("\n")))
        return "\n".join(parts)

    def as_text(self) -> str:
        """The summary in at most 80 columns."""
        return self._joined("as_text", text)

    def as_latex(self) -> str:
        """The summary for a LaTeX document that uses the package booktabs."""
        return self._joined("as_latex_tabular", latex)

    def as_html(self) -> str:
        """The summary as HTML."""
        return self._joined("as_html", html)

    def as_csv(self) -> str:
        """The summary as CSV, with an empty line between its parts."""
        return self._joined("as_csv", csv)
