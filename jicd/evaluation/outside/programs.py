"""A codec that is a pair of commands."""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Literal

from jicd.core.codec import Codec, Coded, Layout, Options, Target
from jicd.core.files import PathLike, cause_of, read_bytes
from jicd.core.pixels import Pixels
from jicd.core.settings import from_mapping, read_yaml
from jicd.errors import JicdError, about, unknown
from jicd.evaluation.outside import exchange

_PLACEHOLDERS = ("input", "output", "quality", "width", "height", "depth")
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_SHELL_WORDS = {"|", "<", ">", ">>", "2>", "&&", "||", ";"}


@dataclass(frozen=True)
class Program:
    """A codec for `evaluate` that is two commands, which are run with no shell.

    Args:
        encode: Reads the picture `{input}` and writes the file `{output}`. It may also name
            `{quality}`, `{width}`, `{height}` and `{depth}`. A string, or a list of words.
        decode: Reads that file as `{input}` and writes the picture `{output}`.
        qualities: The points of its curve, on its own scale.
        suffix: That of its files, for programs that go by it.
        format: Of the pictures: `png`, `pnm`, or `yuv` (planar 4:4:4 of `{depth}` bits).
        lossless: Whether it may run with `keep="exact"`.
        version: Its results are cached only if this is given. Change it when the program does.
        timeout: The seconds that one command may take.

    Examples:
        >>> cjxl = Program("cjxl {input} {output} -d {quality}", "djxl {input} {output}",
        ...                qualities=[1, 2, 4, 8], suffix=".jxl")
    """

    encode: str | Sequence[str]
    decode: str | Sequence[str]
    _: KW_ONLY
    qualities: tuple[float, ...] | Sequence[float] | None = None
    suffix: str = ".bin"
    format: Literal["png", "pnm", "yuv"] = "png"
    lossless: bool = False
    version: str | None = None
    timeout: float | None = None

    def __post_init__(self) -> None:
        if self.format not in exchange.FORMATS:
            raise unknown("format", str(self.format), exchange.FORMATS)
        if not re.fullmatch(r"\.?[\w.]*", self.suffix):
            raise JicdError(f"the suffix must be like .jxl, not '{self.suffix}'.")
        for role in ("encode", "decode"):
            with about(role):
                _check(self.words(role), _PLACEHOLDERS)
        if self.qualities and not self.takes_quality:
            raise JicdError("it has qualities, but `encode` has no {quality}.")
        if "{quality}" in "".join(self.words("decode")):
            raise JicdError("decode: it cannot be told the {quality}, which is not in the rate.")

    @property
    def takes_quality(self) -> bool:
        return "{quality}" in "".join(self.words("encode"))

    def words(self, role: str) -> list[str]:
        command = getattr(self, role)
        if not isinstance(command, str):
            return [str(word) for word in command]
        command = command.replace("\xa0", " ")  # As it may be when copied from a web page.
        try:
            return shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        except ValueError as error:
            raise JicdError(f"cannot read the command: {str(error).lower()}.") from error


def _check(words: list[str], known: Sequence[str]) -> None:
    named = _PLACEHOLDER.findall(" ".join(words))
    for name in set(named) - set(known):
        raise unknown("placeholder", name, known)
    if not {"input", "output"} <= set(named):
        raise JicdError("the command must name {input} and {output}.")
    for word in _SHELL_WORDS.intersection(words):
        raise JicdError(f"'{word}' needs a shell, and none is used. Put the command in a script.")


def read_program(path: PathLike) -> Program:
    """From a YAML file whose keys are the arguments of `Program`."""
    values = read_yaml(path)
    with about(path):
        for role in ("encode", "decode"):
            if isinstance(command := values.get(role), list):
                if not all(isinstance(word, str | int | float) for word in command):
                    raise JicdError(f"{role}: in a list, put quotes around words like {{input}}.")
                values[role] = shlex.join(map(str, command))
            elif not isinstance(command, str):
                raise JicdError(f"it needs a line like `{role}: program {{input}} {{output}}`.")
        return from_mapping(Program, values)


def digest_of(program: Program) -> str:
    """Of its commands, their executables, and any other file that they name."""
    digest = hashlib.sha256(repr(program).encode())
    for role in ("encode", "decode"):
        executable, *words = program.words(role)
        named = (word.rpartition("=")[2] for word in words)
        for path in (_locate(executable), *filter(os.path.isfile, named)):
            digest.update(read_bytes(path))
    return digest.hexdigest()[:16]


def _locate(executable: str) -> str:
    if (found := shutil.which(os.path.expanduser(executable))) is None:
        raise JicdError(f"there is no program '{executable}'. Install it, or give its path.")
    return found


class ProgramCodec(Codec):
    """Each command gets a folder of its own, so nothing reaches the decoder but the file."""

    needs_scale = True

    def __init__(self, program: Program, options: Options):
        super().__init__(options)
        self._program, self._file = program, f"coded.{program.suffix.lstrip('.')}".rstrip(".")
        self.fixed_rate, self.lossless = not program.takes_quality, program.lossless
        self.qualities = None if program.qualities is None else tuple(program.qualities)
        for role in ("encode", "decode"):
            _locate(program.words(role)[0])

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        form = self._program.format
        picture, name = exchange.write(form, colour, layout), exchange.file_name(form, layout)
        return Coded(self._run("encode", picture, name, self._file, layout, target.quality))

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        form = self._program.format
        picture = self._run(
            "decode", coded.payload, self._file, exchange.file_name(form, layout), layout
        )
        with about("what `decode` wrote"):
            return exchange.read(form, picture, layout)

    def _run(
        self, role: str, data: bytes, given: str, made: str, layout: Layout, quality: float = 0
    ) -> bytes:
        with tempfile.TemporaryDirectory(prefix="jicd-") as folder:
            source, target = Path(folder, given), Path(folder, f"new-{made}")
            source.write_bytes(data)
            depth = exchange.depth_in(self._program.format, layout)
            values = source, target, f"{quality:g}", layout.width, layout.height, depth
            fill = dict(zip(_PLACEHOLDERS, map(str, values), strict=True))
            words = (_PLACEHOLDER.sub(lambda m: fill[m[1]], w) for w in self._program.words(role))
            executable, *arguments = words
            said = self._execute(executable, arguments)
            if not (target.is_file() and target.stat().st_size):
                raise JicdError(f"{executable} wrote nothing to its {{output}}{said}.")
            return target.read_bytes()

    def _execute(self, executable: str, arguments: list[str]) -> str:
        """The end of what it printed, ready to follow a message."""
        try:
            done = subprocess.run(
                [_locate(executable), *arguments],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=self._program.timeout,
            )
        except subprocess.TimeoutExpired as error:
            raise JicdError(f"{executable} took more than {error.timeout:g} s.") from error
        except OSError as error:
            raise JicdError(f"cannot run {executable}: {cause_of(error)}.") from error
        lines = (done.stderr.strip() or done.stdout.strip()).decode(errors="replace").splitlines()
        said = f": {' '.join(lines[-2:])[-300:].rstrip('.')}" if lines else ""
        if done.returncode:
            raise JicdError(f"{executable} ended with status {done.returncode}{said}.")
        return said
