"""The modules that `jicd.load` gives, and `jicd.save`."""

import copy
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import jicd
from jicd import JicdError, zoo
from jicd.core import container


@pytest.fixture(scope="module")
def model():
    return jicd.load("compact").requires_grad_(False)


@pytest.fixture(scope="module")
def paper():
    torch.manual_seed(0)
    network = zoo.build("paper", {"width": 8, "enhancement": 2}).eval().requires_grad_(False)
    network.derive_tables()
    return network


@pytest.fixture(scope="module")
def x(noisy, as_batch):
    return torch.cat([as_batch(noisy[:61, :75]), as_batch(noisy[64:125, 80:155])])


def decibels(a, b):
    return -10 * (a.clamp(0, 1) - b).square().mean().log10().item()


def estimated_bytes(likelihoods):
    return sum(-part.log2().sum(dim=(1, 2, 3)) / 8 for part in likelihoods).tolist()


def test_both_layers_cost_and_give_what_forward_says(model, x):
    out = model(x, keep="noisy", noise_bpp=[2, 5])
    coded = model.compress(x, keep="noisy", noise_bpp=[2, 5])
    asked = [bpp * 61 * 75 / 8 for bpp in (2, 5)]
    noise = [out["likelihoods"][name] for name in ("y_noisy", "z_noisy")]
    assert estimated_bytes(noise) == pytest.approx(asked, rel=0.03)
    assert [len(payload) for payload in coded["strings"][2]] == pytest.approx(asked, rel=0.03)

    decoded = model.decompress(**coded)
    assert decibels(decoded["x_hat_noisy"], x) > decibels(decoded["x_hat"], x) + 4
    assert decibels(out["x_hat_noisy"], x) == pytest.approx(
        decibels(decoded["x_hat_noisy"], x), abs=0.3
    )
    assert model.decompress(**coded, keep="denoised").keys() == {"x_hat"}


def test_the_base_alone_is_the_default(model, x):
    assert model(x)["likelihoods"].keys() == {"y", "z"}
    coded = model.compress(x[:1])
    assert len(coded["strings"]) == 2
    with pytest.raises(JicdError, match="no 'noisy' layer"):
        model.decompress(**coded, keep="noisy")


def test_the_papers_second_layer_can_be_left_out(paper, x):
    assert paper(x, keep="denoised")["likelihoods"].keys() == {"y", "z"}
    assert "x_hat_noisy" in paper(x, keep="noisy")
    coded = paper.compress(x, keep="denoised")
    assert coded["strings"] == paper.compress(x)["strings"][:1]
    with pytest.raises(JicdError, match="no 'noisy' layer"):
        paper.decompress(**coded, keep="noisy")


def test_each_picture_takes_its_own_quality(model, x):
    together = model.compress(x, quality=torch.tensor([1.5, 7]))["strings"]
    apart = [model.compress(x[i : i + 1], quality=q)["strings"] for i, q in enumerate((1.5, 7))]
    assert together == [first + second for first, second in zip(*apart, strict=True)]
    estimate = estimated_bytes(model(x, quality=[1.5, 7])["likelihoods"].values())
    assert estimate == pytest.approx([len(payload) for payload in together[0]], abs=12)


def test_the_second_layers_loss_trains_it_alone(x):
    model = jicd.load("compact").train()
    out = model(x, keep="noisy")
    ((out["x_hat_noisy"] - x).square().sum() - out["likelihoods"]["y_noisy"].log().sum()).backward()
    trained = {name for name, each in model.named_parameters() if each.grad is not None}
    assert {name.partition(".")[0] for name in trained} == {"noise"}


