"""SOAP (Vyas et al. 2024), with fewer operations for the weights of convolutions."""

from typing import Any

import torch
from pytorch_optimizer import SOAP
from torch import Tensor


class Soap(SOAP):
    """The library's steps and state. The library rotates a kernel along each of its four axes in
    turn, with a copy each time, even where the axis has size 1.
    """

    def project(
        self,
        grad: Tensor,
        state: Any,
        merge_dims: bool = False,
        max_precondition_dim: int = 10000,
        project_type: str = "forward",
    ) -> Tensor:
        if not _is_kernel(grad, merge_dims, max_precondition_dim):
            return super().project(grad, state, merge_dims, max_precondition_dim, project_type)
        outputs, inputs, rows, columns = (
            basis if project_type == "forward" else basis.T for basis in state["Q"]
        )
        taps = _taps(grad)
        taps = (outputs.T @ taps.flatten(1)).view_as(taps) @ inputs
        if taps.shape[1] > 1:
            taps = torch.kron(rows.T.contiguous(), columns.T.contiguous()) @ taps
        return taps.unflatten(1, grad.shape[2:]).permute(0, 3, 1, 2)

    def update_pre_conditioner(
        self,
        grad: Tensor,
        state: Any,
        step: int,
        max_precondition_dim: int = 10000,
        precondition_1d: bool = False,
        merge_dims: bool = False,
    ) -> None:
        if state["Q"] is None or not _is_kernel(grad, merge_dims, max_precondition_dim):
            return super().update_pre_conditioner(
                grad, state, step, max_precondition_dim, precondition_1d, merge_dims
            )
        taps, beta = _taps(grad), state["shampoo_beta"]
        outputs, inputs, rows, columns = state["GG"]
        for moment, factor in ((outputs, taps.flatten(1)), (inputs, taps.flatten(0, 1).T)):
            moment.addmm_(factor, factor.T, beta=beta, alpha=1 - beta)
        if taps.shape[1] > 1:
            by_tap = taps.transpose(0, 1).flatten(1)
            pairs = (by_tap @ by_tap.T).view(*grad.shape[2:], *grad.shape[2:])
            rows.lerp_(torch.einsum("acbc->ab", pairs), 1 - beta)
            columns.lerp_(torch.einsum("cacb->ab", pairs), 1 - beta)
        if step > 0 and step % state["precondition_frequency"] == 0:
            state["Q"] = self.get_orthogonal_matrix_qr(state, max_precondition_dim, merge_dims)


def _is_kernel(grad: Tensor, merge_dims: bool, longest: int) -> bool:
    return grad.ndim == 4 and not merge_dims and max(grad.shape) <= longest


def _taps(kernel: Tensor) -> Tensor:
    """(outputs, taps, inputs), which is a view of a channels-last kernel."""
    return kernel.permute(0, 2, 3, 1).flatten(1, 2).contiguous()
