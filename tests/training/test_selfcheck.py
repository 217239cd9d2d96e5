from dataclasses import replace
from pathlib import Path

import pytest
import torch

from jicd.training import command, selfcheck
from jicd.training.module import CodecTraining


@pytest.fixture
def check(cli, monkeypatch):
    """Only `paper`, which is quick."""
    paper = replace(selfcheck.trials(on_cpu=True)[1], steps=3)
    monkeypatch.setattr(selfcheck, "trials", lambda _: [paper])
    monkeypatch.setattr(command, "keep_freed_memory", lambda: None)
    return lambda: cli("check-gpu", "--device", "cpu")


def test_a_sound_device_passes_and_nothing_is_left(check):
    ended = check()
    assert (ended.status, ended.err, ended.out.count(" ok: ")) == (0, "", 3)
    assert "million pixels a second" in ended.out
    assert not list(Path().iterdir())


def test_lost_weights_and_pictures_that_differ_are_failures(check, monkeypatch):
    decode, calls = selfcheck.api.decode, []

    def straying(*given, **options):
        calls.append(given)
        return decode(*given, **options) // len(calls)

    def forgetting(self, checkpoint):
        checkpoint["state_dict"]["network.unfolded.g_a.6.weight"].zero_()

    monkeypatch.setattr(selfcheck.api, "decode", straying)
    monkeypatch.setattr(CodecTraining, "on_load_checkpoint", forgetting)
    ended = check()
    assert (ended.status, ended.err) == (1, "jicd: cpu: 2 of the checks failed.\n")
    assert "resuming  FAILED: its loss is" in ended.out
    assert "levels apart" in ended.out


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without CUDA")
def test_a_missing_gpu_is_one_line(cli):
    ended = cli("check-gpu")
    assert (ended.status, ended.err.count("\n")) == (1, 1)
    assert "the device 'cuda'" in ended.err
