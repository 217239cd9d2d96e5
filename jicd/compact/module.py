"""The module that `jicd.load` gives for `compact`."""

import numbers
import struct
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from jicd.compact.base_coder import BaseCoder
from jicd.compact.codec import DEFAULT_NOISE_BPP, SEARCHED_QUALITIES
from jicd.compact.network import Compact
from jicd.compact.noise_coder import NoiseCoder
from jicd.compact.transforms import AnalysisTransform, SynthesisTransform, levels_of
from jicd.core.batches import clipped, count_layers
from jicd.core.codec import Layout
from jicd.core.container import QUALITY_UNIT
from jicd.core.learned import to_pixels, to_tensor
from jicd.core.loss import bits_per_pixel
from jicd.core.quality import DEFAULT
from jicd.errors import JicdError

Each = float | Sequence[float] | Tensor
"""One number for a whole batch, or one for each of its pictures."""

_LAYERS = ("denoised", "noisy")
_NOISE_BPPS = (0, 48)
_LOG_STEPS = (-19.0, 4.0)
_SEARCH_STEPS = 12
_RATE_SLACK = 0.02


class CompactModule(Compact):
    """`Compact`, with real bitstreams in CompressAI's manner.

    The integer networks are derived anew for each call, so they follow any change of the weights,
    and there is no `update()` to remember.
    """

    @property
    def g_a(self) -> nn.Module:
        """`g_a(x, quality)` is the latent `y`. It shares this module's weights."""
        return AnalysisTransform(self.base)

    @property
    def g_s(self) -> nn.Module:
        """`g_s(y_hat, state)` is `x_hat`, before it is cropped. It shares this module's weights."""
        return SynthesisTransform(self.base)

    def forward(
        self,
        x: Tensor,
        quality: Each = DEFAULT,
        keep: str | None = None,
        noise_bpp: Each | None = None,
    ) -> dict[str, Any]:
        """What coding would give and cost, with gradients.

        Args:
            x: Noisy pictures, (N, 3, H, W). They are clipped to 0–1.
            quality: From 1 to 8, for the batch or for each picture.
            keep: `noisy` adds the second layer, whose gradients stop short of the base.
            noise_bpp: The rate of that layer, and 2 by default. Evaluation mode searches for the
                step that meets it. Training mode takes the step that would suit white noise.

        Returns:
            The denoised `x_hat`; the encoder's `estimate` of it; the `likelihoods` of `y` and `z`;
            and the `latents` `y`, `y_hat`, `z`, `z_hat` and `state`. The second layer adds
            `x_hat_noisy`, and its own likelihoods and latents, whose names end in `_noisy`.
        """
        x, noisy = self.checked(x), _has_noise(keep, noise_bpp)
        level = levels_of(_each("quality", quality, x, SEARCHED_QUALITIES))
        forward_base = self.forward_base if self.training else _uncompiled(self.forward_base)
        coded = forward_base(x, level, self.training)
        if noisy:
            base, bpp = coded["x_hat"].detach().float().clamp(0, 1), _noise_bpps(noise_bpp, x)
            quantiser = _uncompiled(self._quantiser)(x, base, bpp)
            noise = _uncompiled(self.forward_noise)(x, base, *quantiser)
            coded["x_hat_noisy"] = noise["x_hat"]
            for part in ("likelihoods", "latents"):
                coded[part] |= {f"{name}_noisy": value for name, value in noise[part].items()}
        return coded

    @torch.no_grad()
    def _quantiser(self, x: Tensor, base: Tensor, bpp: Tensor) -> tuple[Tensor, Tensor | None]:
        """The last arguments of `forward_noise` that meet `bpp`.

        White noise takes about 2 bpp at a step of 1.4σ, and each further 3 bpp halve it.
        """
        sigma = (x - base).std(dim=(1, 2, 3)) + 0.1 / 255
        log_step = (torch.log2(1.4 * sigma) - (bpp - 2) / 3).clamp(*_LOG_STEPS)
        if self.training or x.is_meta:
            return log_step, None
        finer, coarser = (torch.full_like(bpp, end) for end in _LOG_STEPS)
        best, least = log_step, torch.full_like(bpp, torch.inf)
        for _ in range(_SEARCH_STEPS):
            rate = bits_per_pixel(self.forward_noise(x, base, log_step)["likelihoods"], x)
            miss = (rate - bpp).abs()
            best, least = torch.where(miss < least, log_step, best), least.minimum(miss)
            if (met := least <= _RATE_SLACK * bpp).all():
                return best, None
            finer = torch.where(rate > bpp, log_step, finer)
            coarser = torch.where(rate > bpp, coarser, log_step)
            # Newton's step, by a slope that falls from 3 bpp an octave as the rate nears zero.
            guess = log_step + (rate - bpp) / (1.5 * (rate + bpp)).clamp(0.01, 3)
            guess = torch.where((finer < guess) & (guess < coarser), guess, (finer + coarser) / 2)
            log_step = torch.where(met, best, guess)

        # The rate jumps past its target where a path leaves its run of zeros. Fill up as files do.
        in_gap = ~met & (finer > _LOG_STEPS[0]) & (coarser < _LOG_STEPS[1])
        log_step = torch.where(in_gap, coarser, best)
        best_share, low, high = torch.zeros_like(bpp), torch.zeros_like(bpp), in_gap.to(bpp)
        for _ in range(_SEARCH_STEPS):
            if (~in_gap | (least <= _RATE_SLACK * bpp)).all():
                break
            share = (low + high) / 2
            rate = bits_per_pixel(self.forward_noise(x, base, log_step, share)["likelihoods"], x)
            better = in_gap & ((rate - bpp).abs() < least)
            best, best_share = log_step.where(better, best), share.where(better, best_share)
            least = (rate - bpp).abs().where(better, least)
            low, high = low.where(rate > bpp, share), share.where(rate > bpp, high)
        return best, best_share

    @torch.no_grad()
    def compress(
        self,
        x: Tensor,
        quality: Each = DEFAULT,
        keep: str | None = None,
        noise_bpp: Each | None = None,
    ) -> dict[str, Any]:
        """Code a batch. The arguments are those of `forward`.

        Returns:
            The pictures' `shape`, and `strings`: a list of base payloads, a list of their
            qualities and, with `keep="noisy"`, a list of the second layer's payloads.
        """
        x, noisy = clipped(x).float(), _has_noise(keep, noise_bpp)
        if x.isnan().any():
            raise JicdError("x holds NaN, which cannot be coded.")
        coder, layout = BaseCoder(self), _layout(x.shape[2:])
        pictures = [to_pixels(picture[None], layout) for picture in x]
        qualities = _each("quality", quality, x, SEARCHED_QUALITIES).tolist()
        settings = [round(each * QUALITY_UNIT) for each in qualities]
        payloads = [
            coder.encode(coder.analyse(pixels, layout), setting / QUALITY_UNIT)
            for pixels, setting in zip(pictures, settings, strict=True)
        ]
        strings = [payloads, [struct.pack("<h", setting) for setting in settings]]
        if noisy:
            noise_coder = NoiseCoder(self)
            strings.append([])
            for index, bpp in enumerate(_noise_bpps(noise_bpp, x).tolist()):
                base = coder.decode(payloads[index], settings[index] / QUALITY_UNIT, layout)
                size = round(bpp * layout.pixels / 8)
                strings[2].append(noise_coder.encode(pictures[index], base, layout, size))
        return {"strings": strings, "shape": x.shape[2:]}

    @torch.no_grad()
    def decompress(
        self, strings: Sequence[Sequence[bytes]], shape: Sequence[int], keep: str | None = None
    ) -> dict[str, Any]:
        """The denoised `x_hat`, and `x_hat_noisy` if `strings` hold it and `keep` allows it."""
        if len(strings) not in (2, 3) or len({len(each) for each in strings}) != 1:
            raise JicdError("the strings must be the two or three lists that `compress` gave.")
        layers = count_layers(keep, _LAYERS, len(strings) - 1)
        if layers >= len(strings):
            raise JicdError("the strings hold no 'noisy' layer. Compress with keep='noisy'.")
        coder, layout = BaseCoder(self), _layout(shape)
        bases = [
            coder.decode(payload, struct.unpack("<h", setting)[0] / QUALITY_UNIT, layout)
            for payload, setting in zip(strings[0], strings[1], strict=True)
        ]
        decoded = {"x_hat": bases}
        if layers == 2:
            noise_coder = NoiseCoder(self)
            decoded["x_hat_noisy"] = [
                noise_coder.decode(payload, base, layout)
                for payload, base in zip(strings[2], bases, strict=True)
            ]
        return {
            name: torch.cat([to_tensor(each, layout, coder.device) for each in pictures])
            for name, pictures in decoded.items()
        }


