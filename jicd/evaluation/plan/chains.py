"""What each curve is: a chain of stages, or a curve that was published."""

import dataclasses
import itertools
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jicd import registry, zoo
from jicd.core import plugins
from jicd.core.checkpoint import Checkpoint
from jicd.core.network import Network
from jicd.errors import JicdError, about, unknown
from jicd.evaluation.comparison import CurveLike
from jicd.evaluation.outside.models import is_model
from jicd.evaluation.outside.plugin import Plugin, find_plugin, known_names, ladder

CURVE_SUFFIXES = (".json", ".csv", ".tsv", ".txt", ".dat")


@dataclass(frozen=True)
class Link:
    """A stage of a chain, before it has its options: the registry's, or else a plug-in."""

    name: str
    plugin: Plugin | None = field(default=None, compare=False)
    weights: tuple[Checkpoint, ...] = field(default=(), compare=False)
    """Of modules from `jicd.load`, which the registry's codec runs to make real `.jicd` files."""

    @property
    def is_codec(self) -> bool:
        return self.plugin.is_codec if self.plugin else self.name in registry.entries("codec")

    @property
    def keys(self) -> list[str]:
        return self.plugin.keys if self.plugin else keys_of(self.name)

    @property
    def takes_checkpoint(self) -> bool:
        return not self.weights and (self.plugin or registry.entries()[self.name]).takes_checkpoint


def keys_of(stage: str) -> list[str]:
    """The keys of `--set` that a codec or a restorer of the registry has."""
    return [each.name for each in dataclasses.fields(registry.stage_type(stage).Settings)]


@dataclass
class Chains:
    """The curves of a run, by their labels."""

    links: dict[str, list[Link]] = field(default_factory=dict)
    published: dict[str, CurveLike] = field(default_factory=dict)
    anchor: str | None = None

    def __contains__(self, label: object) -> bool:
        return isinstance(label, str) and (label in self.links or label in self.published)

    @property
    def scopes(self) -> dict[str, list[Link]]:
        """The stages that a value reaches, for each label and each stage's name."""
        stages = itertools.chain(*self.links.values())
        return {link.name: [link] for link in stages} | self.links

    def add(self, given: Any, label: str | None = None) -> str:
        """Without a label, it gets one from its own name."""
        if label is None and isinstance(given, str):
            label, given = _split_label(given)
        if _is_published(given):
            is_path = isinstance(given, str | os.PathLike)
            label = label or (Path(given).stem if is_path else "published")
            same = label not in self or (is_path and str(self.published.get(label)) == str(given))
            self.published[label] = given
        else:
            links = list(_links(given))
            name = "+".join(link.name for link in links)
            if sum(link.is_codec for link in links) > 1:
                raise JicdError(f"'{name}' has more than one codec, and so no single rate.")
            label = label or (Path(name).stem if os.path.isfile(name) else name)
            is_text = isinstance(given, str)
            same = label not in self or (is_text and self.links.get(label) == links)
            self.links[label] = links
        if not same:
            raise JicdError(f"the label '{label}' is given to two chains. Give each its own.")
        return label


def parse_chains(codecs: Any, anchor: Any = None) -> Chains:
    """`codecs` is a list of what `--codec` takes and of objects, or a mapping of labels to such."""
    chains = Chains()
    if isinstance(codecs, Mapping):
        for label, given in codecs.items():
            if not (isinstance(label, str) and label.strip()):
                raise JicdError(f"a curve's label must be text, not {label!r}.")
            with about(label):
                chains.add(given, label)
    else:
        for given in codecs if isinstance(codecs, list | tuple) else [codecs]:
            is_list = isinstance(given, str) and not os.path.isfile(given.rpartition("=")[2])
            for part in given.split(",") if is_list else [given]:
                chains.add(part)
    if not (chains.links or chains.published):
        raise JicdError("name at least one --codec.")
    chains.anchor = anchor if anchor is None or anchor in chains else chains.add(anchor)
    if not chains.links:
        raise JicdError("there is nothing to measure. `jicd plot` compares published curves.")
    return chains


def _split_label(text: str) -> tuple[str | None, str]:
    """`ffdnet+avif`, or `label=ffdnet+avif`."""
    if "=" not in text or os.path.isfile(text):
        return None, text.strip()
    label, _, chain = (part.strip() for part in text.partition("="))
    if label in registry.REGISTRY or not re.fullmatch(r"([a-z][a-z0-9_-]{0,63})?", label):
        raise JicdError(f"'{label}' cannot be a label. Use a new name of a-z, 0-9, _ and -.")
    return label or None, chain


def _is_published(given: Any) -> bool:
    """The path of a curve, or `(rates, qualities)`."""
    if isinstance(given, str | os.PathLike):
        return str(given).lower().endswith(CURVE_SUFFIXES) and not plugins.is_reference(str(given))
    if not (isinstance(given, list | tuple) and len(given) == 2):
        return False
    columns = (each for each in given if hasattr(each, "__len__") and not callable(each))
    return sum(all(isinstance(x, int | float | np.number) for x in c) for c in columns) == 2


def _links(given: Any) -> Iterator[Link]:
    """A list is a chain, in which models that stand side by side are the points of one curve."""
    if isinstance(given, str | os.PathLike):
        text = os.fspath(given)
        for name in [text] if os.path.isfile(text) else text.split("+"):
            yield _named(name.strip())
    elif isinstance(given, list | tuple):
        if not given:
            raise JicdError("its list is empty.")
        for are_models, group in itertools.groupby(given, is_model):
            items = list(group)
            if are_models and len(items) > 1:
                yield _link(ladder(items, plugins.name_of(items[0])))
            else:
                yield from itertools.chain.from_iterable(map(_links, items))
    else:
        yield _link(Plugin(plugins.name_of(given), given))


def _link(plugin: Plugin) -> Link:
    models = plugin.thing if isinstance(plugin.thing, list) else [plugin.thing]
    kinds = {type(model) for model in models}
    if len(kinds) == 1 and isinstance(models[0], Network) and kinds.pop().__module__[:5] == "jicd.":
        weights = tuple(map(zoo.checkpoint_of, models))
        return Link(weights[0].card.architecture, weights=weights)
    return Link(plugin.name, plugin)


def _named(name: str) -> Link:
    known = registry.entries("codec", "restorer")
    if name.lower() in known:
        return Link(name.lower())
    if plugin := find_plugin(name):
        return _link(plugin)
    raise unknown("codec or restorer", name.lower(), [*known, *known_names()])
