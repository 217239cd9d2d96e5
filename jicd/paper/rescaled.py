"""`paper` and `cheng2020` in the coordinates in which they train fastest.

The networks see a picture that is centred on mid-grey, and a latent whose channels are of like
size. A learned gain for each channel takes that latent to quantisation steps. Both fold into the
convolutions, and training runs the folded weights. So it computes what its export will, at the
zero-padded borders too.
"""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from jicd.core.network import Network
from jicd.paper.network import Cheng2020

CENTRE = 0.5


class Rescaled(Network):
    def __init__(self, network: Cheng2020):
        """`network` holds the weights before folding, and computes nothing of use by itself."""
        super().__init__()
        self.unfolded, self.shape = network, network.shape
        self.log_gain = nn.Parameter(torch.zeros(network.shape.latent_width))

    def forward(self, x: Tensor, **options: bool) -> Any:
        folded = _fold(dict(self.unfolded.named_parameters()), self.log_gain.exp(), CENTRE)
        return torch.func.functional_call(self.unfolded, folded, x, options, tie_weights=False)

    def aux_loss(self) -> Tensor:
        return self.unfolded.aux_loss()

    @torch.no_grad()
    def start_from(self, weights: Mapping[str, Tensor]) -> None:
        """Take plain weights, with the gains that give the latent's filters a norm of 1 or less."""
        self.unfolded.start_from(weights)
        parameters = dict(self.unfolded.named_parameters())
        gain = parameters["g_a.6.weight"].flatten(1).norm(dim=1).clamp(min=1)
        for name, value in _fold(parameters, 1 / gain, -CENTRE).items():
            parameters[name].copy_(value)
        self.log_gain.copy_(gain.log())

    @torch.no_grad()
    def refine(self, factor: float, layers: int) -> None:
        """Divide the quantisation steps of the first `layers` by `factor`."""
        self.log_gain[: self.unfolded.layers()[:layers][-1].channels.stop] += math.log(factor)


def plain_weights(state: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The state of the plain architecture, from that of a `Rescaled`."""
    weights = {name.removeprefix("unfolded."): value for name, value in state.items()}
    gain = weights.pop("log_gain").exp()
    return weights | _fold(weights, gain, CENTRE)


def _fold(weights: Mapping[str, Tensor], gain: Tensor, centre: float) -> dict[str, Tensor]:
    """The weights that change when `centre` is taken off the picture and the latent gets `gain`."""
    folded: dict[str, Tensor] = {}

    def scale(conv: str, inputs: Tensor | None = None, outputs: Tensor | None = None) -> None:
        factor = gain.new_ones(1, 1)
        if outputs is not None:
            factor, folded[f"{conv}.bias"] = outputs[:, None], weights[f"{conv}.bias"] * outputs
        if inputs is not None:
            factor = factor / inputs
        folded[f"{conv}.weight"] = weights[f"{conv}.weight"] * factor[..., None, None]

    for conv in ("g_a.0.conv1", "g_a.0.skip"):
        response = weights[f"{conv}.weight"].sum(dim=(1, 2, 3))
        folded[f"{conv}.bias"] = weights[f"{conv}.bias"] - centre * response
    scale("g_a.6", outputs=gain)
    scale("h_a.0", inputs=gain)

    stop = 0
    for suffix in ("", "_noisy") if "g_s_noisy.0.conv1.bias" in weights else ("",):
        start, stop = stop, stop + weights[f"context_prediction{suffix}.weight"].shape[1]
        scale(f"context_prediction{suffix}", inputs=gain[start:stop])
        scale(f"entropy_parameters{suffix}.4", outputs=gain[start:stop].repeat(2))
        # The first block's shortcut may have no weights, so the gain stays on until the second.
        g_s = f"g_s{suffix}"
        scale(f"{g_s}.0.conv1", inputs=gain[:stop])
        scale(f"{g_s}.0.conv2", outputs=gain)
        if f"{g_s}.0.skip.bias" in weights:
            scale(f"{g_s}.0.skip", gain[:stop], gain)
        scale(f"{g_s}.1.subpel_conv.0", inputs=gain)
        scale(f"{g_s}.1.upsample.0", inputs=gain)
        folded[f"{g_s}.7.0.bias"] = weights[f"{g_s}.7.0.bias"] + centre
    return folded
