"""statsmodels' ``Summary`` and ``SimpleTable``, rendered by this package.

Theirs neither wrap long names nor escape them. Importing this imports statsmodels, which is slow.
"""

from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from crrr.tables import csv, html, latex, text
from crrr.tables.table import Facts, Table


class _FactsTable(SimpleTable):
    def __init__(self, title: str, facts: Facts) -> None:
        super().__init__([[f"{name}:", value] for name, value in facts], title=title)
        self._facts = facts

    def as_text(self, **_: Any) -> str:
        return text.facts(self.title, self._facts)

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return latex.facts(self.title, self._facts, center)

    def as_html(self, **_: Any) -> str:
        return html.facts(self.title, self._facts)

    def as_csv(self, **_: Any) -> str:
        return csv.facts(self.title, self._facts)


class _EstimatesTable(SimpleTable):
    def __init__(self, table: Table) -> None:
        cells = [list(map(str, row.cells or [""] * table.n_columns)) for row in table.rows]
        super().__init__(cells, list(table.columns), [row.label for row in table.rows])
        self._table = table

    def as_text(self, **_: Any) -> str:
        return text.table(self._table, fill=True)

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return latex.table(self._table) if center else latex.tabular(self._table)

    def as_html(self, **_: Any) -> str:
        return html.table(self._table)

    def as_csv(self, **_: Any) -> str:
        return csv.table(self._table)


class Summary(summary.Summary):
    """``tables`` holds the facts of the fit and the estimates, and ``extra_txt`` a note a line."""

    def __init__(self, title: str, facts: Facts, table: Table, notes: list[str]) -> None:
        super().__init__()
        self.tables += [_FactsTable(title, facts), _EstimatesTable(table)]
        if notes:
            self.add_extra_txt([" ".join(note.split()) for note in notes])

    def __repr__(self) -> str:
        return self.as_text()

    def _joined(self, method: str, renderer: Any) -> str:
        parts = [getattr(table, method)() for table in self.tables]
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
