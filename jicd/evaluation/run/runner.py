"""Measuring every point on every picture, with only the work that the cache lacks."""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from jicd.core.pixels import Pixels, from_planes
from jicd.errors import JicdError, about
from jicd.evaluation import metrics
from jicd.evaluation.measurements import Measured, Measurements, Result, falls_with_psnr
from jicd.evaluation.metrics import Measures
from jicd.evaluation.outside.scorers import Scorer
from jicd.evaluation.plan.planner import Plan, for_instrument, presumes_instrument
from jicd.evaluation.plan.steps import JICD_VERSION, Point, Series, Step
from jicd.evaluation.plan.versions import source_digest
from jicd.evaluation.run import pipeline, scale, workers
from jicd.evaluation.run.cache import Cache, key_of
from jicd.evaluation.run.coders import OutOfReach
from jicd.evaluation.run.gallery import Gallery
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

    def png(self, picture: Pixels, sample: Sample) -> bytes:
        """This part of the picture, in 8 bits, and through the tone curve if there is one."""
        layout = sample.scale.layout if sample.scale else sample.layout
        part = picture[self.top : self.top + self.side, self.left : self.left + self.side]
        part = sample.scale.curve.apply(part) if sample.scale else part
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


@dataclass(frozen=True)
class _Done:
    """What a worker sends back."""

    key: str
    record: Record | None = None
    """None if the cache had it."""
    picture: Prepared | None = None
    scores: Measures = field(default_factory=dict)
    altered: Sequence[Step] = ()


