import re
from pathlib import Path

import pytest
import torch

import jicd
from jicd import zoo


def test_weights_carry_their_history_and_no_path(fit, cli, tmp_path, pictures, noisy):
    """The second run starts from filled tables, and is saved and resumed with them."""
    fit("paper", "first", "--trainer.max_steps", 2)
    assert cli("export", "first/last.ckpt", "-o", "low.safetensors").status == 0
    start = ("--model.start_from", tmp_path / "low.safetensors", "--model.loss.lmbda", 0.05)
    for steps in (1, 3):
        saved = fit("paper", "second", *start, "--trainer.max_steps", steps, "--resume")
    assert saved["state_dict"]["network.entropy_bottleneck._quantized_cdf"].numel() > 0
    assert cli("export", "second/last.ckpt", "-o", "high.safetensors").status == 0

    card = zoo.read("high.safetensors").card
    assert (card.name, card.shape) == ("high", {"width": 4, "enhancement": 1})
    assert card.pixels_seen == (2 + 3) * 2 * 32**2
    models = [run["config"]["model"] for run in card.history]
    assert [model["loss"]["init_args"]["lmbda"] for model in models] == [0.01, 0.05]
    assert [model.get("start_from") for model in models] == [None, "low.safetensors"]
    if (Path(jicd.__file__).parents[1] / ".git").exists():
        assert re.fullmatch(r"[0-9a-f]{12,}(-dirty)?", card.history[-1]["commit"])
    assert "pytorch-optimizer" in card.history[-1]["versions"]
    assert str(pictures.parent).encode() not in Path("high.safetensors").read_bytes()

    assert jicd.load("high.safetensors").aux_loss() < 0.01
    data = jicd.encode(noisy, "paper", keep="noisy", checkpoint="high.safetensors")
    assert jicd.decode(data, checkpoint="high.safetensors").shape == noisy.shape
    assert "exists already" in cli("export", "first/last.ckpt", "-o", "high.safetensors").err


def test_compact_exports_its_average_and_the_next_stage_leaves_that_base_alone(fit, cli):
    average = ("--trainer.callbacks", "[EMAWeightAveraging]", "--trainer.precision", "bf16-mixed")
    saved = fit("compact", "base", *average, "--trainer.max_steps", 3)
    cli("export", "base/last.ckpt", "-o", "base.safetensors")
    base, name = zoo.read("base.safetensors").weights, "base.g_s.out.weight"
    assert saved["jicd"]["skipped_steps"] == 0
    assert torch.equal(base[name], saved["state_dict"][f"network.{name}"].half())
    assert not torch.equal(base[name], saved["current_model_state"][f"network.{name}"].half())

    stage = ("--model.start_from", "base.safetensors", "--model.loss", "NoiseLayerLoss")
    fit("compact", "noise", *stage, "--trainer.max_steps", 3)
    cli("export", "noise/last.ckpt", "-o", "both.safetensors")
    both = zoo.read("both.safetensors").weights
    changed = {key.partition(".")[0] for key in base if not torch.equal(base[key], both[key])}
    assert changed == {"noise"}


class Trap:
    def __reduce__(self):
        return open, ("sprung", "w")


@pytest.mark.parametrize("content", [b"", b"PK\3\4 cut", b"text", {"state_dict": {}}, Trap()])
def test_other_files_are_refused_and_run_no_code(cli, content):
    if isinstance(content, bytes):
        Path("x.ckpt").write_bytes(content)
    else:
        torch.save(content, "x.ckpt", pickle_protocol=2)
    ended = cli("export", "x.ckpt", "-o", "w.safetensors")
    assert ended.err == "jicd: x.ckpt: not a checkpoint of `jicd train`, or a damaged one.\n"
    assert [path.name for path in Path().iterdir()] == ["x.ckpt"]


def test_a_linear_start_resumes_exactly_and_exports_the_plain_architecture(fit, cli, noisy):
    start = ("--model.linear_start=true", "--model.shape.latent=9", "--model.loss.rounded=true")
    start += ("--resume", "--trainer.max_steps")
    whole, _, parts = (
        fit("paper", *run[:1], *start, run[1]) for run in (("a", 2), ("b", 1), ("b", 2))
    )
    torch.testing.assert_close(parts["state_dict"], whole["state_dict"], rtol=0, atol=0)
    pictures = []
    for name, flags in (("full.safetensors", ()), ("half.safetensors", ("--half",))):
        cli("export", "a/last.ckpt", "-o", name, *flags)
        data = jicd.encode(noisy, "paper", keep="noisy", checkpoint=name)
        pictures.append(jicd.decode(data, checkpoint=name).astype(float))
    assert abs(pictures[0] - pictures[1]).mean() < 1
    assert abs(pictures[0] - noisy).mean() < abs(noisy - noisy.mean()).mean() * 0.7
    assert Path("half.safetensors").stat().st_size < 0.7 * Path("full.safetensors").stat().st_size
    plain = zoo.build("paper", {"width": 4, "latent": 9, "enhancement": 1})
    assert zoo.read("full.safetensors").weights.keys() == plain.state_dict().keys()
