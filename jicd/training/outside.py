"""Training the user's own network, which need only have CompressAI's `forward`."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from jicd import registry
from jicd.core import plugins
from jicd.core.loss import Example, Outcome, bits_per_pixel, psnr, squared_error
from jicd.errors import JicdError
from jicd.paper.losses import LagrangianLoss, Metric
from jicd.paper.network import TABLE_BUFFERS


def build(architecture: str, arguments: Mapping[str, Any]) -> nn.Module:
    """This imports `architecture`, so the name must be the user's, and never a checkpoint's."""
    kind = registry.user_network_type(architecture)
    with plugins.blamed(architecture):
        network = kind(**arguments)
        if not isinstance(network, nn.Module):
            raise JicdError(f"it must be an nn.Module, not {type(network).__name__}.")
    return network


def without_tables(weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Training makes CompressAI's tables stale, and its `update()` fills only empty ones."""
    return {
        name: value.new_empty(0) if name.endswith(TABLE_BUFFERS) else value
        for name, value in weights.items()
    }


def start_from(network: nn.Module, weights: Mapping[str, Tensor]) -> None:
    own = {key: value for key, value in network.state_dict().items() if key.endswith(TABLE_BUFFERS)}
    try:
        nn.Module.load_state_dict(network, {**weights, **own})
    except RuntimeError as error:
        detail = " ".join(str(error).split()[5:25])
        raise JicdError(f"the weights do not fit the network: {detail}…") from error


class RateDistortionLoss(LagrangianLoss):
    def __init__(self, lmbda: float, metric: Metric = "mse"):
        """R + λ·D between the clean picture and what any network decodes from the noisy one.

        Args:
            lmbda: λ. Higher values give higher rates.
            metric: D is the MSE on the 0–255 scale, or 1 − MS-SSIM, as in CompressAI.
        """
        super().__init__(lmbda, metric)

    def __call__(self, network: Any, batch: Example) -> Outcome:
        noisy, clean = batch["noisy"], batch["clean"]
        with plugins.blamed(f"{type(network).__name__}.forward"):
            x_hat, likelihoods = _checked(network(noisy), noisy)
        rate = bits_per_pixel(likelihoods, noisy).sum() / len(noisy)
        loss = self._lagrangian(network, rate, self.distortion(x_hat, clean))
        return Outcome(loss, {"bpp": rate, "psnr": psnr(squared_error(x_hat, clean))}, [x_hat])


def _checked(coded: object, x: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
    """The picture, and each part of the likelihoods as if the whole batch were one picture."""
    if not isinstance(coded, Mapping) or not isinstance(coded.get("x_hat"), Tensor):
        raise JicdError("it must return a dict with the tensor 'x_hat', as CompressAI's models do.")
    x_hat, likelihoods = coded["x_hat"], coded.get("likelihoods")
    parts = list(likelihoods.values()) if isinstance(likelihoods, Mapping) else []
    if not parts or not all(torch.is_tensor(part) for part in parts):
        raise JicdError("its 'likelihoods' must be a dict of tensors.")
    if x_hat.shape != x.shape:
        raise JicdError(
            f"it returned the shape {tuple(x_hat.shape)} for {tuple(x.shape)}. Most models need a "
            "data.crop and a data.validation_crop that are multiples of 64."
        )
    return x_hat, {str(index): part.reshape(1, 1, 1, -1) for index, part in enumerate(parts)}
