"""The base layer of `compact`, from pixels to bytes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from jicd.compact import base_decoder, fallback, patterns
from jicd.compact.accelerated import Accelerated
from jicd.compact.base_decoder import BaseDecoder, Latent
from jicd.compact.base_layer import Analysis
from jicd.compact.config import STRIDE, latent_size
from jicd.compact.decoders import base_decoder_of
from jicd.compact.denoiser import MULTIPLE
from jicd.compact.fallback import Cells
from jicd.compact.network import Compact
from jicd.compact.shrinkage import BANDS
from jicd.core.codec import Coded, Layout
from jicd.core.learned import as_array, to_tensor
from jicd.core.network import full_precision, mirror
from jicd.core.pixels import Pixels
from jicd.core.quality import level_of
from jicd.core.region import Window
from jicd.entropy.tiles import join_streams, map_tiles, scaled, tiles

ANALYSIS_TILE, ANALYSIS_MARGIN = 96, 6
"""In positions of the latent. The margins keep the tiles from showing."""
TINY, CORRECTIONS = 4, 8
"""A latent of at most `TINY` positions is all corners, where the transforms miss by many levels."""

Choice = Callable[[Callable[[float], bytes]], Coded]


class _Attempt(NamedTuple):
    analysed: Tensor
    coded: Coded
    decoded: Pixels
    wrong: Cells


class BaseCoder:
    def __init__(self, network: Compact, decoder: BaseDecoder | None = None):
        """The `decoder` is derived from the network's weights, unless it is at hand."""
        self.networks, self.device = Accelerated(network.base), network.base.log_step.device
        self.decoder = decoder or base_decoder_of(network)
        self.decode = self.decoder.decode

    def analyse(
        self,
        colour: Pixels,
        layout: Layout,
        denoise: Sequence[float] = (1,),
        earlier: tuple[Tensor, Cells] | None = None,
    ) -> Tensor:
        """The part of encoding that does not depend on the quality, which is most of its work.

        `denoise` is the share of the noise to remove, at even steps from black to white.
        `earlier` is its result for another picture, and the cells in which that one differs.
        """

        def part(window: Window) -> Tensor:
            if earlier and not earlier[1][window].any():
                return earlier[0][..., *window]
            x = to_tensor(colour[scaled(window, STRIDE)], layout, self.device)
            return g_a.reduce(_features(g_a, mirror(x, MULTIPLE), denoise), x.shape[2], x.shape[3])

        g_a, size = self.networks.of(layout.pixels).g_a, latent_size(layout.height, layout.width)
        with full_precision(self.device):
            return map_tiles(part, *size, ANALYSIS_TILE, ANALYSIS_MARGIN)

    def encode(self, analysed: Tensor, quality: float, joined: Latent | None = None) -> bytes:
        """`joined` takes what a decoder's synthesis will read."""
        (height, width), jobs = analysed.shape[2:], []
        network = self.networks.of(height * width * STRIDE**2)
        with full_precision(self.device):
            rate = network.rate(analysed.new_tensor([level_of(quality)]))
            for tile in tiles(height, width, base_decoder.CODING_TILE, network.g_a.reach):
                y = network.g_a(analysed[..., *tile.outer], rate)[..., *tile.crop]
                jobs.append((tile.inner, as_array(network.side(y, rate)), as_array(y)))

        def write(job: tuple[Window, Latent, Latent]) -> bytes:
            stream, decoded = self.decoder.write_tile(*job[1:], quality)
            if joined is not None:
                joined[job[0]] = decoded
            return stream

        return join_streams(self.decoder.map(write, jobs))

    def encode_checked(
        self,
        colour: Pixels,
        layout: Layout,
        denoise: Sequence[float],
        choose: Choice,
        repairs: bool,
    ) -> tuple[Coded, Pixels]:
        """The layer and its pixels. Where those hold what `colour` does not, a blur is coded.

        `choose` is given a function from a quality to a payload, and returns the layer to keep.
        If it `repairs`, fine patterns are stored beside the latent, and a tiny latent is corrected.
        """

        def attempt(meant: Pixels, analysed: Tensor) -> _Attempt:
            if repairs and analysed.shape[2] * analysed.shape[3] <= TINY:
                analysed = self._corrected(analysed, layout, choose)
            coded, decoded = self._chosen(analysed, layout, choose)
            wrong = fallback.wrong_cells(decoded, meant, layout, coded.quality)
            return _Attempt(analysed, coded, decoded, wrong)

        patterned = patterns.pattern_cells(colour, None, layout) if repairs else None
        meant = colour if patterned is None else patterns.blurred(colour, patterned, layout)
        best = last = attempt(meant, self.analyse(meant, layout, denoise))
        for reach, contrast in fallback.ATTEMPTS:
            if not last.wrong.any():
                break
            softer, near = fallback.softened(meant, layout, last.wrong, reach, contrast)
            if not np.array_equal(softer, meant):
                meant = softer
                last = attempt(meant, self.analyse(meant, layout, denoise, (last.analysed, near)))
                best = min(best, last, key=lambda each: int(each.wrong.sum()))
        if patterned is not None:
            erased = patterns.cells_to_repair(colour, best.decoded, patterned, layout)
            if erased.any():
                best = self._repaired(best, colour, erased, layout, choose)
        return replace(best.coded, notes=fallback.notes_on(best.wrong)), best.decoded

    def _corrected(self, wanted: Tensor, layout: Layout, choose: Choice) -> Tensor:
        """What to code so that the analysis of the decoded picture comes nearest to `wanted`."""
        analysed, tried = wanted, []
        for _ in range(CORRECTIONS + 1):
            miss = wanted - self.analyse(self._chosen(analysed, layout, choose)[1], layout, (0,))
            tried.append((float(miss.norm()), analysed))
            analysed = analysed + miss
        return min(tried, key=lambda each: each[0])[1]

    def _repaired(
        self, before: _Attempt, colour: Pixels, erased: Cells, layout: Layout, choose: Choice
    ) -> _Attempt:
        def encode(quality: float) -> bytes:
            coded, decoded = before.coded, before.decoded
            if quality != coded.quality:
                coded, decoded = self._chosen(
                    before.analysed, layout, lambda encode: Coded(encode(quality), quality)
                )
            return patterns.attach(coded.payload, colour, decoded, erased, layout, quality)

        coded = choose(encode)
        decoded = patterns.decode(self.decoder, coded, layout, layout.whole)
        wrong = before.wrong & fallback.wrong_cells(decoded, colour, layout, coded.quality)
        return _Attempt(before.analysed, coded, decoded, wrong)

    def _chosen(self, analysed: Tensor, layout: Layout, choose: Choice) -> tuple[Coded, Pixels]:
        joined, tried = np.empty((*analysed.shape[2:], analysed.shape[1]), np.float32), []

        def encode(quality: float) -> bytes:
            tried.append(quality)
            return self.encode(analysed, quality, joined)

        coded = choose(encode)
        if coded.quality != tried[-1]:
            return coded, self.decode(coded.payload, coded.quality, layout)
        return coded, self.decoder.pixels(joined, layout, layout.whole)


def _features(g_a: Analysis, x: Tensor, denoise: Sequence[float]) -> Tensor:
    """The denoiser's features, with the share 1 − `denoise` of the noise put back."""
    denoiser = g_a.denoiser
    if not any(denoise) and g_a.stem:  # Which reads nothing but the picture.
        bands: Tensor = denoiser.to_bands(x - 0.5)
        return bands
    features = denoiser.forward_guarded(x)
    if min(denoise) < 1:
        estimate = denoiser.estimate(features)
        tones = (estimate.nan_to_num().clamp(0, 1) * (len(denoise) - 1)).round().long()
        features[:, :BANDS] = denoiser.to_bands(
            x.lerp(estimate, x.new_tensor(denoise)[tones]) - 0.5
        )
    return features
