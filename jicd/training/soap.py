"""SOAP (Vyas et al. 2024), with one operation for all the weights of a shape."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import torch
from pytorch_optimizer import SOAP
from torch import Tensor

_CACHED_VALUES = 2**16
"""On a CPU, a stack stays small enough for a core's cache."""


class Soap(SOAP):
    """The library's steps and state, under its default options.

    The library rotates each weight along each axis in turn, with a copy each time, and a GPU
    would wait for so many small operations. Here, weights of one shape are stacked, the taps of
    a kernel are one axis, and axes of size 1 are left alone.
    """

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            self.init_group(group)
            group["step"] += 1
            alike = defaultdict(list)
            for weight in group["params"]:
                if weight.grad is not None and group["step"] > 1:  # The first only finds bases.
                    alike[weight.shape, weight.dtype, weight.device].append(weight)
            for weights in alike.values():
                count = len(weights)
                if weights[0].is_cpu:
                    count = max(_CACHED_VALUES // weights[0].numel(), 1)
                for first in range(0, len(weights), count):
                    self._update(weights[first : first + count], group)
        return loss

    def _update(self, weights: list[Any], group: dict[str, Any]) -> None:
        states, step = [self.state[weight] for weight in weights], group["step"] - 1
        (beta1, beta2), shape = group["betas"], weights[0].shape
        gradient = _stacked([weight.grad for weight in weights])
        mean = _stacked([state["exp_avg"] for state in states]).lerp_(gradient, 1 - beta1)
        square = _stacked([state["exp_avg_sq"] for state in states])

        bases = _bases(states, shape)
        square.lerp_(_rotated(gradient, bases).square(), 1 - beta2)
        change = _rotated(mean, bases) / square.sqrt().add_(group["eps"])
        change = _rotated(change, [basis if basis is None else basis.mT for basis in bases])
        rate = group["lr"] * math.sqrt(1 - beta2**step) / (1 - beta1**step)
        torch._foreach_add_(weights, _unstacked(change, shape), alpha=-rate)
        if group["weight_decay"]:
            torch._foreach_mul_(weights, 1 - group["weight_decay"] * group["lr"])

        for name, moments in (("exp_avg", mean), ("exp_avg_sq", square)):
            for state, moment in zip(states, _unstacked(moments, shape), strict=True):
                state[name] = moment
        for axis, products in _products(gradient, shape, bases).items():
            averages = [state["GG"][axis] for state in states]
            torch._foreach_lerp_(averages, products.unbind(), 1 - states[0]["shampoo_beta"])
        if step % states[0]["precondition_frequency"] == 0:
            for state in states:
                state["Q"] = self.get_orthogonal_matrix_qr(state, group["max_precondition_dim"])


def _stacked(tensors: Sequence[Tensor]) -> Tensor:
    """Kernels become (n, outputs, taps, inputs), which is their channels-last order."""
    if is_kernel := tensors[0].ndim == 4:
        tensors = [kernel.permute(0, 2, 3, 1) for kernel in tensors]
    stack = torch.stack(list(tensors)) if len(tensors) > 1 else tensors[0][None].contiguous()
    return stack.flatten(2, 3) if is_kernel else stack


def _unstacked(stack: Tensor, shape: torch.Size) -> tuple[Tensor, ...]:
    if len(shape) == 4:
        stack = stack.unflatten(2, shape[2:]).permute(0, 1, 4, 2, 3)
    return stack.unbind()


def _bases(states: list[Any], shape: torch.Size) -> list[Tensor | None]:
    """The eigenvectors for each axis of the stack, or None where it is not rotated."""

    def along(axis: int) -> Tensor:
        return torch.stack([state["Q"][axis] for state in states])

    def of(axis: int) -> Tensor | None:
        return along(axis) if len(states[0]["Q"][axis]) > 1 else None

    if len(shape) != 4:
        return [of(axis) for axis in range(len(shape))]
    if (taps := shape[2] * shape[3]) == 1:
        return [of(0), None, of(1)]
    both = along(2)[:, :, None, :, None] * along(3)[:, None, :, None, :]  # Kronecker's product.
    return [of(0), both.reshape(-1, taps, taps), of(1)]


def _rotated(stack: Tensor, bases: list[Tensor | None]) -> Tensor:
    """Each axis stays in its place, so no product needs a copy."""
    x = stack
    for axis, basis in enumerate(bases, 1):
        if basis is None:
            continue
        if axis == len(bases):
            x = x.reshape(len(stack), -1, stack.shape[axis]) @ basis
        else:
            after = math.prod(stack.shape[axis + 1 :])
            x = basis.mT[:, None] @ x.reshape(len(stack), -1, stack.shape[axis], after)
    return x.reshape(stack.shape)


def _products(stack: Tensor, shape: torch.Size, bases: list[Tensor | None]) -> dict[int, Tensor]:
    """Each gradient times itself, summed over all axes but one, by that axis of the weight."""
    products = {}
    for axis, basis in enumerate(bases):
        if basis is not None:
            rows = stack.movedim(axis + 1, 1).reshape(len(stack), basis.shape[1], -1)
            products[axis] = torch.bmm(rows, rows.mT)
    if len(shape) != 4:
        return products
    by_axis = {ours: products[axis] for axis, ours in ((0, 0), (2, 1)) if axis in products}
    if 1 in products:
        pairs = products[1].view(-1, *shape[2:], *shape[2:])
        by_axis[2] = pairs.diagonal(dim1=2, dim2=4).sum(dim=-1)
        by_axis[3] = pairs.diagonal(dim1=1, dim2=3).sum(dim=-1)
    return by_axis