def _uncompiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """The trellis runs in numba, which `torch.compile` must not trace into."""
    return torch.compiler.disable(function) if torch.compiler.is_compiling() else function


def _has_noise(keep: str | None, noise_bpp: Each | None) -> bool:
    noisy = count_layers(keep, _LAYERS, 1 if noise_bpp is None else 2) == 2
    if noise_bpp is not None and not noisy:
        raise JicdError("a noise bpp goes with keep='noisy'.")
    return noisy


def _noise_bpps(bpp: Each | None, x: Tensor) -> Tensor:
    return _each("noise bpp", DEFAULT_NOISE_BPP if bpp is None else bpp, x, _NOISE_BPPS)


def _each(name: str, given: Each, x: Tensor, limits: tuple[int, int]) -> Tensor:
    """(N,), beside `x`. Values on another device than the CPU are clamped and not waited for."""
    try:
        if isinstance(given, numbers.Real):
            values = torch.full((1,), float(given), dtype=torch.float32, device="cpu")
        else:
            values = torch.as_tensor(given, dtype=torch.float32).flatten()
    except (TypeError, ValueError, RuntimeError) as error:
        raise JicdError(f"the {name} must be a number, or one for each picture.") from error
    if len(values) not in (1, len(x)):
        raise JicdError(f"the {name} has {len(values)} values, for {len(x)} pictures.")
    within = values.clamp(*limits)
    if values.is_cpu and not torch.compiler.is_compiling() and not torch.equal(within, values):
        raise JicdError(f"the {name} is out of range: {given}.")
    return within.to(x.device, non_blocking=True).expand(len(x))


def _layout(size: Sequence[int]) -> Layout:
    return Layout(size[0], size[1], channels=3, depth=16, dtype="uint16")
