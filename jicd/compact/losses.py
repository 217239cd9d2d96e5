"""The losses of the stages in which `compact` is trained."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn

from jicd.compact.base_layer import TRAINED_LEVELS
from jicd.compact.codebooks import NOISE
from jicd.compact.denoiser import MULTIPLE
from jicd.compact.noise_layer import TRAINED_LOG_STEPS
from jicd.core.loss import Example, Loss, Outcome, bits_per_pixel, psnr, squared_error
from jicd.core.network import mirror
from jicd.core.quality import DEFAULT_LAMBDA
from jicd.errors import JicdError


def _between(ends: tuple[float, float], draw: Tensor) -> Tensor:
    return ends[0] + (ends[1] - ends[0]) * draw


def _lagrangian(rate: Tensor, distortion: Tensor, level: Tensor) -> Tensor:
    return (rate + DEFAULT_LAMBDA * 2**level * distortion) * 2 ** (-level / 2)


def _given_clean(draw: Tensor, share: float) -> Tensor:
    return 89 * draw % 1 < share


def _check_share(clean_share: float) -> None:
    if not 0 <= clean_share <= 1:
        raise JicdError(f"clean_share must be from 0 to 1, not {clean_share}.")


def _coded(network: Any, x: Tensor, level: Tensor, trellis: bool) -> dict[str, Any]:
    """`x` through the codec, past the denoiser."""
    bands = network.base.g_a.denoiser.to_bands(mirror(x, MULTIPLE) - 0.5)
    dithered = network.training and not trellis
    coded: dict[str, Any] = network.forward_features(bands, x.shape[2:], level, dithered)
    return coded


def _check_stem(network: Any, loss: Loss) -> None:
    if not network.base.g_a.stem:
        name = type(loss).__name__
        raise JicdError(f"{name} needs a model.shape whose analysis_fine_depth is over 0.")


def _codec_parameters(network: Any) -> Iterator[nn.Parameter]:
    for name, parameter in network.base.named_parameters():
        if not name.startswith("g_a.denoiser."):
            yield parameter


class _CompactLoss(Loss):
    architecture = "compact"


class BaseLayerLoss(_CompactLoss):
    def __init__(self, side_weight: float = 0.5, trellis: bool = False):
        """(R + λ·D) / √λ for the base layer of `compact`, with a λ for each crop.

        Args:
            side_weight: The weight of the error of the encoder's own estimate, relative to D.
            trellis: Code as a file does: with the self-ensemble and the trellis, whose search
                runs on the CPU and would hold a GPU up, so this is for a short last stage.
        """
        self.side_weight, self.trellis = side_weight, trellis

    def __call__(self, network: Any, batch: Example) -> Outcome:
        level = _between(TRAINED_LEVELS, batch["draw"])
        coded = network.forward_base(batch["noisy"], level, network.training and not self.trellis)
        rate = bits_per_pixel(coded["likelihoods"], batch["noisy"])
        error = squared_error(coded["x_hat"], batch["clean"])
        side_error = squared_error(coded["estimate"], batch["clean"])

        distortion = error + self.side_weight * side_error if network.training else error
        figures = {"bpp": rate.mean(), "psnr": psnr(error), "estimate_psnr": psnr(side_error)}
        return Outcome(_lagrangian(rate, distortion, level).mean(), figures, [coded["x_hat"]])

    def trained(self, network: Any) -> Iterator[nn.Parameter]:
        yield from network.base.parameters()


class DenoiserLoss(_CompactLoss):
    def __init__(self, floor: float = 8.0, both_passes: bool = False):
        """log(MSE + floor) of each crop, for the denoiser of `compact` alone.

        The logarithm weighs crops as a mean of PSNRs does, so strong noise does not drown weak.

        Args:
            floor: About the error that coding adds, below which a better estimate gains little.
            both_passes: Judge the blend of two passes that the encoder uses, at twice the cost.
        """
        if not floor > 0:
            raise JicdError(f"floor must be positive, not {floor}.")
        self.floor, self.both_passes = floor, both_passes

    def __call__(self, network: Any, batch: Example) -> Outcome:
        denoiser, (height, width) = network.base.g_a.denoiser, batch["noisy"].shape[2:]
        run = denoiser.self_ensemble if self.both_passes else denoiser
        features = run(mirror(batch["noisy"], MULTIPLE))
        estimate = denoiser.estimate(features)[..., :height, :width]
        error = squared_error(estimate, batch["clean"])
        return Outcome((error + self.floor).log().mean(), {"psnr": psnr(error)}, [estimate])

    def trained(self, network: Any) -> Iterator[nn.Parameter]:
        yield from network.base.g_a.denoiser.parameters()


class TandemLoss(DenoiserLoss):
    def __init__(self, floor: float = 30.0, clean_share: float = 0.25, trellis: bool = True):
        """The loss of the denoiser, plus (R + λ·D) / √λ for the codec on the denoiser's estimates.

        No gradient passes from the codec to the denoiser, which learns faster from its own error.
        The codec aims halfway between the estimate and the clean crop. The clean crop alone
        would fill its gradient with detail that the noise has erased.

        Args:
            floor: As for `DenoiserLoss`.
            clean_share: The share of crops that the codec is given clean.
            trellis: Quantise as a file does. The search runs on the CPU, and would hold a GPU up.
        """
        super().__init__(floor)
        _check_share(clean_share)
        self.clean_share, self.trellis = clean_share, trellis

    def __call__(self, network: Any, batch: Example) -> Outcome:
        denoised, clean, draw = super().__call__(network, batch), batch["clean"], batch["draw"]
        given_clean = _given_clean(draw, self.clean_share).view(-1, 1, 1, 1)
        x = torch.where(given_clean, clean, denoised.pictures[0].detach().to(clean))
        level = _between(TRAINED_LEVELS, draw)
        coded = _coded(network, x, level, self.trellis)

        rate = bits_per_pixel(coded["likelihoods"], x)
        coding = _lagrangian(rate, squared_error(coded["x_hat"], (x + clean) / 2), level).mean()
        figures = {"bpp": rate.mean(), "psnr": psnr(squared_error(coded["x_hat"], clean))}
        figures["estimate_psnr"] = denoised.figures["psnr"]
        return Outcome(denoised.loss + coding, figures, [coded["x_hat"]])

    def trained(self, network: Any) -> Iterator[nn.Parameter]:
        _check_stem(network, self)
        yield from network.base.parameters()


class CodecLoss(_CompactLoss):
    _USUAL_COST = 2.0
    """Few photographs cost more. A page of text can, and its gradient is up to 30 times theirs."""

    def __init__(self, clean_share: float = 0.5, trellis: bool = True):
        """(R + λ·D) / √λ for the codec alone, on clean crops and the frozen denoiser's estimates.

        D is against the codec's own input, which keeps the denoiser's errors out of the gradient.
        Crops of an unusual cost are weighted down, so that one does not decide a whole step.

        Args:
            clean_share: The share of crops that the codec is given clean.
            trellis: As for `TandemLoss`.
        """
        _check_share(clean_share)
        self.clean_share, self.trellis = clean_share, trellis

    def __call__(self, network: Any, batch: Example) -> Outcome:
        x, denoiser = batch["clean"].clone(), network.base.g_a.denoiser
        if (denoised := ~_given_clean(batch["draw"], self.clean_share)).any():
            with torch.no_grad():
                estimate = denoiser.estimate(denoiser(mirror(batch["noisy"][denoised], MULTIPLE)))
            x[denoised] = estimate[..., : x.shape[2], : x.shape[3]].to(x)
        level = _between(TRAINED_LEVELS, batch["draw"])
        coded = _coded(network, x, level, self.trellis)

        rate, error = bits_per_pixel(coded["likelihoods"], x), squared_error(coded["x_hat"], x)
        cost = _lagrangian(rate, error, level)
        weight = (self._USUAL_COST / cost.detach()).clamp(max=1).square()
        figures = {"bpp": rate.mean(), "psnr": psnr(error)}
        return Outcome((weight * cost).mean(), figures, [coded["x_hat"]])

    def trained(self, network: Any) -> Iterator[nn.Parameter]:
        _check_stem(network, self)
        yield from _codec_parameters(network)


class NoiseLayerLoss(_CompactLoss):
    """R + λ·D for the enhancement layer of `compact`, on its frozen base.

    Each crop gets a step from ⅓ to 3 times its residual's standard deviation, which codes white
    noise in 8 to 0 bits a pixel, and the λ that the trellis works with at that step.
    """

    def __call__(self, network: Any, batch: Example) -> Outcome:
        noisy, draw = batch["noisy"], batch["draw"]
        with torch.no_grad():
            level = _between(TRAINED_LEVELS, 89 * draw % 1)
            base = network.forward_base(noisy, level, False)["x_hat"].clamp(0, 1)
            spread = (noisy - base).square().mean(dim=(1, 2, 3)).log2() / 2
            log_step = (spread + _between((-1.6, 1.5), draw)).clamp(*TRAINED_LOG_STEPS)
        coded = network.forward_noise(noisy, base, log_step)
        rate = bits_per_pixel(coded["likelihoods"], noisy)
        error = squared_error(coded["x_hat"], noisy)
        weight = 3 / NOISE.error_per_bit / (255 * 2**log_step) ** 2
        figures = {"bpp": rate.mean(), "psnr": psnr(error)}
        return Outcome((rate + weight * error).mean(), figures, [base, coded["x_hat"]])

    def trained(self, network: Any) -> Iterator[nn.Parameter]:
        yield from network.noise.parameters()
