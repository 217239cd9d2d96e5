import pytest
import torch

from jicd.training import machine


@pytest.mark.parametrize(("slowdown", "chosen"), [(0.6, "bf16-mixed"), (9, "32-true")])
def test_a_processor_gets_the_precision_that_it_runs_faster(monkeypatch, slowdown, chosen):
    monkeypatch.setattr(machine, "_seconds", lambda half: slowdown if half else 1)
    assert machine.fastest_precision("cpu") == chosen


@pytest.mark.parametrize(("native", "chosen"), [(True, "bf16-mixed"), (False, "32-true")])
def test_a_gpu_gets_bfloat16_only_if_it_is_native(monkeypatch, native, chosen):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda emulated: native or emulated)
    assert machine.fastest_precision("auto") == chosen


def test_timing_leaves_the_random_state_alone():
    before = torch.get_rng_state()
    machine.fastest_precision("cpu")
    assert torch.equal(torch.get_rng_state(), before)


def test_a_mac_trains_on_its_cpu_unless_mps_is_asked_for(monkeypatch):
    assert machine.chosen_accelerator("auto") == ("cpu" if torch.mps.is_available() else "auto")
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert [machine.chosen_accelerator(each) for each in ("auto", "mps")] == ["cpu", "mps"]
