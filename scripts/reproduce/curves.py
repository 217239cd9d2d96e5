"""Keep measured curves in docs/curves, and make the manual's tables and plots from them.

    scripts/run python scripts/reproduce/curves.py [RESULTS ...]

RESULTS are folders that `jicd eval` or `jicd tables` wrote. Their curves replace those of the same
name. A comment in a page asks for the table or plot that follows it:

    <!-- curves
    By PSNR: bd-rate compact-2 ffdnet+avif psnr
    Quality 4: point compact-2 quality 4
    -->

fills the columns with those headings, for the `Pictures` and `Noise` that each row names in
backticks. An empty cell stands for the one above it, and a curve that was not measured gives a
dash. Curves of the second layer are named like `noisy/compact-2`.

    <!-- curves
    plot: kodak24 awgn:25 psnr compact-2 ffdnet+avif
    -->

draws the SVG that the page shows next.
"""

import argparse
import csv
import hashlib
import json
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from jicd import JicdError
from jicd.core.files import read_text
from jicd.core.output import make_folder, write_bytes
from jicd.errors import about
from jicd.evaluation import stored
from jicd.evaluation.curves import compare
from jicd.evaluation.measurements import Measurements

ROOT = Path(__file__).parents[2]
REQUEST = re.compile(r"^<!-- curves\n((?:.+\n)+?)-->\n\n?((?:\|.*\n)+|!\[.*\n)?", re.MULTILINE)
NOT_MEASURED = "–"
ALWAYS_ABOVE = "No overlap: always higher"
LEAST_OVERLAP = 0.5
"""A BD-rate over less of the two curves' span than this gets a dagger."""


class Curves:
    """The files PICTURES/NOISE/NAME.json of a folder."""

    def __init__(self, folder: Path):
        self.folder = folder

    def path(self, data: str, noise: str, name: str) -> Path:
        return self.folder / data / noise.replace(":", "-") / f"{name}.json"

    def read(self, data: str, noise: str, name: str) -> Measurements:
        return stored.read_file(self.path(data, noise, name))

    def taken_from(self, results: Path, hashes: Path) -> Iterator[tuple[Path, bytes]]:
        """Each curve under `results`, without what it says of the other curves of its run."""
        folders = sorted({path.parent for path in results.rglob(stored.PICTURES)})
        if not folders:
            raise JicdError(f"{results}: it holds no results of `jicd eval` or `jicd tables`.")
        for folder in folders:
            run = stored.read_folder(folder)
            with about(folder):
                _check_is_whole_set(run, hashes)
            layer = "" if run.keep == "denoised" else f"{run.keep}/"
            for result in run.measured:
                alone = replace(run, curves=[result], anchor=None, notes=())
                ((name, content),) = stored.curve_files(alone).items()
                yield self.path(run.data, run.noise, layer + Path(name).stem), content

    def cell(self, data: str, noise: str, request: str) -> str:
        match request.split():
            case ["bd-rate", name, anchor, metric]:
                if not all(self.path(data, noise, each).exists() for each in (name, anchor)):
                    return NOT_MEASURED
                runs = [self.read(data, noise, each) for each in (anchor, name)]
                theirs, ours = (run.curves[0].curve(run.metric(metric)) for run in runs)
                if min(ours.quality) >= max(theirs.quality):
                    return ALWAYS_ABOVE
                delta = compare(theirs, ours)
                text = f"{delta.bd_rate:+.1f}%".replace("-", "−")
                return text + " †" * (delta.overlap < LEAST_OVERLAP)
            case ["point", name, *setting]:
                if not self.path(data, noise, name).exists():
                    return NOT_MEASURED
                (result,) = self.read(data, noise, name).curves
                for point in result.points:
                    if not setting or point.setting == " ".join(setting):
                        rate = f" in {point.means['bpp']:.3f} bpp" if result.has_rate else ""
                        return f"{point.means['psnr-rgb']:.2f} dB{rate}"
                raise JicdError(f"{name} has no point '{' '.join(setting)}' on {data}.")
        raise JicdError(f"'{request}' is neither a `bd-rate` nor a `point`.")

    def table(self, table: str, requests: dict[str, str]) -> str:
        head, rule, *lines = table.splitlines()
        headings, named = _cells(head), {}
        for heading in {"Pictures", "Noise", *requests} - {*headings}:
            raise JicdError(f"a table has no column '{heading}'.")
        rows = [dict(zip(headings, _cells(line), strict=True)) for line in lines]
        for row in rows:
            for key in ("Pictures", "Noise"):
                if quoted := re.search("`(.+?)`", row[key]):
                    named[key] = quoted[1]
            for heading, request in requests.items():
                row[heading] = self.cell(named["Pictures"], named["Noise"], request)
        lines = [f"| {' | '.join(row.values())} |".replace("|  |", "| |") for row in rows]
        return "\n".join([head, rule, *lines, ""])

    def plot(self, request: str, figure: Path) -> bytes:
        """It ends in a digest of its curves, and is drawn anew only if that has changed.

        Another version of Matplotlib would else change every plot.
        """
        data, noise, metric, *names = request.split()
        runs = [self.read(data, noise, name) for name in names]
        plot = replace(runs[0], curves=[run.curves[0] for run in runs]).plot(metric)
        shown = [(curve.name, list(curve.bpp), list(curve.quality)) for curve in plot.curves]
        text = json.dumps([plot.title, plot.label, shown, dict(plot.levels)])
        mark = f"<!-- curves {hashlib.sha256(text.encode()).hexdigest()[:16]} -->\n".encode()
        drawn = figure.read_bytes() if figure.exists() else b""
        return drawn if drawn.endswith(mark) else plot.render("svg") + mark

    def made_for(self, page: Path) -> dict[Path, bytes]:
        """The page with its tables filled in, and its plots."""
        made = {}

        def filled(found: re.Match[str]) -> str:
            requests = dict(line.rpartition(": ")[::2] for line in found[1].splitlines())
            shown = found[2] or ""
            if "plot" in requests and (link := re.search(r"\]\((.+\.svg)\)", shown)):
                figure = page.parent / link[1]
                made[figure] = self.plot(requests["plot"], figure)
                return found[0]
            if not shown.startswith("|"):
                raise JicdError("no table or SVG follows a `curves` comment.")
            return found[0].removesuffix(shown) + self.table(shown, requests)

        text = read_text(page)
        with about(page):
            made[page] = REQUEST.sub(filled, text).encode()
        return made


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.strip()[1:-1].split("|")]


