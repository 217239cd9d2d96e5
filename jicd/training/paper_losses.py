"""The losses of `paper` and of its anchor, each at one λ."""

from typing import Any

from torch import Tensor

from jicd.errors import JicdError
from jicd.training.crops import Example
from jicd.training.losses import Loss, Outcome, bits_per_pixel, psnr, squared_error

_AUXILIARY_WEIGHT = 1e-4
"""Adam and SOAP undo any scale, and one this small stays out of the clipped gradient norm."""


class Cheng2020Loss(Loss):
    architecture = "cheng2020"

    def __init__(self, lmbda: float):
        """R + λ·MSE between the input and its reconstruction.

        Args:
            lmbda: λ. Higher values give higher rates.
        """
        if not lmbda > 0:
            raise JicdError(f"lmbda must be positive, not {lmbda}.")
        self.lmbda = lmbda

    def __call__(self, network: Any, batch: Example) -> Outcome:
        coded = network(batch["noisy"])
        rate = bits_per_pixel(coded["likelihoods"], batch["noisy"]).mean()
        error = squared_error(coded["x_hat"], batch["noisy"])
        loss = self._lagrangian(network, rate, error)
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

    def __init__(self, lmbda: float, noisy_weight: float = 0.05):
        """Equations 9 to 11 of Ranjbar Alvar et al. (2022).

        Args:
            lmbda: λ. Higher values give higher rates.
            noisy_weight: w, the share of the distortion that is the noisy picture's.
        """
        super().__init__(lmbda)
        if not 0 <= noisy_weight <= 1:
            raise JicdError(f"noisy_weight must be from 0 to 1, not {noisy_weight}.")
        self.noisy_weight = noisy_weight

    def __call__(self, network: Any, batch: Example) -> Outcome:
        clean, noisy, w = batch["clean"], batch["noisy"], self.noisy_weight
        coded = network(noisy)
        likelihoods = coded["likelihoods"]
        rate = bits_per_pixel(likelihoods, noisy).mean()  # Eq. 10.
        error = squared_error(coded["x_hat"], clean)
        noisy_error = squared_error(coded["x_hat_noisy"], noisy)
        distortion = (1 - w) * error + w * noisy_error  # Eq. 11.

        figures = {
            "bpp": bits_per_pixel({part: likelihoods[part] for part in "yz"}, noisy).mean(),
            "psnr": psnr(error),
            "noisy_bpp": rate,
            "noisy_psnr": psnr(noisy_error),
        }
        pictures = [coded["x_hat_noisy"], coded["x_hat"]]
        return Outcome(self._lagrangian(network, rate, distortion), figures, pictures)