def test_the_exported_transforms_give_the_latent_and_the_picture(model, x, monkeypatch):
    monkeypatch.setattr(model.base.g_a.denoiser, "matches", False)  # `g_a` has no block matching.
    quality = torch.tensor([2.0, 6.5])
    out = model(x, quality)
    latents = out["latents"]
    analysis = torch.export.export(model.g_a, (x, torch.full((2,), 4.0))).module()
    torch.testing.assert_close(analysis(x, quality), latents["y"], atol=1e-4, rtol=1e-4)
    inputs = latents["y_hat"], latents["state"]
    x_hat = torch.export.export(model.g_s, inputs).module()(*inputs)
    torch.testing.assert_close(x_hat[..., :61, :75], out["x_hat"], atol=1e-4, rtol=1e-4)
    assert torch.equal(latents["z_hat"], latents["z"].round())


def test_the_papers_exported_synthesis_reads_its_latent(paper, x):
    x = torch.nn.functional.pad(x[..., :64], (0, 0, 0, 3))
    out = paper(x)
    y = torch.export.export(paper.g_a, (x,)).module()(x)
    torch.testing.assert_close(y, out["latents"]["y"])
    base = out["latents"]["y_hat"][:, :6]
    torch.testing.assert_close(torch.export.export(paper.g_s, (base,)).module()(base), out["x_hat"])


@pytest.mark.parametrize("name", ["model", "paper"])
def test_the_training_forward_compiles(request, name, x):
    """`compact` is one graph. CompressAI's entropy bottleneck breaks the paper's."""
    network = copy.deepcopy(request.getfixturevalue(name)).train().requires_grad_(True)
    results = []
    for call in (network, torch.compile(network, fullgraph=name == "model", backend="eager")):
        torch.manual_seed(0)
        out = call(x)
        results.append((out["x_hat"], out["likelihoods"]))
    torch.testing.assert_close(*results)


def test_a_compiled_module_leaves_the_trellis_alone(model, x):
    x = x[:1, :, :16, :16]
    out = torch.compile(model, backend="eager")(x, keep="noisy")
    torch.testing.assert_close(out["x_hat_noisy"], model(x, keep="noisy")["x_hat_noisy"])


def test_forward_and_compress_clip_alike(model, clean, as_batch):
    target = as_batch(clean[:64, :64])
    x = target + 0.3 * torch.randn(target.shape, generator=torch.Generator().manual_seed(0))
    with warnings.catch_warnings(action="error", category=UserWarning):
        estimate, decoded = model(x)["x_hat"], model.decompress(**model.compress(x))["x_hat"]
    assert decibels(estimate, target) == pytest.approx(decibels(decoded, target), abs=0.1)


@pytest.mark.parametrize("name", ["model", "paper"])
def test_a_batch_in_0_to_255_does_not_pass_in_silence(request, name, x):
    network = request.getfixturevalue(name)
    for call in (network, network.compress, copy.deepcopy(network).train()):
        with pytest.warns(UserWarning, match="Divide a picture in 0–255"):
            call(255 * x[:1, :, :16, :16])
        with pytest.raises(JicdError, match=r"floats from 0 to 1, not torch.uint8"):
            call((255 * x).byte())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"quality": [1, 2, 3]}, "3 values, for 2 pictures"),
        ({"quality": 75}, "out of range"),
        ({"quality": float("nan")}, "out of range"),
        ({"quality": "high"}, "must be a number"),
        ({"keep": "noise"}, "Did you mean 'noisy'"),
        ({"keep": "denoised", "noise_bpp": 1}, "goes with keep='noisy'"),
    ],
)
def test_wrong_arguments_are_named(model, x, arguments, cause):
    for call in (model, model.compress):
        with pytest.raises(JicdError, match=cause):
            call(x, **arguments)


