"""A table of results, for a spreadsheet, a terminal or LaTeX."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_LATEX = {c: f"\\{c}" for c in "#$%&_{}"} | {"\\": r"\textbackslash{}", "–": "--"}
_LATEX |= {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": "$<$", ">": "$>$", "[": "{[}", "*": "{*}", "σ": r"$\sigma$", "λ": r"$\lambda$"}


@dataclass(frozen=True)
class Number:
    """A value with the way to show it, such as `{:+.1f}%`. CSV keeps all its digits."""

    value: float | None
    form: str = "{:.4g}"

    @property
    def missing(self) -> bool:
        return self.value is None or math.isnan(self.value)

    def __str__(self) -> str:
        return "–" if self.missing else self.form.format(self.value)


Cell = str | Number


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers, which are set flush right."""
        columns = range(len(self.header))
        return [any(isinstance(row[index], Number) for row in self.rows) for index in columns]

    def csv(self) -> str:
        """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
        stream = io.StringIO()
        csv.writer(stream).writerows(map(for_csv, row) for row in (self.header, *self.rows))
        return stream.getvalue()

    def text(self) -> str:
        """Markdown, aligned so that it also reads well as it is."""
        rows = [
            [printable(str(c)).replace("|", "\\|") for c in r] for r in (self.header, *self.rows)
        ]
        widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
        columns = list(zip(widths, self.numeric, strict=True))
        rows.insert(1, ["-" * (width - 1) + (":" if right else "-") for width, right in columns])

        def line(row: list[str]) -> str:
            cells = zip(row, columns, strict=True)
            padded = (c.rjust(width) if right else c.ljust(width) for c, (width, right) in cells)
            return f"| {' | '.join(padded)} |"

        return "\n".join([printable(self.title), "", *map(line, rows)])

    def latex(self) -> str:
        """A `tabular` with the rules of `booktabs`, under its title as a comment."""
        header, *rows = (" & ".join(map(_for_latex, r)) + r" \\" for r in (self.header, *self.rows))
        columns = "".join("r" if right else "l" for right in self.numeric)
        opening = [f"% {printable(self.title)}", rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
        return "\n".join([*opening, header, r"\midrule", *rows, r"\bottomrule", "\\end{tabular}\n"])


def printable(text: str) -> str:
    """With escapes for control characters, and for the bytes of a file name that are not UTF-8."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _for_latex(cell: Cell) -> str:
    text = printable(str(cell)).translate(str.maketrans(_LATEX))
    if isinstance(cell, Number) and not cell.missing:
        return text.replace("-", "$-$").replace("inf", r"$\infty$")
    return text


def for_csv(cell: Cell) -> str:
    if isinstance(cell, Number):
        return "" if cell.missing else str(cell.value)
    return "'" * cell.lstrip(" ").startswith(_FORMULA_STARTS) + printable(cell)
