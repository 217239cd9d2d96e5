"""Lay a set of pictures out in $JICD_DATA from your own download of its source, and check it.

    scripts/run python scripts/reproduce/lay_out_data.py kodak24 ~/FFDNet/testsets
    scripts/run python scripts/reproduce/lay_out_data.py kodak24    # only checks

Pictures are known by their content, so the download's names, folders and formats do not matter.
Nothing is written unless it has the recorded hash. docs/data.md lists the sources.
"""

import argparse
import csv
import hashlib
import io
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from jicd import JicdError, read_image
from jicd.core.files import find_files, read_bytes
from jicd.core.output import make_folder, write_bytes
from jicd.core.pixels import Pixels
from jicd.images import Picture, write_picture

HASHES = Path(__file__).with_name("data_hashes.csv")
KEPT_AS_FILES = ("camera-jpeg/", "compressai-results/", "formats/")
"""Sets whose bytes matter, and not only their samples."""
CROPPED = ("deep", "kodak24", "satellite", "screens", "urban")
"""Sets whose pictures may be parts of their source's."""


@dataclass(frozen=True)
class Record:
    """Hashes are the first 24 digits of a SHA-256. Without `samples`, only the file will do."""

    name: str
    file: str
    samples: str = ""
    height: int = 0
    width: int = 0
    total: int = 0
    """The sum of the samples, by which a crop is found at any offset in one pass."""

    @property
    def set(self) -> str:
        return self.name.partition("/")[0]


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def digest_of(pixels: Pixels) -> str:
    return digest(f"{pixels.dtype} {pixels.shape}".encode() + pixels.tobytes())


def plain_picture(path: Path) -> Pixels | None:
    """Its grey or RGB samples without alpha, if it is one picture of whole numbers."""
    try:
        pixels = read_image(path)
    except JicdError:
        return None
    if pixels.dtype.kind == "f" or pixels.shape[2:] not in ((), (3,), (4,)):
        return None
    return pixels[..., :3] if pixels.ndim == 3 else pixels


def record_of(root: Path, path: Path) -> Record:
    name, file = path.relative_to(root).as_posix(), digest(read_bytes(path))
    by_samples = path.suffix in (".png", ".webp", ".tif") and not name.startswith(KEPT_AS_FILES)
    if not by_samples or (pixels := plain_picture(path)) is None:
        return Record(name, file)
    return Record(name, file, digest_of(pixels), *pixels.shape[:2], int(pixels.sum(dtype=np.int64)))


def read_records(path: Path) -> list[Record]:
    with path.open(newline="", encoding="utf-8") as stream:
        return [Record(*row[:3], *map(int, row[3:])) for row in list(csv.reader(stream))[1:]]


def write_records(path: Path, records: Iterable[Record]) -> None:
    rows = [[each.name for each in fields(Record)], *sorted(map(astuple, records))]
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    write_bytes(path, text.getvalue().encode(), force=True)


def crops(pixels: Pixels, wanted: Sequence[Record]) -> Iterator[Pixels]:
    """Each window that has the size and the sum of a wanted picture."""
    sums = np.atleast_3d(pixels).sum(axis=2, dtype=np.int64).cumsum(0).cumsum(1)
    sums = np.pad(sums, [(1, 0), (1, 0)])
    for h, w in {(record.height, record.width) for record in wanted}:
        if h <= pixels.shape[0] and w <= pixels.shape[1]:
            totals = sums[h:, w:] - sums[:-h, w:] - sums[h:, :-w] + sums[:-h, :-w]
            sought = [each.total for each in wanted if (each.height, each.width) == (h, w)]
            for top, left in np.argwhere(np.isin(totals, sought)):
                yield pixels[top : top + h, left : left + w]


def reductions(pixels: Pixels, wanted: Sequence[Record]) -> Iterator[Pixels]:
    """The whole picture at each wanted size of its own proportions."""
    height, width = pixels.shape[:2]
    for h, w in {(record.height, record.width) for record in wanted}:
        if pixels.dtype == np.uint8 and h < height and abs(h * width - w * height) < height + width:
            for method in (Image.Resampling.LANCZOS, Image.Resampling.BOX):
                yield np.asarray(Image.fromarray(pixels).resize((w, h), method))


