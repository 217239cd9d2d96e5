"""What the user chose to run: chains of stages, and the values that are aimed at each.

A value can have a *scope*: the label of a curve, or the name of a stage. For each curve the
narrowest scope wins: its label, then a stage of it, then no scope at all.
"""

import dataclasses
import itertools
import math
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from jicd import registry
from jicd.errors import JicdError, about, unknown
from jicd.evaluation.plan.steps import KNOBS


@dataclass(frozen=True)
class Choices:
    """The options of `jicd eval` that say what to run, as they were typed."""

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


def parse_chains(choices: Choices) -> tuple[dict[str, list[str]], str | None]:
    """The stages of each curve, by its label, and the label of the anchor."""
    chains: dict[str, list[str]] = {}

    def add(text: str) -> str:
        label, stages = _chain(text)
        if chains.setdefault(label, stages) != stages:
            raise JicdError(f"the label '{label}' is given to two chains.")
        return label

    for text in choices.codec:
        for part in text.split(","):
            add(part)
    if not chains:
        raise JicdError("name at least one --codec.")
    if choices.anchor is None or choices.anchor in chains:
        return chains, choices.anchor
    return chains, add(choices.anchor)


def codecs_in(stages: Sequence[str]) -> list[str]:
    return [name for name in stages if name in registry.entries("codec")]


def _chain(text: str) -> tuple[str, list[str]]:
    """`ffdnet+avif`, or `label=ffdnet+avif`."""
    label, _, chain = (part.strip() for part in text.rpartition("="))
    stages = [name.strip().lower() for name in chain.split("+")]
    known = registry.entries("codec", "restorer")
    for name in stages:
        if name not in known:
            raise unknown("codec or restorer", name, known)
    if len(codecs_in(stages)) > 1:
        raise JicdError(f"'{chain}' has more than one codec, and so no single rate.")
    if label in known.keys() & registry.REGISTRY or not re.fullmatch(
        r"([a-z][a-z0-9_-]{0,63})?", label
    ):
        raise JicdError(f"'{label}' cannot be a label. Use a new name of a-z, 0-9, _ and -.")
    return label or "+".join(stages), stages


class Scoped:
    """Hands each curve its values, and notices those that none has taken. No scope is ""."""

    def __init__(self, choices: Choices, chains: dict[str, list[str]], spare: Collection[str]):
        self._scopes = {"": list(itertools.chain(*chains.values()))} | chains
        self._scopes |= {stage: [stage] for stage in self._scopes[""]}
        self._spare = spare
        self._values: dict[tuple[str, str], list[str]] = {}
        self._untaken: dict[tuple[str, str], str] = {}
        self._owner_of_checkpoint: str | None = None
        for option in ("checkpoint", *KNOBS):
            for text in getattr(choices, option):
                bare = "=" not in text or (option == "checkpoint" and os.path.exists(text))
                scope, value = ("", text) if bare else text.split("=", 1)
                self._add(option, scope, value, f"--{option.replace('_', '-')} {text}")
        for text in choices.set:
            name, equals, value = (part.strip() for part in text.partition("="))
            scope, _, key = name.replace(" ", "").rpartition(".")
            if not (key and equals):
                raise JicdError(f"cannot read --set '{text}'. Write it as [stage.]key=value.")
            if scope in self._scopes:
                known = dict.fromkeys(k for stage in self._scopes[scope] for k in keys_of(stage))
                with about(f"--set {text}"):
                    if key.replace("-", "_") not in known:
                        raise unknown("setting", key, known)
            self._add(f"set {key.replace('-', '_')}", scope, value, f"--set {text}")

    def _add(self, option: str, scope: str, value: str, typed: str) -> None:
        if scope in self._scopes:
            self._values.setdefault((option, scope), []).append(value)
            self._untaken[option, scope] = typed
        elif scope not in self._spare:
            with about(typed):
                raise unknown("stage or label", scope, filter(None, self._scopes))

    def _take(self, options: Sequence[str], label: str, stage: str) -> dict[str, list[str]]:
        """The values of those `options` that stand in the narrowest scope that has any."""
        narrowest = {}
        for scope in ("", stage, label):
            if given := [option for option in options if (option, scope) in self._values]:
                narrowest = {option: self._values[option, scope] for option in given}
            for option in given:
                self._untaken.pop((option, scope), None)
        return narrowest

    def settings(self, label: str, stage: str) -> dict[str, str]:
        taken = {key: self._take([f"set {key}"], label, stage) for key in keys_of(stage)}
        return {key: values[f"set {key}"][-1] for key, values in taken.items() if values}

    def numbers(self, knobs: Sequence[str], label: str, stage: str) -> dict[str, Sequence[float]]:
        taken = self._take(knobs, label, stage)
        return {knob: _numbers(knob, texts) for knob, texts in taken.items()}

    def checkpoints(self, label: str, stage: str) -> list[str]:
        paths = self._take(["checkpoint"], label, stage).get("checkpoint", [])
        if paths is self._values.get(("checkpoint", "")):
            if self._owner_of_checkpoint not in (None, stage):
                raise JicdError(
                    f"--checkpoint {paths[0]}: is it for {self._owner_of_checkpoint} or {stage}? "
                    f"Write it like --checkpoint {stage}=PATH."
                )
            self._owner_of_checkpoint = stage
        return [file for path in paths for file in _ladder(Path(os.path.expanduser(path)))]

    def check_all_taken(self) -> None:
        for typed in self._untaken.values():
            raise JicdError(f"{typed}: no codec of this run has a use for it.")


def keys_of(stage: str) -> list[str]:
    """The keys of `--set` that a codec or a restorer has."""
    return [field.name for field in dataclasses.fields(registry.stage_type(stage).Settings)]


def _ladder(path: Path) -> list[str]:
    """A checkpoint, or those in a folder. Workers may have another working folder."""
    files = sorted(path.glob("*.safetensors")) if path.is_dir() else [path]
    if not files:
        raise JicdError(f"{path}: holds no .safetensors checkpoints. Make them with `jicd export`.")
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
