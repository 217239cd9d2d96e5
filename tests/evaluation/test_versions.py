import shutil

import pytest

from jicd import registry
from jicd.evaluation.plan import versions
from jicd.evaluation.plan.steps import Step

STAGES = ("jpeg", "cnes", "spiht")


@pytest.mark.parametrize(
    ("edited", "stale"),
    [
        ("baselines/standard.py", {"jpeg"}),
        ("core/rate_control.py", {"jpeg"}),
        ("baselines/wavelet/lifting.py", {"cnes", "spiht"}),
        ("baselines/satellite/packets.py", {"cnes"}),
        ("layers/exact/mixture.py", {"cnes", "spiht"}),
        ("training/data.py", set()),
    ],
)
def test_a_version_changes_with_the_code_that_the_stage_runs(monkeypatch, tmp_path, edited, stale):
    def current():
        versions.source_digest.cache_clear()
        return {name: Step(name).identified()[0].version for name in STAGES}

    copy = shutil.copytree(versions._PACKAGE, tmp_path / "jicd", ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(versions, "_PACKAGE", copy)
    before = current()
    with (copy / edited).open("a") as source:
        source.write("EDITED = True\n")
    changed = {name for name, version in current().items() if version != before[name]}
    versions.source_digest.cache_clear()
    assert changed >= stale
    assert (changed == set()) == (stale == set())


def test_a_version_names_the_weights_and_the_libraries():
    assert str(registry.open_codec("compact").model) in Step("compact").identified()[0].version
    assert "Pillow" in Step("avif").identified()[0].version
