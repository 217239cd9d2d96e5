"""CompressAI's own weights for `cheng2020`: a file of its training script, or its zoo."""

import contextlib
import io
import sys
import warnings
from collections.abc import Mapping
from typing import Any

import torch

from jicd.core.checkpoint import PYTORCH_MARKS, WAYS_OUT, Card, Checkpoint, read_checkpoint
from jicd.core.files import PathLike, read_bytes
from jicd.errors import JicdError, about
from jicd.paper.network import TABLE_BUFFERS, Cheng2020

# isort: split
# After the model, which imports CompressAI without its warnings.
from compressai.models.utils import remap_old_keys
from compressai.zoo.image import model_urls
from compressai.zoo.pretrained import load_pretrained

ZOO_URLS: Mapping[int, str] = model_urls["cheng2020-anchor"]["mse"]
"""By quality, from 1 to 6."""


def read(path: PathLike) -> Checkpoint:
    """Either kind of checkpoint. Of a PyTorch file, only tensors and plain values are read."""
    data = read_bytes(path)
    if not data.startswith(PYTORCH_MARKS):
        return read_checkpoint(path)
    with about(path):
        try:
            with warnings.catch_warnings(action="ignore"):
                saved = torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
        except Exception as error:  # PyTorch raises nearly any kind on a damaged file.
            raise JicdError(f"damaged, or holds more than tensors. {WAYS_OUT}") from error
        return _convert(saved)


def download(quality: int) -> Checkpoint:
    """From PyTorch's cache of downloads, or else from the network."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            saved = torch.hub.load_state_dict_from_url(
                ZOO_URLS[quality], map_location="cpu", progress=False, weights_only=True
            )
    except Exception as error:
        cause = str(getattr(error, "reason", error)).partition("\n")[0]
        raise JicdError(
            f"cheng2020 cannot fetch CompressAI's weights ({cause}). Pass --checkpoint."
        ) from error
    return _convert(saved)


def _convert(saved: Any) -> Checkpoint:
    """Stored tables may be stale or missing, so they are derived anew."""
    if isinstance(saved, dict) and "jicd" in saved:
        raise JicdError("a training checkpoint. Convert it with `jicd export`.")
    try:
        weights = load_pretrained(saved.get("state_dict", saved))
        weights = remap_old_keys("entropy_bottleneck", weights)
        width = len(weights["g_a.0.conv1.weight"])
        finite = all(weight.isfinite().all() for weight in weights.values())
    except (AttributeError, LookupError, TypeError) as error:
        raise JicdError(f"not the weights of CompressAI's Cheng2020Anchor. {WAYS_OUT}") from error
    if not finite:
        raise JicdError("some of its weights are not finite.")
    weights |= {name: torch.empty(0) for name in weights if name.endswith(TABLE_BUFFERS)}
    card = Card("cheng2020", "cheng2020", {"width": width})
    return Checkpoint(card, Cheng2020.from_checkpoint(Checkpoint(card, weights)).exported_weights())
