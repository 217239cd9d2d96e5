"""Whether an output that `encode --skip-existing` passes over is what was asked for."""

import hashlib
import os

from jicd.cli.batch import guarded
from jicd.cli.jobs import Job
from jicd.core import container
from jicd.core.request import MaxError, Request
from jicd.errors import JicdError, about

_DIGITS = 1 + 1e-5
"""A summary gives a bound in σ to six digits."""


def doubts_about(job: Job, request: Request) -> list[str]:
    """Why the output cannot be what `request` would have made."""
    from jicd.layers import original

    layer = request.richest
    try:
        with container.open_file(job.target, unchecked=container.LAYERS) as file:
            data = file.layer_data(layer)
            kept = original.summary(data).sha256 if layer == "original" else None
            bound = _bound_of(file) if layer == "exact" else MaxError()
    except (JicdError, OSError):
        return [f"is there already, but has no sound '{layer}' layer of {job.source}."]
    asked = request.bound
    if bound.size and (bound.in_sigmas != asked.in_sigmas or bound.size > asked.size * _DIGITS):
        unit = "sigma" * bound.in_sigmas
        return [f"is there already, but with a max error of {bound.size:g}{unit}."]
    if kept is not None and os.path.isfile(job.source):
        with about(job.source), guarded("read it"), open(job.source, "rb") as source:
            if hashlib.file_digest(source, "sha256").hexdigest() != kept:
                return [f"is there already, but holds another original than {job.source}."]
    return []


def _bound_of(file: container.Container) -> MaxError:
    """In the units of a request, which for a scaled file are physical values."""
    from jicd.coding.stacks import plane_files
    from jicd.images.metadata import Metadata
    from jicd.layers import exact

    summary = exact.summary(next(plane_files(file, "exact")).layer_data("exact"))
    bound = Request(max_error=summary.max_error).bound
    scale = Metadata.from_chunks(file.small_chunks).scale
    return bound if bound.in_sigmas or scale is None else MaxError(bound.size * abs(scale[0]))
