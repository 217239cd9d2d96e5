"""Measuring every point on every picture, with only the work that the cache lacks."""

import base64
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from jicd.core.codec import Layout
from jicd.core.pixels import Pixels, from_planes
from jicd.errors import JicdError, about
from jicd.evaluation import metrics
from jicd.evaluation.plan.planner import Plan, for_instrument, presumes_instrument
from jicd.evaluation.plan.steps import Point, Step
from jicd.evaluation.plan.versions import source_digest
from jicd.evaluation.results import Result, Results
from jicd.evaluation.run import pipeline
from jicd.evaluation.run.cache import Cache, key_of
from jicd.evaluation.run.coders import OutOfReach
from jicd.evaluation.run.pipeline import Prepared
from jicd.evaluation.run.samples import Dataset, Sample
from jicd.evaluation.run.workers import spread, track

Record = dict[str, Any]
"""`measures` and perhaps a `crop` in base 64; or else why the point was `refused`."""


@dataclass(frozen=True)
class Window:
    top: int
    left: int
    side: int

    def png(self, picture: Pixels, layout: Layout) -> bytes:
        """This part of the picture, in 8 bits."""
        part = picture[self.top : self.top + self.side, self.left : self.left + self.side]
        pixels = np.rint(part * (255 / layout.peak)).astype(np.uint8)
        stream = io.BytesIO()
        Image.fromarray(from_planes(pixels, 2 if layout.channels == 1 else 3)).save(stream, "PNG")
        return stream.getvalue()


@dataclass(frozen=True)
class Job:
    curve: str
    point: Point
    picture: str
    window: Window | None = None

    def __str__(self) -> str:
        return f"{self.picture}: {self.curve}"


class Runner:
    """Making one reads every picture, so that a bad one stops the run before its long work."""

    def __init__(self, dataset: Dataset, plan: Plan, cache: Cache, skip: Path | None = None):
        if dataset.instrument:
            plan = for_instrument(plan, dataset.instrument.op)
        self.dataset, self.plan, self._cache = dataset, plan, cache
        self._digests: dict[str, str] = {}
        self._kinds: dict[str, tuple] = {}
        names = dataset.names(skip)
        for name in track(names, len(names), "Reading"):
            sample = dataset.load(name)
            self._digests[name] = sample.digest
            self._kinds[name] = sample.layout.channels, sample.layout.depth, sample.layout.dtype

    @property
    def pictures(self) -> list[str]:
        return list(self._digests)

    def run(self) -> Results:
        points = [(series, point) for series in self.plan.series for point in series.points]
        jobs = [Job(series.name, point, name) for series, point in points for name in self.pictures]
        records = self.records(jobs)
        results, notes = [], []
        for series in self.plan.series:
            measures, refusals = {}, []
            for point in series.points:
                row = {name: records[Job(series.name, point, name)] for name in self.pictures}
                if refused := next((name for name in row if "refused" in row[name]), None):
                    why = f"{refused}: {row[refused]['refused']}"
                    refusals.append(f"{series.name} has no point at {point}: {why}")
                else:
                    measures[point] = {name: record["measures"] for name, record in row.items()}
            if not measures:
                raise JicdError(refusals[0])
            results.append(Result(series, measures))
            notes += refusals
            if (codec := series.points[0].codec) and presumes_instrument(codec):
                notes.append(f"{series.name} undoes a satellite's blur, which this noise lacks.")
        return Results(self.dataset, self.plan, results, notes)

    def records(self, jobs: Sequence[Job]) -> dict[Job, Record]:
        keys = {job: self._key(job) for job in jobs}
        found = {key: record for key in keys.values() if (record := self._cache.record(key))}
        missing = {key: job for job, key in keys.items() if key not in found}
        self._rehearse(list(missing.values()))
        self._prepare(list(missing.values()))

        def arguments() -> Iterator[tuple]:
            for key, job in missing.items():
                sample = self.load(job.picture)
                yield key, job, sample, self._prepared(job, sample), self.plan.keep

        for key, record in spread(_measure, arguments(), len(missing), "Coding"):
            found[key] = record
            if "refused" not in record:
                self._cache.put_record(key, record)
        return {job: found[key] for job, key in keys.items()}

    def load(self, name: str) -> Sample:
        sample = self.dataset.load(name)
        if sample.digest != self._digests[name]:
            raise JicdError(f"{self.dataset.folder / name}: it changed during the run.")
        return sample

    def _key(self, job: Job) -> str:
        window = job.window and vars(job.window)
        measured = source_digest(metrics.__name__), self.plan.keep, window
        return key_of(self._digests[job.picture], job.point.identity, *measured)

    def _prepared_key(self, steps: tuple[Step, ...], picture: str) -> str:
        return key_of(self._digests[picture], [step.identity for step in steps])

    def _rehearse(self, jobs: list[Job]) -> None:
        """Try each curve on each kind of picture, so that a misfit does not end the run late."""
        cases = {(job.curve, self._kinds[job.picture]): job for job in reversed(jobs)}
        arguments = ((job, self.load(job.picture)) for job in reversed(cases.values()))
        list(spread(_rehearse, arguments, len(cases), "Loading"))

    def _prepare(self, jobs: list[Job]) -> None:
        """Run the restorers that stand before a codec, once for all its points."""
        needed = {self._prepared_key(j.point.before, j.picture): j for j in jobs if j.point.before}
        missing = {key: job for key, job in needed.items() if not self._cache.prepared(key)}
        arguments = ((key, job, self.load(job.picture)) for key, job in missing.items())
        for key, prepared in spread(_prepare, arguments, len(missing), "Restoring"):
            self._cache.put_prepared(key, prepared)

    def _prepared(self, job: Job, sample: Sample) -> Prepared:
        if not job.point.before:
            return Prepared(sample.noisy)
        if prepared := self._cache.prepared(self._prepared_key(job.point.before, job.picture)):
            return prepared
        raise JicdError(f"{self._cache.folder}: it was emptied during the run. Run again.")


def _rehearse(job: Job, sample: Sample) -> None:
    with about(job):
        pipeline.rehearse(job.point, sample)


def _prepare(key: str, job: Job, sample: Sample) -> tuple[str, Prepared]:
    with about(job):
        return key, pipeline.prepare(job.point.before, sample)


def _measure(
    key: str, job: Job, sample: Sample, prepared: Prepared, task: str
) -> tuple[str, Record]:
    with about(job):
        try:
            measures, picture = pipeline.measure(job.point, sample, prepared, task)
        except OutOfReach as error:
            return key, {"refused": str(error)}
    record: Record = {"measures": measures}
    if job.window:
        record["crop"] = base64.b64encode(job.window.png(picture, sample.layout)).decode()
    return key, record
