"""A picture or a stack to a `.jicd` file."""

import functools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from jicd import registry
from jicd.coding.opening import opened
from jicd.coding.plane_encoder import PlaneEncoder
from jicd.coding.stacks import encoded_stack
from jicd.core import container
from jicd.core.codec import Codec, Options
from jicd.core.container import Container
from jicd.core.pixels import Pixels
from jicd.core.request import Request
from jicd.core.sample_types import is_plain
from jicd.errors import JicdError, memory_to, unknown
from jicd.images.stack import Stack
from jicd.layers.mask import nodata_sample


class Encoder:
    """A codec, loaded once for any number of pictures."""

    def __init__(self, codec: str = "compact", options: Options | None = None):
        known = registry.entries("codec")
        if not isinstance(codec, str):
            raise JicdError(
                f"unknown codec: expected a name, not {type(codec).__name__}. A model from "
                "jicd.load goes in checkpoint=, and any other model can only run in jicd.evaluate."
            )
        if codec not in known:
            raise unknown("codec", codec, registry.file_codecs())
        if not known[codec].makes_jicd_file:
            raise JicdError(f"{codec} has a file format of its own, and is only for `jicd eval`.")
        self.name, self.entry, self.options = codec, known[codec], options or Options()

    @functools.cached_property
    def codec(self) -> Codec:
        return opened(self.name, self.options)

    def check(self, request: Request) -> None:
        """Load the codec, and refuse what it cannot do for any picture."""
        rates = (request.quality, request.bpp, request.noise_bpp)
        if self.codec.fixed_rate and any(rate is not None for rate in rates):
            raise JicdError(f"the checkpoint sets the rate of {self.name}. Give no quality or bpp.")
        if self.options.checkpoint and not self.entry.takes_checkpoint:
            weights = "its own" if self.entry.shipped else "no"
            raise JicdError(f"{self.name} has {weights} weights. Give no checkpoint.")
        if request.denoise is not None and not self.codec.keeps_some_noise:
            raise JicdError(
                f"only compact can remove a share of the noise, and {self.name} cannot."
            )
        if request.richest == "noisy" and not self.codec.has_noise_layer:
            raise JicdError(f"{self.name} has no 'noisy' layer. Use --keep exact.")

    def encode(
        self, pixels: Pixels, request: Request, metadata: Mapping[str, bytes] | None = None
    ) -> bytes:
        """One picture. `metadata` holds chunks to store beside it."""
        with self.encoded(Stack.of_array(pixels), request, metadata) as (file, _):
            return container.pack(file)

    @contextmanager
    def encoded(
        self,
        stack: Stack,
        request: Request,
        metadata: Mapping[str, bytes] | None = None,
        beside_original: bool = False,
    ) -> Iterator[tuple[Container, list[str]]]:
        """The file, whose layers may lie on disk until the block ends, and notes for the user."""
        if request.richest == "original":
            raise JicdError("pixels have no original file to keep. Use `jicd.encode_file`.")
        _check_samples(stack, request)
        if request.nodata is None:
            request = replace(request, nodata=stack.metadata.nodata)
        elif stack.metadata.nodata != request.nodata:
            stack = replace(stack, metadata=replace(stack.metadata, nodata=float(request.nodata)))
        chunks = {**stack.metadata.to_chunks(), **(metadata or {})}
        with memory_to("encode it"):
            self.check(request)
            in_stack = not stack.geometry.is_picture
            planes = PlaneEncoder(self.codec, self.entry, in_stack, beside_original)
            if in_stack:
                with encoded_stack(planes, stack, request, chunks) as result:
                    yield result
            else:
                (plane,) = stack.planes()
                file, notes = planes.encode(plane, request, chunks)
                yield file, list(notes)


def _check_samples(stack: Stack, request: Request) -> None:
    """Refuse what was asked if it makes no sense for this type."""
    dtype, bound = stack.dtype, request.bound
    if dtype.kind == "f":
        return
    most = 65535 if is_plain(dtype) else 2**64
    if not bound.in_sigmas and not (bound.size.is_integer() and bound.size <= most):
        raise JicdError(
            f"the max error must be a whole number from 0 to {most} for {dtype.name} samples, "
            f"not {request.max_error!r}. For a share of the noise, write such as 0.5sigma."
        )
    if request.nodata is not None and nodata_sample(request.nodata, dtype) is None:
        raise JicdError(f"no {dtype.name} sample can be the no-data value {request.nodata!r}.")
