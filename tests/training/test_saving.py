import errno
import signal
import time

import torch
from lightning import Trainer

from jicd.training import optimisation
from jicd.training.module import CodecTraining

AVERAGE = (
    "--trainer.callbacks",
    "[{class_path: EMAWeightAveraging, init_args: {decay: 0.5, update_every_n_steps: 2}}]",
)


def assert_same_run(resumed, unbroken):
    for key in ("state_dict", "current_model_state"):
        torch.testing.assert_close(resumed.get(key), unbroken.get(key), rtol=0, atol=0)
    for key in ("epoch", "global_step"):
        assert resumed[key] == unbroken[key]
    for key in ("plateau", "finished"):
        assert resumed["jicd"][key] == unbroken["jicd"][key]
    assert (
        resumed["jicd"]["history"][-1]["pixels_seen"]
        == unbroken["jicd"]["history"][-1]["pixels_seen"]
    )


def test_signals_stop_a_run_that_then_resumes_exactly(fit, signal_at, monkeypatch):
    """With SOAP, a weight average and a worker; at an epoch's end, and then inside one."""
    soap = optimisation.Soap
    monkeypatch.setattr(
        optimisation, "Soap", lambda *given, **_: soap(*given, precondition_frequency=2)
    )
    settings = (*AVERAGE, "--trainer.max_epochs", 3)
    unbroken = fit("compact", "whole", *settings)
    signal_at({3: signal.SIGTERM, 5: signal.SIGINT, 7: signal.SIGUSR2})
    stops = [fit("compact", "parts", *settings, "--data.workers", 1, "--resume") for _ in range(4)]
    assert [(each["global_step"], each["jicd"]["finished"]) for each in stops] == [
        (3, False),
        (5, False),
        (7, False),
        (9, True),
    ]
    assert_same_run(stops[-1], unbroken)


def test_a_run_is_lengthened_exactly_with_its_plateaus(fit):
    frozen = ("--model.optimisation.rate", 1e-6)
    unbroken = fit("paper", "whole", *frozen, "--trainer.max_steps", 14)
    for steps in (3, 7, 14):
        resumed = fit("paper", "parts", *frozen, "--trainer.max_steps", steps, "--resume")
    halvings = unbroken["jicd"]["plateau"]["halvings"]
    assert halvings > 0
    assert unbroken["optimizer_states"][0]["param_groups"][0]["lr"] == 1e-6 / 2**halvings
    assert_same_run(resumed, unbroken)


def test_each_start_has_the_whole_time_limit_and_ends_between_steps(fit, monkeypatch):
    step, clock, now = CodecTraining.training_step, time.monotonic, [0]

    def taking_an_hour(self, batch, batch_idx):
        now[0] += 3600
        return step(self, batch, batch_idx)

    settings = ("--trainer.accumulate_grad_batches", 3, "--trainer.max_epochs", 2)
    unbroken = fit("paper", "whole", *settings)
    monkeypatch.setattr(CodecTraining, "training_step", taking_an_hour)
    monkeypatch.setattr(time, "monotonic", lambda: clock() + now[0])
    limit = ("--trainer.max_time", "00:00:30:00", "--resume")
    stops = [fit("paper", "parts", *settings, *limit) for _ in range(2)]
    assert [each["global_step"] for each in stops] == [1, 2]
    assert_same_run(stops[-1], unbroken)


def test_a_full_disk_is_one_line_and_keeps_the_last_save(train, monkeypatch, tmp_path):
    save = Trainer.save_checkpoint

    def filling(self, path):
        if self.global_step == 2:
            path.write_bytes(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")
        save(self, path)

    monkeypatch.setattr(Trainer, "save_checkpoint", filling)
    ended = train("fit", "--config", "paper.yaml", "--save.minutes", 0, "--trainer.max_steps", 3)
    assert ended.err == "jicd: runs/default/last.ckpt: cannot write it: no space left on device.\n"
    assert torch.load("runs/default/last.ckpt", weights_only=True)["global_step"] == 1
    assert not list(tmp_path.rglob("*.partial"))
