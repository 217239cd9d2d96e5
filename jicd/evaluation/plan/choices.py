"""What the user chose to run, and the values that are aimed at each curve.

A value can have a *scope*: the label of a curve, or the name of a stage. For each curve the
narrowest scope wins: its label, then a stage of it, then no scope at all.
"""

import math
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jicd.errors import JicdError, about, unknown
from jicd.evaluation.metrics import USUAL
from jicd.evaluation.plan.chains import Chains, Link
from jicd.evaluation.plan.steps import KNOBS


@dataclass(frozen=True)
class Choices:
    """The options of `jicd eval` that say what to run, as they were typed.

    From Python, `codec`, `anchor` and `metric` may hold objects too, and mappings from labels.
    """

    codec: tuple[str, ...] = ()
    anchor: str | None = None
    keep: str = "denoised"
    checkpoint: tuple[str, ...] = ()
    set: tuple[str, ...] = ()
    quality: tuple[str, ...] = ()
    bpp: tuple[str, ...] = ()
    noise_bpp: tuple[str, ...] = ()
    max_error: tuple[str, ...] = ()
    device: str = "cpu"
    tone_curve: bool = True
    metric: tuple[str, ...] = USUAL


def flags(value: Any) -> list[str]:
    """As they would be typed. A lone value stands for a list of one.

    >>> flags({"avif": [1, 2.5]}), flags(4)
    (['avif=1', 'avif=2.5'], ['4'])
    """
    if isinstance(value, Mapping):
        return [f"{key}={item}" for key, items in value.items() for item in flags(items)]
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [text for item in value for text in flags(item)]
    if callable(value):
        raise JicdError(
            f"expected a number or a path, not a {type(value).__name__}. Models go in `codecs`."
        )
    return [] if value is None else [str(value)]


class Scoped:
    """Hands each curve its values, and notices those that none has taken. No scope is ""."""

    def __init__(self, choices: Choices, chains: Chains, spare: Collection[str]):
        self._scopes = chains.scopes
        self._scopes[""] = [link for links in chains.links.values() for link in links]
        self._spare = spare
        self._values: dict[tuple[str, str], list[str]] = {}
        self._untaken: dict[tuple[str, str], str] = {}
        self._owner_of_checkpoint: str | None = None
        for option in ("checkpoint", *KNOBS):
            for text in getattr(choices, option):
                bare = "=" not in text or (option == "checkpoint" and os.path.exists(text))
                scope = "" if bare else self._scope_before("=", text) or text.partition("=")[0]
                value = text if bare else text[len(scope) + 1 :]
                self._add(option, scope, value, f"--{option.replace('_', '-')} {text}")
        for text in choices.set:
            scope = self._scope_before(".", text)
            name, equals, value = (part.strip() for part in text[len(scope) :].partition("="))
            rest, _, key = name.replace(" ", "").rpartition(".")
            scope += rest
            if not (key and equals):
                raise JicdError(f"cannot read --set '{text}'. Write it as [stage.]key=value.")
            if scope in self._scopes:
                known = dict.fromkeys(k for link in self._scopes[scope] for k in link.keys)
                with about(f"--set {text}"):
                    if key.replace("-", "_") not in known:
                        raise unknown("setting", key, known)
            self._add(f"set {key.replace('-', '_')}", scope, value, f"--set {text}")

    def _scope_before(self, mark: str, text: str) -> str:
        """A label from Python may hold the mark itself."""
        return max((s for s in self._scopes if text.startswith(s + mark)), key=len, default="")

    def _add(self, option: str, scope: str, value: str, typed: str) -> None:
        if scope in self._scopes:
            self._values.setdefault((option, scope), []).append(value)
            self._untaken[option, scope] = typed
        elif scope not in self._spare:
            with about(typed):
                raise unknown("stage or label", scope, filter(None, self._scopes))

    def _take(self, options: Sequence[str], *scopes: str) -> dict[str, list[str]]:
        """The values of those `options` that stand in the narrowest scope that has any."""
        narrowest = {}
        for scope in scopes:
            if given := [option for option in options if (option, scope) in self._values]:
                narrowest = {option: self._values[option, scope] for option in given}
            for option in given:
                self._untaken.pop((option, scope), None)
        return narrowest

    def settings(self, label: str, link: Link) -> dict[str, str]:
        taken = {key: self._take([f"set {key}"], "", link.name, label) for key in link.keys}
        return {key: values[f"set {key}"][-1] for key, values in taken.items() if values}

    def numbers(
        self, knobs: Sequence[str], label: str, stage: str, aimed_only: bool = False
    ) -> dict[str, Sequence[float]]:
        taken = self._take(knobs, *[""] * (not aimed_only), stage, label)
        return {knob: _numbers(knob, texts) for knob, texts in taken.items()}

    def checkpoints(self, label: str, stage: str, by_label: bool = True) -> list[str]:
        paths = self._take(["checkpoint"], "", stage, *[label] * by_label).get("checkpoint", [])
        if paths is self._values.get(("checkpoint", "")):
            if self._owner_of_checkpoint not in (None, stage):
                raise JicdError(
                    f"--checkpoint {paths[0]}: is it for {self._owner_of_checkpoint} or {stage}? "
                    f"Write it like --checkpoint {stage}=PATH."
                )
            self._owner_of_checkpoint = stage
        return [file for path in paths for file in _ladder(Path(os.path.expanduser(path)))]

    def check_all_taken(self) -> list[str]:
        """Qualities for all curves do no harm where none has any, and so they give only a note."""
        idle = self._untaken.pop(("quality", ""), None)
        for typed in self._untaken.values():
            raise JicdError(f"{typed}: no codec of this run has a use for it.")
        note = "the qualities were not used: each codec here has a fixed rate, or its own scale."
        return [note] if idle else []


def _ladder(path: Path) -> list[str]:
    """A checkpoint, or those in a folder. Workers may have another working folder."""
    files = [path]
    if path.is_dir():
        files = sorted(path.glob("*.safetensors")) or sorted(
            file for file in path.iterdir() if file.name.endswith((".pth", ".pth.tar", ".pt"))
        )
    if not files:
        raise JicdError(
            f"{path}: holds no .safetensors checkpoints, and no .pth, .pth.tar or .pt files. "
            "Make them with `jicd export`, or name each file with its own --checkpoint."
        )
    return [str(file.absolute() if file.exists() else file) for file in files]


def _numbers(knob: str, texts: list[str]) -> list[float]:
    numbers = []
    for text in ",".join(texts).split(","):
        try:
            number = int(text) if knob == "max_error" else float(text)
        except ValueError:
            number = math.nan
        if not 0 <= number < 65536 or (number == 0 and knob.endswith("bpp")):
            kind = "whole numbers" if knob == "max_error" else "positive numbers"
            raise JicdError(f"--{knob.replace('_', '-')} takes {kind}, not '{text}'.")
        numbers.append(number)
    return numbers
