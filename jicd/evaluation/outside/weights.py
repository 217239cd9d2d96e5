"""The weights of others' networks: from a file, or from CompressAI's zoo."""

import contextlib
import copy
import io
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import safetensors.torch
import torch
from torch import Tensor, nn

from jicd.core import plugins
from jicd.core.checkpoint import PYTORCH_MARKS, read_checkpoint
from jicd.core.files import read_bytes
from jicd.errors import JicdError, about

ZOO = (
    "bmshj2018-factorized",
    "bmshj2018-factorized-relu",
    "bmshj2018-hyperprior",
    "mbt2018-mean",
    "mbt2018",
    "cheng2020-anchor",
    "cheng2020-attn",
)


def load(maker: Any, path: str, arguments: Mapping[str, Any]) -> nn.Module:
    """A network with this file's weights. `maker` is its class, a function, or a network to copy.

    The name of the architecture in a checkpoint is never looked at, and so never imported.
    """
    weights, shape = _read(path)
    if isinstance(maker, nn.Module):
        network = copy.deepcopy(maker)
    elif shape or arguments or not _infers_its_shape(maker):
        network = maker(**{**shape, **arguments})
    else:
        with about(path), _fitting():
            return maker.from_state_dict(_zoo().load_pretrained(weights))
    if not isinstance(network, nn.Module):
        raise JicdError(f"it takes no checkpoint: a {type(network).__name__} is no nn.Module.")
    with about(path), _fitting():
        network.load_state_dict(weights)
    return network


def _infers_its_shape(maker: Any) -> bool:
    """A subclass inherits `from_state_dict`, which calls it as if it took its parent's widths."""
    return hasattr(maker, "from_state_dict") and (
        "from_state_dict" in vars(maker) or plugins.required(maker) > 0 or _is_compressais(maker)
    )


def _is_compressais(maker: Any) -> bool:
    return str(getattr(maker, "__module__", "")).startswith("compressai.")


@contextlib.contextmanager
def _fitting() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, KeyError) as error:
        detail = " ".join(str(error).split()[:30])
        raise JicdError(
            f"the weights do not fit the network: {detail}… Give its arguments with --set, or for "
            "checkpoints of several widths give its class a `from_state_dict`."
        ) from error


def _read(path: str) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """The weights, and the arguments of the network if `jicd export` wrote them down."""
    data = read_bytes(path)
    if b'"jicd"' in data[: 8 + int.from_bytes(data[:8], "little")] and data[8:9] == b"{":
        checkpoint = read_checkpoint(path)
        return dict(checkpoint.weights), checkpoint.card.shape
    with about(path):
        try:
            if not data.startswith(PYTORCH_MARKS):
                return safetensors.torch.load(data), {}
            with warnings.catch_warnings(action="ignore"):
                saved = torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
            weights = dict(saved.get("state_dict", saved))
        except Exception as error:  # PyTorch raises nearly any kind on a damaged file.
            raise JicdError(
                "damaged, or holds more than tensors. Save its state_dict()."
            ) from error
        if "jicd" in saved:
            raise JicdError("a training checkpoint. Convert it with `jicd export`.")
    return {str(name).removeprefix("module."): value for name, value in weights.items()}, {}


def _zoo() -> Any:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # From its dependencies.
        from compressai.zoo import image
    return image


def zoo_class(name: str) -> Any:
    return _zoo().model_architectures[name]


def zoo_qualities(name: str) -> tuple[int, ...]:
    return tuple(_zoo().cfgs[name])


def zoo_model(name: str, quality: float, metric: str = "mse") -> nn.Module:
    """From PyTorch's cache of downloads, or else from the network."""
    if not (urls := _zoo().model_urls[name].get(metric)):
        raise JicdError(f"CompressAI has no weights of it for the metric '{metric}'.")
    if quality not in urls:
        raise JicdError(f"it has the qualities {min(urls)} to {max(urls)}, and not {quality:g}.")
    try:
        with contextlib.redirect_stdout(sys.stderr):
            saved = torch.hub.load_state_dict_from_url(
                urls[quality], map_location="cpu", progress=False, weights_only=True
            )
    except Exception as error:  # A damaged download raises nearly any kind.
        cause = str(getattr(error, "reason", error)).partition("\n")[0]
        raise JicdError(
            f"cannot fetch CompressAI's weights ({cause}). Put {urls[quality]} in "
            f"{torch.hub.get_dir()}/checkpoints, or pass --checkpoint."
        ) from error
    network: nn.Module = zoo_class(name).from_state_dict(_zoo().load_pretrained(saved))
    return network