def fits(pixels: Pixels, shots: Iterable[Pixels]) -> Iterator[Pixels]:
    """The picture in the gain and offset of each noisy shot, by least squares."""
    for shot in shots:
        if shot.shape == pixels.shape and shot.dtype == np.uint8 and np.ptp(pixels):
            gain, offset = np.polyfit(pixels.ravel(), shot.ravel(), 1)
            yield np.rint(gain * pixels + offset).clip(0, 255).astype(np.uint8)


class Layout:
    """The files of one set, and which of them are still missing."""

    def __init__(self, root: Path, records: Sequence[Record]):
        self.root = root
        self.missing = [record for record in records if not (root / record.name).exists()]
        self.wrong = [
            record for record in records if record not in self.missing and not self._holds(record)
        ]

    def _holds(self, record: Record) -> bool:
        found = record_of(self.root, self.root / record.name)
        return found.file == record.file or "" != found.samples == record.samples

    def fill(self, paths: Sequence[Path]) -> None:
        for path in paths:
            if not self.missing:
                return
            data = read_bytes(path)
            for target in self._claim("file", digest(data)):
                write_bytes(target, data)
            wanted = [record for record in self.missing if record.samples]
            if wanted and (pixels := plain_picture(path)) is not None:
                self._take([pixels])
                self._take((crops if wanted[0].set in CROPPED else reductions)(pixels, wanted))
        # The mean of many microscope frames was stored on a scale of its own.
        means = [each.name for each in self.missing if each.name.startswith("microscopy/clean/")]
        twins = [self.root / name.replace("/clean/", "/noisy/") for name in means]
        if shots := [read_image(twin) for twin in twins if twin.exists()]:
            for pixels in map(plain_picture, paths):
                self._take(() if pixels is None else fits(pixels, shots))

    def _take(self, candidates: Iterable[Pixels]) -> None:
        for pixels in candidates:
            for target in self._claim("samples", digest_of(pixels)):
                if target.suffix == ".tif":  # Which may be signed.
                    tifffile.imwrite(stream := io.BytesIO(), pixels)
                    write_bytes(target, stream.getvalue())
                else:
                    write_picture(target, Picture(pixels))

    def _claim(self, kind: str, found: str) -> Iterator[Path]:
        for record in [each for each in self.missing if getattr(each, kind) == found]:
            make_folder((self.root / record.name).parent)
            yield self.root / record.name
            self.missing.remove(record)


def run(options: argparse.Namespace) -> None:
    root, records = options.data, read_records(options.hashes)
    ours = [record for record in records if record.set == options.set]
    if options.record:
        new = [record_of(root, path) for path in find_files(root / options.set)]
        return write_records(options.hashes, [*(r for r in records if r not in ours), *new])
    if not ours:
        known = sorted({record.set for record in records})
        raise JicdError(f"there is no set '{options.set}'. The sets are {', '.join(known)}.")

    layout = Layout(root, ours)
    for download in options.downloads:
        layout.fill([download] if download.is_file() else find_files(download))
    faults = [f"{root / record.name}: is missing." for record in layout.missing]
    faults += [f"{root / record.name}: is not the recorded picture." for record in layout.wrong]
    right = len(ours) - len(faults)
    if (root / options.set).is_dir():  # Evaluation and training take every picture of a folder.
        strays = set(find_files(root / options.set)) - {root / record.name for record in ours}
        faults += [f"{path}: is no part of the set." for path in sorted(strays)]
    print(*faults, f"{root / options.set}: {right} of {len(ours)} files are right.", sep="\n")
    if faults:
        sys.exit(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("set", help="such as kodak24")
    parser.add_argument("downloads", type=Path, nargs="*", help="unpacked folders, or files")
    parser.add_argument("--data", type=Path, default=os.environ.get("JICD_DATA"))
    parser.add_argument("--hashes", type=Path, default=HASHES)
    parser.add_argument("--record", action="store_true", help="write the hashes of a new set")
    options = parser.parse_args()
    if options.data is None:
        parser.error("set JICD_DATA, or give --data")
    try:
        run(options)
    except JicdError as error:
        sys.exit(f"lay_out_data: {error}")


if __name__ == "__main__":
    main()
