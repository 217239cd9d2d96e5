"""The losses of `paper` and of its anchor, each at one λ."""

from typing import Any, Literal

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


class Cheng2020Loss(Loss):
    architecture = "cheng2020"

    def __init__(self, lmbda: float, metric: Literal["mse", "ms-ssim"] = "mse"):
        """R + λ·D between the input and its reconstruction.

        Args:
            lmbda: λ. Higher values give higher rates.
            metric: D is the MSE on the 0–255 scale, or 1 − MS-SSIM, as in CompressAI.
        """
        if not lmbda > 0:
            raise JicdError(f"lmbda must be positive, not {lmbda}.")
        self.lmbda, self.distortion = lmbda, squared_error if metric == "mse" else dissimilarity

    def __call__(self, network: Any, batch: Example) -> Outcome:
        coded = network(batch["noisy"])
        rate = bits_per_pixel(coded["likelihoods"], batch["noisy"]).mean()
        error = squared_error(coded["x_hat"], batch["noisy"])
        loss = self._lagrangian(network, rate, self.distortion(coded["x_hat"], batch["noisy"]))
        return Outcome(loss, {"bpp": rate, "psnr": psnr(error)}, [coded["x_hat"]])

    def _lagrangian(self, network: Any, rate: Tensor, distortion: Tensor) -> Tensor:
        """R + λ·D (Ranjbar Alvar et al. 2022, eq. 9), and the gradient of the auxiliary loss.

        That loss moves only the quantiles of z's prior, which nothing else moves. So it needs no
        optimiser of its own, and its value is kept out of the curves.
        """
        auxiliary: Tensor = _AUXILIARY_WEIGHT * network.aux_loss()
        return rate + self.lmbda * distortion.mean() + (auxiliary - auxiliary.detach())


class PaperLoss(Cheng2020Loss):
    architecture = "paper"

    def __init__(
        self, lmbda: float, noisy_weight: float = 0.05, metric: Literal["mse", "ms-ssim"] = "mse"
    ):
        """Equations 9 to 11 of Ranjbar Alvar et al. (2022).

        Args:
            lmbda: λ. Higher values give higher rates.
            noisy_weight: w, the share of the distortion that is the noisy picture's.
            metric: D is the MSE on the 0–255 scale, or 1 − MS-SSIM, as in CompressAI.
        """
        super().__init__(lmbda, metric)
        if not 0 <= noisy_weight <= 1:
            raise JicdError(f"noisy_weight must be from 0 to 1, not {noisy_weight}.")
        self.noisy_weight = noisy_weight

    def __call__(self, network: Any, batch: Example) -> Outcome:
        clean, noisy, w = batch["clean"], batch["noisy"], self.noisy_weight
        coded = network(noisy)
        likelihoods = coded["likelihoods"]
        rate = bits_per_pixel(likelihoods, noisy).mean()  # Eq. 10.
        denoised, renoised = (coded["x_hat"], clean), (coded["x_hat_noisy"], noisy)
        distortion = (1 - w) * self.distortion(*denoised) + w * self.distortion(
            *renoised
        )  # Eq. 11.

        figures = {
            "bpp": bits_per_pixel({part: likelihoods[part] for part in "yz"}, noisy).mean(),
            "psnr": psnr(squared_error(*denoised)),
            "noisy_bpp": rate,
            "noisy_psnr": psnr(squared_error(*renoised)),
        }
        pictures = [coded["x_hat_noisy"], coded["x_hat"]]
        return Outcome(self._lagrangian(network, rate, distortion), figures, pictures)