class Runner:
    """Making one reads every picture, so that a bad one stops the run before its long work.

    Work whose stages are not known in full goes to a temporary cache, which serves only this run.
    """

    def __init__(self, dataset: Dataset, plan: Plan, cache: Cache | None, *skipped: Path | None):
        if dataset.instrument:
            plan = for_instrument(plan, dataset.instrument.op)
        self.dataset, self.plan, self._cache = dataset, plan, cache
        self._scratch = Cache.temporary()
        self._altered: set[Step] = set()
        self._digests: dict[str, str] = {}
        self._kinds: dict[str, tuple] = {}
        names = dataset.names(*skipped)
        for name in track(names, len(names), "Reading"):
            sample = dataset.load(name)
            self._digests[name] = sample.digest
            self._kinds[name] = sample.layout.channels, sample.layout.depth, sample.layout.dtype

    @property
    def pictures(self) -> list[str]:
        return list(self._digests)

    @property
    def identity(self) -> str:
        """The same for a command that is started again."""
        curves = [(each.name, list(each.settings.values())) for each in self.plan.series]
        versions = [s.version for each in self.plan.series for p in each.points for s in p.steps]
        return key_of(self._digests, curves, versions, self.plan.keep, self.plan.anchor)

    def run(self, gallery: Gallery | None = None) -> Measurements:
        plan, dataset = self.plan, self.dataset
        if gallery:
            for name in self.pictures:
                gallery.add_sample(self.load(name))
        points = [(series, point) for series in plan.series for point in series.points]
        jobs = [Job(series.name, point, name) for series, point in points for name in self.pictures]
        records, notes = self.records(jobs, plan.scorers, gallery), list(plan.notes)
        results = [self._result(series, records, notes) for series in plan.series]
        notes += [
            f"{name} is not the same on a worker, and so was not cached. Was its file edited?"
            for name in sorted({step.name for step in self._altered})
        ]
        chosen = {
            name: replace(metric, lower_is_better=falls_with_psnr(results, metric.key))
            if metric.lower_is_better is None
            else metric
            for name, metric in plan.metrics.items()
        }
        run = dataset.name, dataset.noise_name, int(dataset.seed), plan.keep, JICD_VERSION
        curves = [*results, *plan.published]
        return Measurements(str(dataset), curves, plan.anchor, chosen, self.pictures, *run, notes)

    def _result(self, series: Series, records: dict[Job, Record], notes: list[str]) -> Result:
        points, refusals = [], []
        for point, setting in series.settings.items():
            row = {name: records[Job(series.name, point, name)] for name in self.pictures}
            if refused := next((name for name in row if "refused" in row[name]), None):
                why = f"{refused}: {row[refused]['refused']}"
                refusals.append(f"{series.name} has no point at {point}: {why}")
            else:
                measured = Measured.over(setting, {n: each["measures"] for n, each in row.items()})
                stages = [f"{step.name}: {step.version}" for step in point.steps]
                points.append(replace(measured, stages=stages, point=point))
        if not points:
            raise JicdError(refusals[0])
        notes += refusals
        if (codec := series.points[0].codec) and presumes_instrument(codec):
            notes.append(f"{series.name} undoes a satellite's blur, which this noise lacks.")
        return Result(
            series.name, series.title, sorted(points, key=lambda p: p.means.get("bpp", 0))
        )

    def records(
        self, jobs: Sequence[Job], scorers: tuple[Scorer, ...] = (), gallery: Gallery | None = None
    ) -> dict[Job, Record]:
        """Scores are never cached. The decoded pictures are, if there are scorers or a gallery."""
        alike: dict[str, list[Job]] = {}
        for job in jobs:
            alike.setdefault(self._key(job), []).append(job)
        first = {key: same[0] for key, same in alike.items()}
        with_pictures = bool(scorers or gallery)
        found: dict[str, Record] = {}
        for key, job in first.items():
            cache = self._cache_of(job.point.steps)
            if (record := cache.record(key)) and (not with_pictures or cache.prepared(key)):
                found[key] = record
        missing = {key: job for key, job in first.items() if key not in found}
        to_do = first if with_pictures else missing
        self._pack([step for job in missing.values() for step in job.point.steps], scorers)
        self._rehearse(list(missing.values()))
        self._prepare(list(missing.values()))

        def arguments() -> Iterator[tuple]:
            for key, job in to_do.items():
                sample, is_new = self.load(job.picture), key in missing
                given = self._prepared(job, sample) if is_new else self._picture(key)
                send = bool(gallery or (is_new and with_pictures and self._cache))
                yield key, job, sample, given, self.plan.keep, is_new, scorers, send

        for done in spread(_measure, arguments(), len(to_do), "Coding"):
            record = done.record or found[done.key]
            self._keep(done, first[done.key].point.steps)
            if done.scores:
                record = record | {"measures": record["measures"] | done.scores}
            found[done.key] = record
            if gallery and done.picture:
                for job in alike[done.key]:
                    gallery.add_decoded(job.curve, job.point, job.picture, done.picture.pixels)
        return {job: found[key] for key, same in alike.items() for job in same}

    def load(self, name: str) -> Sample:
        sample = self.dataset.load(name)
        if sample.digest != self._digests[name]:
            raise JicdError(
                f"{self.dataset.folder / name}: it changed during the run, "
                "or its noise does not draw from the `rng` that it is given."
            )
        return sample

    def _content(self, picture: str) -> tuple[str, str]:
        """With the code of the tone curve, if the picture is deep."""
        _, depth, _ = self._kinds[picture]
        return self._digests[picture], source_digest(scale.__name__) if depth > 8 else ""

    def _key(self, job: Job) -> str:
        window = job.window and vars(job.window)
        measured = source_digest(metrics.__name__), self.plan.keep, window
        return key_of(self._content(job.picture), job.point.identity, *measured)

    def _prepared_key(self, steps: tuple[Step, ...], picture: str) -> str:
        return key_of(self._content(picture), [step.identity for step in steps])

    def _cache_of(self, steps: tuple[Step, ...]) -> Cache:
        is_known = all(step.is_known and step not in self._altered for step in steps)
        return self._cache if self._cache and is_known else self._scratch

    def _keep(self, done: _Done, steps: tuple[Step, ...]) -> None:
        self._altered.update(done.altered)
        cache = self._cache_of(steps)
        if done.record and "refused" not in done.record:
            if done.picture and cache is self._cache:
                cache.put_prepared(done.key, done.picture)
            cache.put_record(done.key, done.record)

    def _pack(self, steps: Iterable[Step], scorers: Iterable[Scorer]) -> None:
        """Here, where an object that cannot travel gives a plain error."""
        parcels = {*(step.parcel for step in steps), *(scorer.parcel for scorer in scorers)}
        for parcel in filter(None, parcels) if workers.are_elsewhere() else ():
            parcel.pack()

    def _rehearse(self, jobs: list[Job]) -> None:
        """Try each curve on each kind of picture, so that a misfit does not end the run late."""
        cases = {(job.curve, self._kinds[job.picture]): job for job in reversed(jobs)}
        arguments = ((job, self.load(job.picture)) for job in reversed(cases.values()))
        list(spread(_rehearse, arguments, len(cases), "Loading"))

    def _prepare(self, jobs: list[Job]) -> None:
        """Run the restorers that stand before a codec, once for all its points."""
        needed = {self._prepared_key(j.point.before, j.picture): j for j in jobs if j.point.before}
        missing = {
            key: job
            for key, job in needed.items()
            if not self._cache_of(job.point.before).prepared(key)
        }
        arguments = ((key, job, self.load(job.picture)) for key, job in missing.items())
        for done in spread(_prepare, arguments, len(missing), "Restoring"):
            assert done.picture
            self._altered.update(done.altered)
            self._cache_of(missing[done.key].point.before).put_prepared(done.key, done.picture)

    def _prepared(self, job: Job, sample: Sample) -> Prepared:
        if not (steps := job.point.before):
            return Prepared(sample.noisy)
        return self._picture(self._prepared_key(steps, job.picture))

    def _picture(self, key: str) -> Prepared:
        for cache in filter(None, (self._scratch, self._cache)):
            if prepared := cache.prepared(key):
                return prepared
        raise JicdError(f"{cache.folder}: it was emptied during the run. Run again.")


def _rehearse(job: Job, sample: Sample) -> None:
    with about(job):
        pipeline.rehearse(job.point, sample)


def _prepare(key: str, job: Job, sample: Sample) -> _Done:
    with about(job):
        prepared = pipeline.prepare(job.point.before, sample)
        return _Done(key, picture=prepared, altered=pipeline.altered(job.point.before))


def _measure(
    key: str,
    job: Job,
    sample: Sample,
    given: Prepared,
    task: str,
    is_new: bool,
    scorers: tuple[Scorer, ...],
    send_picture: bool,
) -> _Done:
    """`given` is what the codec gets if the job `is_new`, and else the picture that it gave."""
    done, picture = _Done(key), given.pixels
    with about(job):
        if is_new:
            try:
                measures, picture = pipeline.measure(job.point, sample, given, task)
            except OutOfReach as error:
                return _Done(key, {"refused": str(error)})
            record: Record = {"measures": measures}
            if job.window:
                record["crop"] = base64.b64encode(job.window.png(picture, sample)).decode()
            ran = job.point.steps[len(job.point.before) :]
            done = _Done(key, record, altered=pipeline.altered(ran))
        scores = pipeline.score(scorers, picture, sample, task)
    return replace(done, scores=scores, picture=Prepared(picture) if send_picture else None)
