"""One HTML file that holds its own plots and pictures, and runs no script."""

import base64
import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from jicd.evaluation.report.plots import Plot
from jicd.evaluation.report.table import Cell, Table, printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 1240px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.6em } h2 { font-size: 1.25em; margin-top: 1.8em } h3 { font-size: 1em }
.table { overflow-x: auto }
table { border-collapse: collapse; white-space: nowrap; font-variant-numeric: tabular-nums }
th, td { padding: .2em .8em; text-align: left; border-bottom: 1px solid #ddd }
th { border-color: #444 } .number { text-align: right }
.plot { width: 610px; max-width: 100% }
.strip { display: flex; flex-wrap: wrap; gap: 8px }
figure { margin: 0; width: 240px } figure img { width: 100%; image-rendering: pixelated }
figcaption { font-size: .85em; line-height: 1.3 } figcaption b { display: block }
"""


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Crop:
    png: bytes
    name: str
    caption: str = ""


@dataclass(frozen=True)
class Strip:
    """Crops side by side, enlarged without smoothing."""

    title: str
    crops: Sequence[Crop]


Block = str | Heading | Table | Plot | Strip
"""A string is a paragraph."""


def render(title: str, blocks: Iterable[Block]) -> str:
    """The page. All text is escaped."""
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{_text(title)}</title>\n<style>{_STYLE}</style>\n<h1>{_text(title)}</h1>",
            *map(_block, blocks),
            "</html>\n",
        ]
    )


def fragment(blocks: Iterable[Block]) -> str:
    """For a notebook, which has a style of its own."""
    return "\n".join(map(_block, blocks))


def _block(block: Block) -> str:
    match block:
        case Heading():
            return f"<h2>{_text(block.text)}</h2>"
        case Table():
            rows = [_row("th", block.header, block.numeric)]
            rows += [_row("td", row, block.numeric) for row in block.rows]
            table = "\n".join(rows)
            return f'<h3>{_text(block.title)}</h3><div class="table"><table>{table}</table></div>'
        case Plot():
            source, name = _inline(block.render("svg"), "svg+xml"), f"{block.label} against rate"
            return f'<img class="plot" alt="{_text(name)}" src="{source}">'
        case Strip():
            figures = "\n".join(map(_figure, block.crops))
            return f'<h3>{_text(block.title)}</h3><div class="strip">{figures}</div>'
        case _:
            return f"<p>{_text(block)}</p>"


def _row(tag: str, cells: Sequence[Cell], numeric: Sequence[bool]) -> str:
    openings = (f'<{tag} class="number">' if right else f"<{tag}>" for right in numeric)
    pairs = zip(openings, cells, strict=True)
    return f"<tr>{''.join(f'{opening}{_text(cell)}</{tag}>' for opening, cell in pairs)}</tr>"


def _figure(crop: Crop) -> str:
    return (
        f'<figure><img alt="{_text(crop.name)}" src="{_inline(crop.png, "png")}">'
        f"<figcaption><b>{_text(crop.name)}</b>{_text(crop.caption)}</figcaption></figure>"
    )


def _inline(image: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"


def _text(cell: Cell) -> str:
    return html.escape(printable(str(cell)))
