"""Reading a curve from CompressAI's JSON, or from CSV as people and spreadsheets save it."""

import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Sequence

from jicd.core.files import PathLike, read_bytes, read_text
from jicd.errors import JicdError, about
from jicd.evaluation.curves import Curve

_DELIMITERS = ",;\t| "
_SAME_AS = {"ratebpp": "bpp", "bitratebpp": "bpp", "bpprate": "bpp", "bitsperpixel": "bpp"}
_GROUPS = ("codec", "picture", "image")
"""Columns in which a second value means that the rows are not one curve."""

Rows = list[tuple[int, list[str]]]
"""The cells of each row, after its line number."""


def read_curve(path: PathLike, metric: str = "psnr") -> Curve:
    """The curve in a file of either kind. `psnr` also finds `psnr-rgb` and `PSNR (dB)`."""
    text = _text(path)
    with about(path):
        if not text.strip():
            raise JicdError("the file is empty.")
        is_json = re.search(r'^ *\{|\A\s*\[\s*[\[{"\d\]]', text, re.MULTILINE)
        points = _from_json(text, metric) if is_json else _from_csv(text, metric)
        if not points:
            raise JicdError("it holds no points.")
    return Curve([rate for rate, _ in points], [quality for _, quality in points], str(path))


def _text(path: PathLike) -> str:
    try:
        return read_text(path)
    except JicdError:  # Perhaps a legacy code page. All that is used of a curve is ASCII.
        return read_bytes(path).decode("latin-1").replace("\r\n", "\n").replace("\r", "\n")


def _from_json(text: str, metric: str) -> list[tuple[float, float]]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise JicdError(f"not valid JSON: {error}.") from error
    results = content.get("results", content) if isinstance(content, dict) else None
    if not isinstance(results, dict):
        raise JicdError('expected {"results": {"bpp": […], "psnr-rgb": […]}}.')
    names, columns = list(results), []
    for wanted in ("bpp", metric):
        name = names[_find(names, wanted)]
        values = results[name] if isinstance(results[name], list) else [results[name]]
        columns.append([math.nan if v is None else _number(str(v), name) for v in values])
    rates, qualities = columns
    if len(rates) != len(qualities):
        raise JicdError(f"it has {len(rates)} rates, but {len(qualities)} values of {metric}.")
    return list(zip(rates, qualities, strict=True))


def _from_csv(text: str, metric: str) -> list[tuple[float, float]]:
    header, rows = _table(text)
    rate, quality = _find(header, "bpp"), _find(header, metric)
    points = []
    for line, cells in rows:
        with about(f"line {line}"):
            if any(cells[len(header) :]):
                raise JicdError(
                    "it has more cells than the header. "
                    "With decimal commas, put semicolons between the cells."
                )
            cells += [""] * (len(header) - len(cells))
            points.append((_number(cells[rate], "bpp"), _number(cells[quality], metric)))
    for index, name in enumerate(header):
        values = {unicodedata.normalize("NFKC", cells[index]).casefold() for _, cells in rows}
        if _plain(name) in _GROUPS and len(values - {""}) > 1:
            raise JicdError(f"its rows are of more than one {name}. Give one curve to a file.")
    return points


def _table(text: str) -> tuple[list[str], Rows]:
    """The header, which is the last row to name `bpp` before any number, and the rows under it."""
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise JicdError(f"line {reader.line_num} is not CSV: {error}.") from error
        header: list[str] = []
        body: Rows = []
        for line, cells in rows:
            if not body and len(cells) > 1 and "bpp" in map(_plain, cells):
                header = cells
            elif header and any(cells) and cells != header and not cells[0].startswith("#"):
                body.append((line, cells))
        if header and delimiter == " ":
            return _spaced(header, body)
        if header:
            return header, body
    raise JicdError("found no header. One row must name the columns, as in `bpp,psnr`.")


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


def _find(names: Sequence[str], wanted: str) -> int:
    """The place of the name that is `wanted`, to the letter if several are nearly so."""
    found = [index for index, name in enumerate(names) if _plain(name) == _plain(wanted)]
    if len(found) > 1:
        found = [index for index in found if names[index].lower() == wanted.lower()] or found
    if len(found) > 1:
        raise JicdError(f"it has {len(found)} columns for '{wanted}'. Keep one.")
    if not found:
        raise JicdError(f"it has no '{wanted}' (it has: {', '.join(map(repr, names))}).")
    return found[0]


def _plain(name: str) -> str:
    """A name without case, punctuation, unit or colour space: `PSNR-RGB (dB)` gives `psnr`."""
    letters = re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", name).lower())
    # SSIM in dB is another quantity than SSIM, so only PSNR loses that unit.
    letters = re.sub(r"^rgb|rgb$", "", letters.removesuffix("db") if "psnr" in letters else letters)
    return _SAME_AS.get(letters, letters)


def _number(cell: str, name: str) -> float:
    """No rate or quality reaches a thousand, so a comma can only be a decimal mark."""
    text = unicodedata.normalize("NFKC", cell).lower().replace("−", "-").replace(",", ".")
    try:
        return float(re.sub(r"^'|\s*(db|bpp)$", "", text))
    except ValueError:
        raise JicdError(f"{name} must be a number, not {cell[:40]!r}.") from None