def _check_is_whole_set(run: Measurements, hashes: Path) -> None:
    names = (Path(row["name"]) for row in csv.DictReader(read_text(hashes).splitlines()))
    expected = {name.name for name in names if name.parts[0] == run.data}
    if not expected:
        raise JicdError(f"'{run.data}' is none of the manual's sets.")
    if set(run.pictures) != expected:
        raise JicdError(f"its pictures are not the {len(expected)} of '{run.data}'.")
    if run.seed != 0:
        raise JicdError("the manual's noise has the seed 0.")


def _changed(files: dict[Path, bytes]) -> list[Path]:
    return [p for p, content in files.items() if not p.exists() or p.read_bytes() != content]


def _write(files: dict[Path, bytes]) -> None:
    for path in _changed(files):
        make_folder(path.parent)
        write_bytes(path, files[path], force=True)
        print(f"Wrote {path}")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("results", type=Path, nargs="*")
    parser.add_argument("--check", action="store_true", help="fail if anything would change")
    parser.add_argument("--root", type=Path, default=ROOT, help="the checkout")
    options = parser.parse_args(arguments)
    if options.check and options.results:
        parser.error("--check takes no results")
    root = options.root
    curves, hashes = Curves(root / "docs/curves"), root / "scripts/reproduce/data_hashes.csv"
    try:
        _write(dict(each for run in options.results for each in curves.taken_from(run, hashes)))
        pages = sorted([*root.glob("*.md"), *root.glob("docs/*.md")])
        made = {path: data for page in pages for path, data in curves.made_for(page).items()}
        if options.check and (stale := _changed(made)):
            raise JicdError(f"{', '.join(map(str, stale))}: not as the curves give it.")
        _write(made)
    except JicdError as error:
        sys.exit(f"curves: {error}")


if __name__ == "__main__":
    main()
