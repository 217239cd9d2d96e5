"""The networks, in floating point."""

import pkgutil
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jicd.errors import unknown
from jicd.settings import from_mapping

if TYPE_CHECKING:
    from torch import nn

ARCHITECTURES = {
    "compact": ("jicd.models.compact:Compact", "jicd.models.compact:CompactShape"),
    "paper": ("jicd.models.paper:Paper", "jicd.models.paper:PaperShape"),
    "cheng2020": ("jicd.models.paper:Cheng2020", "jicd.models.paper:Cheng2020Shape"),
}
"""Each network, and the dataclass of its widths and depths. A network keeps that as `.shape`."""


def build(architecture: str, shape: Mapping[str, Any] | None = None) -> "nn.Module":
    """An untrained network. `shape` holds what differs from its default widths and depths."""
    if architecture not in ARCHITECTURES:
        raise unknown("architecture", architecture, ARCHITECTURES)
    network, shape_type = map(pkgutil.resolve_name, ARCHITECTURES[architecture])
    built: nn.Module = network(from_mapping(shape_type, shape or {}))
    return built