def test_tuned_weights_make_the_same_file_in_memory_and_saved(model, noisy, tmp_path):
    tuned, path, pixels = copy.deepcopy(model), tmp_path / "mine.safetensors", noisy[:40, :40]
    tuned.base.position.mul_(1.1)
    before = copy.deepcopy(tuned.state_dict())
    jicd.save(torch.nn.DataParallel(tuned), path)
    torch.testing.assert_close(tuned.state_dict(), before, atol=0, rtol=0)
    card = zoo.read(path).card
    assert (card.name, card.history) == ("mine", zoo.read("compact").card.history)

    data = jicd.encode(pixels, checkpoint=tuned, keep="exact")
    assert np.array_equal(jicd.decode(data, checkpoint=path), pixels)
    assert np.array_equal(jicd.decode(data, checkpoint=jicd.load(path)), pixels)
    with pytest.raises(JicdError, match="made with the model tuned"):
        jicd.decode(data)

    jicd.save(tuned, path)  # The same weights again lose nothing.
    with pytest.raises(JicdError, match="force=True"):
        jicd.save(model, path)
    jicd.save(model, path, force=True)
    assert zoo.read(path).model.fingerprint == zoo.read("compact").model.fingerprint


def test_the_shipped_module_as_checkpoint_makes_the_shipped_models_file(model, noisy):
    assert jicd.encode(noisy[:40, :40], checkpoint=model) == jicd.encode(noisy[:40, :40])


def test_the_papers_tables_are_derived_on_saving(noisy, tmp_path):
    jicd.save(zoo.build("paper", {"width": 8, "enhancement": 2}), path := tmp_path / "w")
    data = jicd.encode(noisy[:40, :40], "paper", checkpoint=path)
    assert jicd.decode(data, checkpoint=path).shape == (40, 40, 3)


def test_a_bare_state_dict_points_to_save(model, cli):
    torch.save(model.state_dict(), "w.pth")
    assert "`jicd.save`" in cli("export", "w.pth", "-o", "w.safetensors").err
    with pytest.raises(JicdError, match=r"w\.pth: .*`jicd\.save`"):
        jicd.load("w.pth")
    with pytest.raises(JicdError, match=r"w\.pth: .*`jicd\.save`"):
        jicd.encode(np.zeros((8, 8), np.uint8), checkpoint="w.pth")


def test_load_takes_compressais_cheng2020(paper, tmp_path):
    from compressai.models import Cheng2020Anchor

    anchor, x = Cheng2020Anchor(8).eval(), torch.rand(1, 3, 64, 64)
    torch.save({"state_dict": anchor.state_dict()}, tmp_path / "best.pth.tar")
    loaded = jicd.load(tmp_path / "best.pth.tar")
    torch.testing.assert_close(loaded(x)["x_hat"], anchor(x)["x_hat"])
    assert loaded.decompress(**loaded.compress(x))["x_hat"].shape == x.shape


def test_a_module_that_a_file_names_is_never_imported(cli, monkeypatch, noisy):
    Path("trap.py").write_text("open('sprung', 'w').close()\nclass Net: ...\n")
    monkeypatch.syspath_prepend(Path.cwd())
    tied = torch.ones(3)
    run = {"architecture": "trap:Net", "shape": {"x": {"class_path": "trap.Net"}}, "history": []}
    torch.save({"jicd": run, "state_dict": {"network.a": tied, "network.b": tied}}, "last.ckpt")
    assert cli("export", "last.ckpt", "-o", "w.safetensors").status == 0
    assert zoo.read("w.safetensors").weights.keys() == {"a", "b"}

    with pytest.raises(JicdError, match=r"'trap:Net' model.*imports no code"):
        jicd.load("w.safetensors")
    with pytest.raises(JicdError, match="holds a 'trap:Net' model"):
        jicd.encode(noisy, checkpoint="w.safetensors")

    file = container.unpack(jicd.encode(noisy[:16, :16]))
    header = replace(file.header, model=container.ModelId("trap:Net", b"abcd"))
    Path("a.jicd").write_bytes(container.pack(replace(file, header=header)))
    for command in ("decode a.jicd -o a.png", "verify a.jicd"):
        assert cli(*command.split()).status == 1
        assert cli(*command.split(), "--checkpoint", "w.safetensors").status == 1
    cli("info", "a.jicd")
    assert "trap" not in sys.modules
    assert not Path("sprung").exists()
