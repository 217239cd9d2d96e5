"""The losses of `paper` and of its anchor, each at one λ."""

import math
from typing import Any, Literal

import torch
from torch import Tensor

from jicd.core.loss import (
    Example,
    Loss,
    Outcome,
    bits_per_pixel,
    dissimilarity,
    psnr,
    squared_error,
)
from jicd.errors import JicdError

_AUXILIARY_WEIGHT = 1e-4
"""Adam and SOAP undo any scale, and one this small stays out of the clipped gradient norm."""
_MS_SSIM_LAMBDAS = 1300
"""About the ratio of CompressAI's λ for MS-SSIM to its λ for the MSE, at each quality."""

Metric = Literal["mse", "ms-ssim"]


class LagrangianLoss(Loss):
    """R + λ·D at one λ, with what CompressAI's entropy models need beside it."""

    def __init__(self, lmbda: float, metric: Metric):
        if not 0 < lmbda < math.inf:
            raise JicdError(f"lmbda must be positive, not {lmbda}.")
        self.lmbda, self.distortion = lmbda, squared_error if metric == "mse" else dissimilarity
        self.metric = metric
        self.mse_lmbda = lmbda if metric == "mse" else lmbda / _MS_SSIM_LAMBDAS

    def _lagrangian(self, network: Any, rate: Tensor, distortion: Tensor) -> Tensor:
        """R + λ·D (Ranjbar Alvar et al. 2022, eq. 9), and the gradient of the auxiliary loss.

        That loss moves only the quantiles of z's prior, which nothing else moves. So it needs no
        optimiser of its own, and its value is kept out of the curves.
        """
        found = network.aux_loss() if hasattr(network, "aux_loss") else 0.0
        auxiliary = _AUXILIARY_WEIGHT * torch.as_tensor(found)
        return rate + self.lmbda * distortion.mean() + (auxiliary - auxiliary.detach())


class Cheng2020Loss(LagrangianLoss):
    architecture = "cheng2020"

    def __init__(self, lmbda: float, metric: Metric = "mse", rounded: bool = False):
        """R + λ·D between the input and its reconstruction.

        Args:
            lmbda: λ. Higher values give higher rates.
            metric: D is the MSE on the 0–255 scale, or 1 − MS-SSIM, as in CompressAI.
            rounded: Decode from a latent that is rounded as in a file, not from one with noise.
        """
        super().__init__(lmbda, metric)
        self.options = {"rounded": True} if rounded else {}

    def __call__(self, network: Any, batch: Example) -> Outcome:
        coded = network(batch["noisy"], **self.options)
        rate = bits_per_pixel(coded["likelihoods"], batch["noisy"]).mean()
        error = squared_error(coded["x_hat"], batch["noisy"])
        loss = self._lagrangian(network, rate, self.distortion(coded["x_hat"], batch["noisy"]))
        return Outcome(loss, {"bpp": rate, "psnr": psnr(error)}, [coded["x_hat"]])


class PaperLoss(Cheng2020Loss):
    architecture = "paper"

    def __init__(
        self,
        lmbda: float,
        noisy_weight: float = 0.05,
        metric: Metric = "mse",
        rounded: bool = False,
        noisy_lmbda: float | None = None,
    ):
        """Equations 9 to 11 of Ranjbar Alvar et al. (2022).

        Args:
            lmbda: λ. Higher values give higher rates.
            noisy_weight: w, the share of the distortion that is the noisy picture's.
            metric: D is the MSE on the 0–255 scale, or 1 − MS-SSIM, as in CompressAI.
            rounded: Decode from a latent that is rounded as in a file, not from one with noise.
            noisy_lmbda: The λ at which the enhancement latent trades its own bits for the noisy
                picture's error. The paper's is w·λ, at which a low rate leaves that latent empty.
        """
        super().__init__(lmbda, metric, rounded)
        if not 0 <= noisy_weight <= 1:
            raise JicdError(f"noisy_weight must be from 0 to 1, not {noisy_weight}.")
        if noisy_lmbda is not None and not 0 < noisy_lmbda < math.inf:
            raise JicdError(f"noisy_lmbda must be positive, not {noisy_lmbda}.")
        self.noisy_weight = noisy_weight
        self.noisy_rate_weight = noisy_weight * lmbda / noisy_lmbda if noisy_lmbda else 1.0

    def __call__(self, network: Any, batch: Example) -> Outcome:
        clean, noisy, w = batch["clean"], batch["noisy"], self.noisy_weight
        coded = network(noisy, **self.options)
        likelihoods = coded["likelihoods"]
        base_rate = bits_per_pixel({part: likelihoods[part] for part in "yz"}, noisy).mean()
        noisy_rate = bits_per_pixel({"y": likelihoods["y_noisy"]}, noisy).mean()
        rate = base_rate + self.noisy_rate_weight * noisy_rate  # Eq. 10, if that weight is 1.
        denoised, renoised = (coded["x_hat"], clean), (coded["x_hat_noisy"], noisy)
        errors = self.distortion(*denoised), self.distortion(*renoised)
        distortion = (1 - w) * errors[0] + w * errors[1]  # Eq. 11.

        figures = {
            "bpp": base_rate,
            "psnr": psnr(squared_error(*denoised)),
            "noisy_bpp": base_rate + noisy_rate,
            "noisy_psnr": psnr(squared_error(*renoised)),
        }
        pictures = [coded["x_hat_noisy"], coded["x_hat"]]
        return Outcome(self._lagrangian(network, rate, distortion), figures, pictures)
