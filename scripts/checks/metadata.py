"""Judge what the commands keep of colour, range and metadata, by other projects' readers.

    python scripts/checks/metadata.py $JICD_DATA/cases

Each case goes through `jicd encode --keep exact` and `jicd decode`. exiftool, avifdec, djxl and
jxlinfo must be installed. Nothing here imports jicd. The status is 1 if any case fails.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import png
import tifffile
from PIL import Image, ImageOps

Verdict = tuple[bool, str]


def run(*command: str | Path) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def tags(path: Path, *names: str) -> list[object]:
    (found,) = json.loads(run("exiftool", "-json", "-n", path))
    return [found.get(name) for name in names]


def samples(path: Path) -> np.ndarray:
    """By pypng, after avifdec or djxl where the format is theirs."""
    with tempfile.TemporaryDirectory() as folder:
        if program := {".avif": "avifdec", ".jxl": "djxl"}.get(path.suffix):
            run(program, path, path := Path(folder, "decoded.png"))
        width, height, rows, _ = png.Reader(bytes=path.read_bytes()).read()
        return np.array(list(rows), int).reshape(height, width, -1)


class Trial:
    """One case, coded and decoded by the commands."""

    def __init__(self, source: Path, scratch: Path, said: list[str]):
        self.source, self._scratch = source, scratch
        self.notes = [line for line in said if f"{source}:" in line]

    def decoded(self, suffix: str = "") -> Path:
        target = self._scratch / f"{self.source.stem}{suffix or self.source.suffix}"
        if not target.exists():
            self.notes += jicd("decode", target.with_suffix(".jicd"), "-o", target)
        if not target.exists():
            raise FileNotFoundError(self.notes[0] if self.notes else target)
        return target

    def noted(self, words: str) -> bool:
        return any(words in line.rpartition(": ")[2] for line in self.notes)


def jicd(*arguments: str | Path) -> list[str]:
    command = [sys.executable, "-m", "jicd", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False).stderr.splitlines()


def same_tags(*names: str, suffix: str = "") -> Callable[[Trial], Verdict]:
    def judge(trial: Trial) -> Verdict:
        wanted, found = tags(trial.source, *names), tags(trial.decoded(suffix), *names)
        return (
            found == wanted and None not in wanted,
            f"exiftool: {dict(zip(names, found, strict=True))}",
        )

    return judge


def grey_icc_lossy(trial: Trial) -> Verdict:
    source = samples(trial.source.with_name("grey_icc_lossy_source.png"))
    psnr = 10 * np.log10(255**2 / np.mean((samples(trial.decoded()) - source) ** 2))
    return round(psnr) >= 37, f"djxl: {psnr:.1f} dB from its source"


def deep_to_png(trial: Trial) -> Verdict:
    ours, theirs = samples(trial.decoded(".png")), samples(trial.source)
    is_near = np.abs(ours - theirs).max() <= 64  # One step of its 10 bits
    return is_near and trial.noted("rescaled"), f"peak {ours.max()}, and {theirs.max()} by avifdec"


def dark16(trial: Trial) -> Verdict:
    bits = [
        int(re.findall(r"(\d+)-bit", run("jxlinfo", trial.decoded(".jxl")))[0]),
        int(str(tags(trial.decoded(".jp2"), "BitsPerComponent")[0])) + 1,
        int(str(tags(trial.decoded(".ppm"), "MaxVal")[0])).bit_length(),
    ]
    is_same = np.array_equal(samples(trial.decoded(".jxl")), samples(trial.source))
    return is_same and bits == [16] * 3, f"jxlinfo and exiftool: {bits} bits"


def hdr(trial: Trial) -> Verdict:
    pattern = r"(?:Primaries|Transfer Char\.|Bit Depth) *: (\d+)"
    wanted, found = (
        re.findall(pattern, run("avifdec", "-i", p)) for p in (trial.source, trial.decoded())
    )
    is_near = np.abs(samples(trial.decoded()) - samples(trial.source)).max() <= 64
    return is_near and found == wanted, f"avifdec: depth, primaries and transfer {found}"


def xmp_orientation(trial: Trial) -> Verdict:
    shown = ImageOps.exif_transpose(Image.open(trial.source))
    stored = Image.open(trial.decoded())
    is_upright = all(
        np.array_equal(image, shown) for image in (stored, ImageOps.exif_transpose(stored))
    )
    return is_upright, f"Pillow: {stored.size}, and {shown.size} for the input"


def gain_map(trial: Trial) -> Verdict:
    kept, back = (
        trial.decoded(".png").with_name("kept.jicd"),
        trial.decoded(".png").with_name("kept.jpg"),
    )
    jicd("encode", trial.source, "--keep", "original", "-o", kept)
    jicd("decode", kept, "-o", back)
    is_kept = back.exists() and back.read_bytes() == trial.source.read_bytes()
    is_noted = trial.noted("gain map")
    return is_kept and is_noted, f"a note: {is_noted}; the same bytes by --keep original: {is_kept}"


def premultiplied_over(trial: Trial) -> Verdict:
    is_same = np.array_equal(tifffile.imread(trial.decoded()), tifffile.imread(trial.source))
    is_marked = tags(trial.decoded(), "ExtraSamples") == [1]
    in_jxl = "premultiplied: 1" in run("jxlinfo", "-v", trial.decoded(".jxl"))
    return (
        is_same and is_marked and in_jxl,
        f"tifffile: the same: {is_same}; premultiplied: {is_marked}, in JPEG XL: {in_jxl}",
    )


def deep_alpha(trial: Trial) -> Verdict:
    """djxl would round alpha to the depth of the colours, unless it is asked for more."""
    paths = [trial.decoded().with_name(f"deep_alpha_{side}.png") for side in ("in", "out")]
    for source, target in zip((trial.source, trial.decoded()), paths, strict=True):
        run("djxl", "--bits_per_sample=16", source, target)
    error = np.abs(samples(paths[0]) - samples(paths[1])).max(axis=(0, 1))
    return error[3] == 0 and error.max() <= 1, f"djxl: largest errors {error} of 65535"


def dropped_profile(suffix: str) -> Callable[[Trial], Verdict]:
    def judge(trial: Trial) -> Verdict:
        is_same = np.array_equal(samples(trial.decoded(suffix)), samples(trial.source))
        is_noted = trial.noted("ICC profile")
        return is_same and is_noted, f"the same samples: {is_same}; a note: {is_noted}"

    return judge


def xmp_and_iptc(trial: Trial) -> Verdict:
    """The exact layer is never written as JPEG, so this goes to PNG, and the base layer to JPEG."""
    as_png, details = same_tags("Credit", "Rating", "By-line", suffix=".png")(trial)
    as_jpeg = trial.decoded(".png").with_name("base.jpg")
    jicd("decode", trial.decoded(".png").with_suffix(".jicd"), "--layer", "denoised", "-o", as_jpeg)
    names = ("Credit", "Rating", "By-line")
    return as_png and tags(as_jpeg, *names) == tags(trial.source, *names), details


CASES: dict[str, Callable[[Trial], Verdict]] = {
    "grey_icc_lossy.jxl": grey_icc_lossy,
    "deep_to_png.avif": deep_to_png,
    "dark16.png": dark16,
    "maxval.pgm": same_tags("MaxVal"),
    "gamma.png": same_tags("Gamma"),
    "cicp.png": same_tags("ColorPrimaries", "TransferCharacteristics"),
    "hdr.avif": hdr,
    "xmp.jpg": xmp_and_iptc,
    "dpi.png": same_tags("PixelsPerUnitX", "PixelsPerUnitY", "PixelUnits"),
    "text.png": same_tags("Copyright"),
    "xmp_orientation.png": xmp_orientation,
    "gain_map.jpg": gain_map,
    "premultiplied_over.tif": premultiplied_over,
    "deep_alpha.jxl": deep_alpha,
    "unreadable_icc.png": dropped_profile(".png"),
    "grey_rgb_icc.png": dropped_profile(".jxl"),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", type=Path)
    folder, failures = parser.parse_args().cases, 0
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as inputs:
        sources = {name: folder / name for name in CASES} | {"xmp.jpg": Path(inputs, "xmp.jpg")}
        run("exiftool", "-IPTC:By-line=Ada", "-o", sources["xmp.jpg"], folder / "xmp.jpg")
        said = jicd("encode", *sources.values(), "--keep", "exact", "-o", scratch)
        for name, judge in CASES.items():
            try:
                is_right, details = judge(Trial(sources[name], Path(scratch), said))
            except (OSError, subprocess.CalledProcessError) as error:
                is_right, details = False, str(error)
            failures += not is_right
            print(f"{'right' if is_right else 'WRONG':6}{name}: {details}", flush=True)
    print(f"{len(CASES) - failures} of {len(CASES)} right")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
