import importlib.util
import json
import signal
import sys
from pathlib import Path

import pytest

from jicd import JicdError, zoo


@pytest.fixture
def script():
    path = Path(__file__).parents[2] / "scripts" / "train_ladder.py"
    spec = importlib.util.spec_from_file_location("train_ladder", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def ladder(script, train, cli, monkeypatch):
    """The script, with its commands run in this process and listed in `.commands`."""
    script.commands = []

    def run(*arguments, launcher=()):
        script.commands.append(arguments[0])
        ended = cli(*arguments)
        assert ended.status == 0, ended.err

    monkeypatch.setattr(script, "jicd", run)
    return script


def test_each_rung_starts_from_the_last_and_a_stopped_ladder_goes_on(ladder, pictures, signal_at):
    Path("test").mkdir()
    Path("test/0.png").write_bytes((pictures / "0.png").read_bytes())
    arguments = f"paper.yaml --data {pictures} --test test -o out --trainer.max_steps 2".split()
    signal_at({1: signal.SIGTERM})
    with pytest.raises(SystemExit, match="stopped before its end"):
        ladder.main([*arguments, "--lambdas", "0.01"])
    signal_at({})
    ladder.main([*arguments, "--lambdas", "0.01"])
    ladder.main([*arguments, "--lambdas", "0.01", "0.09"])
    assert ladder.commands == ["train", *["train", "export", "eval"] * 2]

    history = zoo.read("out/0.09.safetensors").card.history
    assert [run["config"]["model"]["loss"]["init_args"]["lmbda"] for run in history] == [0.01, 0.09]
    assert [run["pixels_seen"] for run in history] == [2 * 2 * 32**2] * 2
    assert len(json.loads(Path("out/eval-awgn25/paper.json").read_text())["results"]["bpp"]) == 2


def test_a_failed_command_ends_the_ladder(script, tmp_path, capfd):
    with pytest.raises(SystemExit) as stop:
        script.jicd("info", tmp_path / "missing.jicd")
    assert stop.value.code == 1
    assert "missing.jicd" in capfd.readouterr().err


SAVES_ON_SIGTERM = """
import os, signal, sys, time
signal.signal(signal.SIGTERM, lambda *_: sys.exit(print("saved")))
time.sleep(0.5)
os.kill(os.getppid(), signal.SIGTERM)
time.sleep(60)
"""


def test_a_signal_to_the_ladder_reaches_its_command(script, capfd):
    with pytest.raises(JicdError, match="stopped"):
        script.jicd("train", launcher=[sys.executable, "-c", SAVES_ON_SIGTERM])
    assert capfd.readouterr().out == "saved\n"
