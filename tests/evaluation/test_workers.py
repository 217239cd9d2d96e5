"""However the work is shared out or cut short, the rates and qualities are the same."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from jicd.evaluation.run import workers

STANDARD = "--codec", "avif", "jpeg", "--quality", "1,2,3,4", "--set", "speed=6"


def figures(done):
    assert done.status == 0, done.err
    return [{key: row[key] for key in row if not key.endswith("_time")} for row in done.rows]


def test_one_and_two_workers_agree(evaluate, tmp_path, monkeypatch):
    import torch

    torch.manual_seed(0)
    layers = torch.nn.Conv2d(13, 32, 3), torch.nn.ReLU(), torch.nn.Conv2d(32, 12, 3)
    weights = torch.nn.ModuleDict({"model": torch.nn.Sequential(*layers)}).state_dict()
    torch.save(weights, tmp_path / "ffdnet_color_clip.pth")
    monkeypatch.setenv("JICD_WEIGHTS", str(tmp_path))
    arguments = "--codec", "compact", "ffdnet+avif", "jxl+ffdnet", "--quality", "3"
    one, two = (figures(evaluate(*arguments, "--jobs", n, out=f"out{n}")) for n in (1, 2))
    assert one == two
    assert len(one) == 6


def test_a_killed_run_resumes_to_the_same_figures(evaluate, folder):
    def records():
        return {path: path.stat().st_ino for path in Path("out/cache").glob("*/*.record")}

    arguments = "eval", "--data", folder, "--noise", "awgn:10", "-o", "out", *STANDARD
    with subprocess.Popen([sys.executable, "-m", "jicd", *arguments]) as run:
        while len(records()) < 2 and run.poll() is None:
            time.sleep(0.002)
        run.kill()
    kept = records()
    assert len(kept) >= 2
    assert not list(Path("out").glob("*.json"))
    assert figures(evaluate(*STANDARD)) == figures(evaluate(*STANDARD, out="whole"))
    assert kept.items() <= records().items()


def test_a_dask_cluster_gives_the_same_figures(evaluate):
    import distributed

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        remote = evaluate(*STANDARD, "--dask", cluster.scheduler_address, out="remote")
        assert cluster.scheduler.n_tasks >= 16
        failed = evaluate("--codec", "rounder", "--dask", cluster.scheduler_address, out="failed")
    assert figures(remote) == figures(evaluate(*STANDARD))
    assert failed.err.splitlines()[-1].startswith("jicd: a.png: rounder: unknown")


def test_a_scheduler_that_does_not_answer_is_an_error(evaluate, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        done = evaluate("--codec", "png", "--dask", address)
    assert done.err == f"jicd: {address}: no Dask scheduler answers there.\n"


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(evaluate, monkeypatch, terminal):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    done = evaluate("--codec", "png", "--json")
    assert ("Coding" in done.err) == terminal
    assert list(json.loads(done.out)["curves"]) == ["png"]
