"""Starting a wider or deeper `compact` from the weights of a smaller one."""

from collections.abc import Mapping

from torch import Tensor, nn

from jicd.compact.blocks import Block, Up


def grown(network: nn.Module, weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """A state dict with which `network` computes what `weights` did, and can learn more.

    New channels and blocks keep their random start, and nothing old reads them yet. Weights that
    do not fit are passed on as they are, so that loading refuses them.
    """
    state = {name: value.clone() for name, value in network.state_dict().items()}
    modules = dict(network.named_modules())
    for name, module in modules.items():
        if isinstance(module, Block) and f"{name}.out.weight" not in weights:
            state[f"{name}.out.weight"].zero_()
    for name, old in weights.items():
        new = state.get(name)
        if new is None or not _may_widen(name, old, new):
            state[name] = old
            continue
        # Each of an `Up`'s four sub-pixels has its own run of output channels.
        runs = 4 if isinstance(modules.get(name.rsplit(".", 2)[0]), Up) else 1
        old, new = old.unflatten(0, (runs, -1)), new.unflatten(0, (runs, -1))
        new[:, : old.shape[1]] = 0
        new[tuple(slice(length) for length in old.shape)] = old
    return state


def _may_widen(name: str, old: Tensor, new: Tensor) -> bool:
    """Elsewhere, channels are concatenated or split, and new ones would not come last."""
    free = any(part in name for part in (".merge.", ".correction.", ".g_a.down.", ".mix."))
    fits = old.ndim == new.ndim and all(a <= b for a, b in zip(old.shape, new.shape, strict=True))
    return free and fits
