import json
import shutil
from pathlib import Path

import pytest

from jicd.evaluation.experiments import read_experiments

CONFIGS = Path(__file__).parents[2] / "configs"

pytestmark = pytest.mark.usefixtures("toys", "undrawn")


def test_one_command_gives_the_four_tables_of_the_paper(cli, folder, ladder):
    shutil.copytree(folder, "second")
    done = cli(
        *("tables", CONFIGS / "eval-paper.yaml", "-o", "out", "--data", folder, "--data", "second"),
        *("--codec", "paper", "--checkpoint", ladder("rungs", 3, 4, 5, 7), "--only", "a.png"),
        *("--anchor", "jpeg2000+shift", "--set", "shift.by=0", "--json"),
    )
    rows = json.loads(done.out)["rows"]
    assert list(dict.fromkeys(row["table"].split(": ")[1] for row in rows)) == [
        f"BD-rate by {metric} against {anchor}"
        for anchor in ("jpeg2000+shift", "jpeg2000")
        for metric in ("PSNR", "SSIM")
    ]
    noises = ["awgn:50", "awgn:25", "awgn:15", "practical"] * 2 + ["practical"] * 2
    cells = [(noise, data) for noise in noises for data in ("pictures", "second")]
    assert [(row["noise"], row["data"]) for row in rows] == cells

    files = (f"out/1-second-practical/{name}.json" for name in ("jpeg2000+shift", "paper"))
    rate = json.loads(cli("bdrate", *files, "--json").out)["bd_rate"]
    assert rows[7]["bd_rate"] == rate
    assert f"{rate:+.1f}%" in Path("out/tables.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("eval-*.yaml")), ids=lambda path: path.name)
def test_the_shipped_configs_name_valid_noise_on_folders_of_jicd_data(path, monkeypatch):
    monkeypatch.setenv("JICD_DATA", "sets")
    datasets = [each for found in read_experiments(path, {}) for each in found.datasets()]
    assert {dataset.folder.parent for dataset in datasets} == {Path("sets")}


def test_values_are_lists_mappings_or_flags_and_the_nearest_wins(tmp_path):
    (tmp_path / "x.yaml").write_text(
        "data: a\ncodec: jpeg\nanchor: webp\nnoise: poisson-gaussian:0.01,1e-4\nnoise-bpp: 1e-1\n"
        "experiments:\n- {quality: {avif: [1, 2.5]}, set: {ffdnet.sigma: 9}, noise_bpp: [2]}\n- {}",
        encoding="utf-16",
    )
    first, second = read_experiments(tmp_path / "x.yaml", {"data": ["b"], "set": ["speed=6"]})
    assert (first.data, first.noise) == (("b",), ("poisson-gaussian:0.01,1e-4",))
    assert (first.quality, first.set) == (("avif=1", "avif=2.5"), ("ffdnet.sigma=9", "speed=6"))
    assert (first.noise_bpp, second.noise_bpp, second.quality) == (("2",), ("0.1",), ())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("experiments: [{nosie: none}]", "x.yaml: unknown setting 'nosie'. Did you mean 'noise'?"),
        ("experimnets: [{noise: none}]", "Did you mean 'experiments'?"),
        ("experiments: {noise: none}", "must be a list"),
        ("title: T", "x.yaml: T has no `noise`"),
        ("noise: none\nmetric: pnsr", "Did you mean 'psnr'?"),
        ("noise: none\nkeep: exact", "no BD-rate"),
        ("experiments: [{noise: none}, {noise: none, data: $UNSET/x}]", "UNSET is not set"),
        ("experiments: [{noise: none}, {noise: none, data: nowhere}]", "nowhere: no such folder"),
        ("noise: [none, none]", "stands twice"),
    ],
)
def test_mistakes_stop_all_experiments_before_the_first(cli, folder, toys, text, message):
    Path("x.yaml").write_text(f"data: pictures\ncodec: rounder\nanchor: jpeg\n{text}")
    done = cli("tables", "x.yaml", "-o", "out")
    assert message in done.err
    assert (done.status, not toys.calls) == (1, True)
