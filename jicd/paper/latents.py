"""The latents of `paper` and `cheng2020`, to payloads and back. docs/paper.md gives the layout."""

import zlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from jicd.core.fields import Reader
from jicd.entropy.integer import integer_twin, on_grid
from jicd.entropy.symbols import (
    TABLES,
    SymbolReader,
    SymbolWriter,
    Table,
    gaussian_table,
    table_of,
    table_scale,
)
from jicd.entropy.tiles import Tile, join_streams, split_streams, tiles
from jicd.errors import JicdError
from jicd.paper.network import LATENT_STRIDE, SIDE_STRIDE, Cheng2020
from jicd.paper.wavefront import Wavefront

TILE = 32
"""The side of a tile in positions of z, which is 2,048 pixels. Decoders take any up to this."""
_SIDE = SIDE_STRIDE // LATENT_STRIDE
_LARGEST = 2**30
_CHECK_BYTES = 4
_Tables = Callable[[int], Table]


def scale_boundaries() -> Tensor:
    """Halfway between the scales of neighbouring Gaussian tables, on the grid of activations."""
    scales = torch.from_numpy(np.array([table_scale(index) for index in range(TABLES)]))
    return on_grid((scales[1:] + scales[:-1]) / 2)


def _side_tables(prior: nn.Module) -> list[Table]:
    """The stored tables of CompressAI's `EntropyBottleneck`, each padded to be centred on zero."""
    cdfs, offsets, lengths = (
        getattr(prior, name).cpu().numpy().astype(np.int64)
        for name in ("quantized_cdf", "offset", "cdf_length")
    )
    unfit = JicdError("its tables are missing or damaged. Make it anew with `jicd export`.")
    if cdfs.ndim != 2 or not offsets.shape == lengths.shape == cdfs.shape[:1] == (prior.channels,):
        raise unfit
    tables = []
    for cdf, offset, length in zip(cdfs, offsets, lengths, strict=True):
        frequencies, below, above = np.diff(cdf[:length]), -offset, length - 3 + offset
        if min(below, above) < 0 or length > len(cdf) or frequencies.min() < 1:
            raise unfit
        reach = max(below, above)
        centred = np.pad(frequencies[:-1], (reach - below, reach - above))
        tables.append(table_of(np.append(centred, frequencies[-1]).astype(np.float64)))
    return tables


class _Writer:
    """A stream opens with a CRC of its symbols, so a decoder that strays cannot go unseen."""

    def __init__(self) -> None:
        self.coder, self.check = SymbolWriter(), 0

    def write(self, offsets: Tensor, indices: Tensor, tables: _Tables = gaussian_table) -> Tensor:
        symbols = offsets.round().nan_to_num_().clamp_(-_LARGEST, _LARGEST)
        self.coder.write(flat := _flat(symbols), _flat(indices), tables)
        self.check = zlib.crc32(flat.astype("<i4").tobytes(), self.check)
        return symbols

    def to_bytes(self) -> bytes:
        return self.check.to_bytes(_CHECK_BYTES, "little") + self.coder.to_bytes()


class _Reader:
    def __init__(self, stream: bytes):
        self.expected = int.from_bytes(stream[:_CHECK_BYTES], "little")
        self.coder, self.check = SymbolReader(stream[_CHECK_BYTES:]), 0

    def read(self, indices: Tensor, tables: _Tables = gaussian_table) -> Tensor:
        symbols = self.coder.read(_flat(indices), tables)
        self.check = zlib.crc32(symbols.astype("<i4").tobytes(), self.check)
        return torch.from_numpy(symbols).to(indices.device, torch.float64).view(indices.shape)

    def finish(self) -> None:
        if self.check != self.expected:
            raise JicdError("its coded symbols are damaged.")


def _flat(values: Tensor) -> np.ndarray:
    return values.int().flatten().cpu().numpy()


