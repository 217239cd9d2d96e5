"""What the names of a curve's columns mean, and its numbers as people write them."""

import math
import re
import unicodedata
from collections.abc import Sequence

from jicd.errors import JicdError

_BPP = re.compile("(bit)?rate(in)?bpp|bpprate|((bit)?rate(in)?)?bits?(per)?(pixel|px)")
_RATE = "(?:mean|avg|average|total)?(?:file|bit|data|compressed|coded|bitstream)?(?:rate|size)"
_UNIT = (
    "bp[a-z]{1,3}|[kmg]i?b(?:p?s)?|(?:[kmg]i?|kilo|mega)?(?:bit|byte|nat)s?(?:p?s|sec|per[a-z]+)?"
)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
"""For each decimal mark, a number whose thousands are set apart by the other."""
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def plain(name: str) -> str:
    """A name without case, punctuation, unit or colour space: `PSNR-RGB (dB)` gives `psnr`."""
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).lower())
    # SSIM in dB is another quantity than SSIM, so only PSNR loses that unit.
    letters = letters.removesuffix("db") if "psnr" in letters else letters
    letters = re.sub(r"^rgb|rgb(?=(db)?$)", "", letters)
    return "bpp" if _BPP.fullmatch(letters) else letters


def rises(metric: str) -> bool:
    """Whether it is known to be better when higher, whatever a curve's slope says."""
    return re.fullmatch("psnr.*|(ms)?ssim(db)?", plain(metric)) is not None


def rate_unit(name: str) -> str | None:
    """The unit of a column of rates, which is "" if it names none; None for any other column.

    >>> [rate_unit(name) for name in ("Bitrate (kbit/s)", "File size [bytes]", "rate", "qp")]
    ['kbps', 'bytes', '', None]
    """
    bracketed = re.fullmatch(r"(.*?)[(\[](.*)[)\]]\s*", name)
    if found := re.fullmatch(f"(?:{_RATE}(?:in)?|mean|avg|total|file)?({_UNIT})", plain(name)):
        per_second = r"(?<=[kmg])b(?:it)?(?:p?s|s?(?:sec|persec(?:ond)?))$"
        is_count = found[1].endswith("bits") and "/" not in name
        return found[1] if is_count else re.sub(per_second, "bps", found[1])
    if bracketed and re.fullmatch(_RATE, plain(bracketed[1])):
        return plain(bracketed[2])
    return "" if re.fullmatch(_RATE, plain(name)) else None


def find_rate(names: Sequence[str]) -> int:
    """The place of `bpp`, or else of the one rate in any other unit."""
    rates = [index for index, name in enumerate(names) if rate_unit(name) is not None]
    if not rates or "bpp" in map(plain, names):
        return find(names, "bpp")
    if len(rates) > 1:
        listed = " and ".join(repr(names[index]) for index in rates)
        raise JicdError(f"its rate could be {listed}. Choose one with --rate.")
    return rates[0]


def find(names: Sequence[str], wanted: str) -> int:
    """The place of the name that is `wanted`, to the letter if several are nearly so."""
    found = [index for index, name in enumerate(names) if plain(name) == plain(wanted)]
    if len(found) > 1:
        found = [index for index in found if names[index].lower() == wanted.lower()] or found
    if len(found) > 1:
        raise JicdError(f"it has {len(found)} columns for '{wanted}'. Keep one.")
    if not found:
        raise JicdError(f"it has no '{wanted}' (it has: {', '.join(map(repr, names))}).")
    return found[0]


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The one that these cells show. `1,800` alone shows none, nor does `1.800` beside `900`."""
    texts = [_bare(cell) for cell in cells]
    marks = {_mark_of(text) for text in texts if not _AMBIGUOUS.fullmatch(text)} - {None}
    if marks:
        return marks.pop() if len(marks) == 1 else None
    return None if any("." not in text for text in texts) else "."


def _mark_of(text: str) -> str | None:
    grouped = (mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(text))
    return next(grouped, None) or next((mark for mark in ".," if mark in text), None)


def number(cell: str, name: str, is_small: bool, mark: str | None) -> float:
    """In a quantity that `is_small`, under a thousand, either mark can only be a decimal one."""
    text = _bare(cell)
    if not is_small:
        if not _AMBIGUOUS.fullmatch(text):
            mark = _mark_of(text)
        elif mark is None:
            whole, fraction = re.split("[.,]", text)
            raise JicdError(
                f"is {text} {whole}{fraction} or a fraction? Write {whole}{fraction}, or {text}0."
            )
        if mark and _GROUPED[mark].fullmatch(text):
            text = text.replace("," if mark == "." else ".", "")
    try:
        if not math.isnan(value := float(text.replace(",", "."))):
            return value
    except ValueError:
        pass
    raise JicdError(f"{name} must be a number, not {cell[:40]!r}.")


def _bare(cell: str) -> str:
    """Without its unit, or the spaces and apostrophes between thousands."""
    text = unicodedata.normalize("NFKC", cell).lower().replace("−", "-")
    return re.sub(r"^'|\s*(db|bpp)$|(?<=\d)[ '’](?=\d{3}\b)", "", text)
