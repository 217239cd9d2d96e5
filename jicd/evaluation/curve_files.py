"""Reading a curve from CompressAI's JSON, or from CSV as people and spreadsheets save it."""

import csv
import io
import itertools
import json
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from jicd.core.files import PathLike, read_bytes, read_text
from jicd.errors import JicdError, about
from jicd.evaluation import columns
from jicd.evaluation.columns import plain
from jicd.evaluation.curves import Curve, ssim_decibels

_DELIMITERS = ",;\t| "
_COMMENT = re.compile(r"#(?!N/[AVD]$|NV$|[A-Z/0]+[!?]$)")
"""A spreadsheet's errors, such as `#DIV/0!` and `#N/A`, begin like one."""
_GROUPS = ("codec", "picture", "image")
"""Columns in which a second value means that the rows are not one curve."""

Rows = list[tuple[int, list[str]]]
"""The cells of each row, after its line number."""
Column = list[tuple[str, str | None]]
"""The place and the text of each cell. JSON's null is None."""


@dataclass(frozen=True)
class CurveFile:
    """A file's columns. Cells are read as numbers only when their column is asked for."""

    path: str
    names: list[str]
    cells: list[Column]
    rate: int
    is_json: bool

    @property
    def unit(self) -> str:
        """Of its rates, or "" if it names none."""
        return columns.rate_unit(self.names[self.rate]) or ""

    @property
    def default_metric(self) -> str:
        """PSNR, unless the file's one column beside the rate is something else."""
        others = [name for index, name in enumerate(self.names) if name and index != self.rate]
        return others[0] if len(others) == 1 and plain(others[0]) != "psnr" else "psnr"

    def has(self, metric: str) -> bool:
        return any(plain(name) in (plain(metric), _linear(metric)) for name in self.names)

    def curve(self, metric: str = "psnr") -> Curve:
        """`psnr` also finds `psnr-rgb` and `PSNR (dB)`, and `ms-ssim-db` converts `ms-ssim`."""
        convert = self.has(metric) and plain(metric) not in map(plain, self.names)
        with about(self.path):
            column = columns.find(self.names, _linear(metric) if convert else metric)
            if len(self.cells[self.rate]) != len(self.cells[column]):
                counts = len(self.cells[self.rate]), len(self.cells[column])
                raise JicdError(f"it has {counts[0]} rates, but {counts[1]} values of {metric}.")
            if not self.cells[column]:
                raise JicdError("it holds no points.")
            rates = self._numbers(self.rate, column, self.unit or "the rate")
            qualities = self._numbers(column, self.rate, metric)
            for (place, _), rate in zip(self.cells[self.rate], rates, strict=True):
                if not 0 < rate < math.inf:
                    shown = "missing" if math.isnan(rate) else f"{rate:g}"
                    raise JicdError(f"{place}: its rate is {shown}. Rates must be above 0.")
            if convert and any(quality > 1 for quality in qualities):
                raise JicdError(f"its {self.names[column]} passes 1. If it is in dB, name it so.")
        return Curve(
            rates, list(map(ssim_decibels, qualities)) if convert else qualities, self.path
        )

    def _numbers(self, column: int, beside: int, name: str) -> list[float]:
        is_small = name == "bpp" or columns.rises(name)
        texts = [text for _, text in self.cells[column] + self.cells[beside] if text]
        mark = "." if self.is_json else columns.decimal_mark(texts)
        numbers = []
        for place, text in self.cells[column]:
            with about(place):
                numbers.append(
                    math.nan if text is None else columns.number(text, name, is_small, mark)
                )
        return numbers


def _linear(metric: str) -> str:
    """The metric that one in dB can be derived from."""
    return plain(metric).removesuffix("db") if plain(metric).endswith("ssimdb") else plain(metric)


def read_curve(path: PathLike, metric: str = "psnr") -> Curve:
    return read_curve_file(path).curve(metric)


def read_curve_file(path: PathLike, rate: str | None = None) -> CurveFile:
    """A file of either kind. `rate` names the column of rates, if its name does not show it."""
    text = _text(path)
    with about(path):
        if not text.strip():
            raise JicdError("the file is empty.")
        is_json = re.search(r'^ *\{|\A\s*\[\s*[\[{"\d\]]', text, re.MULTILINE)
        names, cells = _from_json(text) if is_json else _from_csv(text, rate)
        column = columns.find_rate(names) if rate is None else columns.find(names, rate)
    return CurveFile(str(path), names, cells, column, bool(is_json))


def _text(path: PathLike) -> str:
    try:
        return read_text(path)
    except JicdError:  # Perhaps a legacy code page. All that is used of a curve is ASCII.
        return read_bytes(path).decode("latin-1").replace("\r\n", "\n").replace("\r", "\n")


def _from_json(text: str) -> tuple[list[str], list[Column]]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise JicdError(f"not valid JSON: {error}.") from error
    results = content.get("results", content) if isinstance(content, dict) else None
    if not isinstance(results, dict):
        raise JicdError('expected {"results": {"bpp": […], "psnr-rgb": […]}}.')
    lists = (values if isinstance(values, list) else [values] for values in results.values())
    return list(results), [
        [(f"point {n}", None if value is None else str(value)) for n, value in enumerate(values, 1)]
        for values in lists
    ]


def _from_csv(text: str, rate: str | None) -> tuple[list[str], list[Column]]:
    header, rows = _table(text, rate)
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise JicdError(
                f"line {line}: it has more cells than the header. "
                "With decimal commas, put semicolons between the cells."
            )
        cells += [""] * (len(header) - len(cells))
    for index, name in enumerate(header):
        values = {unicodedata.normalize("NFKC", cells[index]).casefold() for _, cells in rows}
        if plain(name) in _GROUPS and len(values - {""}) > 1:
            raise JicdError(f"its rows are of more than one {name}. Give one curve to a file.")
    return header, [[(f"line {n}", cells[i]) for n, cells in rows] for i in range(len(header))]


def _table(text: str, rate: str | None) -> tuple[list[str], Rows]:
    """The header, which is the last row to name a rate before any number, and the rows under it."""
    tests: list[Callable[[str], bool]] = [
        lambda cell: plain(cell) == plain(rate or "bpp"),
        lambda cell: columns.rate_unit(cell) is not None,
    ]
    for names_rate, delimiter in itertools.product(tests, _DELIMITERS):
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise JicdError(f"line {reader.line_num} is not CSV: {error}.") from error
        header: list[str] = []
        body: Rows = []
        for line, cells in rows:
            if not body and len(cells) > 1 and any(map(names_rate, cells)):
                header = cells
            elif header and any(cells) and cells != header and not _COMMENT.match(cells[0]):
                body.append((line, cells))
        if header and delimiter == " ":
            return _spaced(header, body)
        if header:
            return header, body
    raise JicdError(
        "found no header. One row must name the columns, as in `bpp,psnr`; "
        "--rate names a rate that is called something else."
    )


def _spaced(header: list[str], body: Rows) -> tuple[list[str], Rows]:
    """Between spaces, only the count of cells shows that each stands under its own name."""
    names = list(filter(None, header))
    rows = [(line, list(filter(None, cells))) for line, cells in body]
    if names[0] == "#" and rows and len(rows[0][1]) < len(names):
        names = names[1:]
    for line, cells in rows:
        if len(cells) != len(names):
            raise JicdError(f"line {line} does not fit the header. Put commas between the cells.")
    return names, rows