class LatentCoder:
    """Codes each tile of a latent as if it were a picture's whole latent.

    Every number that steers the range coder comes from integer arithmetic. Only `h_a` is in
    floating point, and only the encoder runs it.
    """

    def __init__(self, network: Cheng2020):
        self.h_a, self.h_s = network.h_a, integer_twin(network.h_s)
        self.parts = [(layer.channels, Wavefront(layer)) for layer in network.layers()]
        self.tables = _side_tables(network.entropy_bottleneck)
        self.medians = on_grid(network.entropy_bottleneck.quantiles.detach()[:, 0, 1].double())
        self.boundaries = scale_boundaries().to(self.medians.device)

    def encode_base(self, y: Tensor) -> bytes:
        """z and the first part of `y`, which is (1, C, H, W) with sides that are multiples of 4."""
        streams = []
        for tile in tiles(y.shape[2], y.shape[3], _SIDE * TILE):
            part, writer = y[..., *tile.inner], _Writer()
            offsets = self.h_a(part)[0].permute(1, 2, 0).double() - self.medians
            symbols = writer.write(offsets, self._channels(tile.size), self.tables.__getitem__)
            self._write(0, part, self._hyperprior(symbols), writer)
            streams.append(writer.to_bytes())
        return bytes([TILE]) + join_streams(streams)

    def encode_enhancement(self, y: Tensor, base: bytes) -> bytes:
        """The second part of `y`, under the hyperprior that the payload `base` holds."""
        streams = []
        for tile, _, hyperprior in self._open([base], y.shape[2], y.shape[3]):
            self._write(1, y[..., *tile.inner], hyperprior, writer := _Writer())
            streams.append(writer.to_bytes())
        return join_streams(streams)

    def decode(self, payloads: Sequence[bytes], height: int, width: int) -> Tensor:
        """ŷ of that height and width, with the channels of as many layers as there are payloads."""
        y_hat = None
        for tile, readers, hyperprior in self._open(payloads, height, width):
            parts = [self._read(index, hyperprior, each) for index, each in enumerate(readers)]
            part = torch.cat(parts, dim=1).float()
            if y_hat is None:  # Not before a tile has proved sound: the header's size may be a lie.
                y_hat = part.new_empty(1, height, width, part.shape[1]).permute(0, 3, 1, 2)
            y_hat[..., *tile.inner] = part
        assert y_hat is not None
        return y_hat

    def _open(
        self, payloads: Sequence[bytes], height: int, width: int
    ) -> Iterator[tuple[Tile, list[_Reader], Tensor]]:
        """Each tile, with a reader for each layer and the hyperprior, which has been read."""
        base = Reader(payloads[0], "its 'denoised' layer")
        (side,) = base.take(1)
        if not 1 <= side <= TILE:
            raise JicdError("its list of tiles is damaged.")
        bodies = [base.take(base.remaining), *payloads[1:]]
        layers = [split_streams(body, height, width, _SIDE * side) for body in bodies]
        for streams in zip(*layers, strict=True):
            tile, readers = streams[0][0], [_Reader(stream) for _, stream in streams]
            symbols = readers[0].read(self._channels(tile.size), self.tables.__getitem__)
            yield tile, readers, self._hyperprior(symbols)

    def _channels(self, size: tuple[int, int]) -> Tensor:
        """The table of each symbol of a tile's z, shaped (H, W, C)."""
        channels = torch.arange(len(self.tables), device=self.medians.device)
        return channels.expand(size[0] // _SIDE, size[1] // _SIDE, -1)

    def _hyperprior(self, symbols: Tensor) -> Tensor:
        hyperprior: Tensor = self.h_s((symbols + self.medians).permute(2, 0, 1)[None])
        return hyperprior

    def _gaussians(self, scales: Tensor) -> Tensor:
        return torch.bucketize(scales.contiguous(), self.boundaries)

    def _write(self, index: int, y: Tensor, hyperprior: Tensor, writer: _Writer) -> None:
        channels, wavefront = self.parts[index]
        values = y[0, channels].flatten(1).T.double()
        wavefront(
            hyperprior,
            lambda places, means, scales: writer.write(
                values[places] - means, self._gaussians(scales)
            ),
        )

    def _read(self, index: int, hyperprior: Tensor, reader: _Reader) -> Tensor:
        _, wavefront = self.parts[index]
        decoded = wavefront(hyperprior, lambda _, __, scales: reader.read(self._gaussians(scales)))
        reader.finish()
        return decoded
