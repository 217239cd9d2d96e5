"""The user's own codecs, restorers and metrics."""

import sys
import threading
import urllib.error
import zlib
from pathlib import Path

import numpy as np
import pytest
import torch
from compressai.models import Cheng2020Anchor, FactorizedPrior, MeanScaleHyperprior
from compressai.zoo.image import model_urls

import jicd
from jicd import JicdError
from jicd.core.checkpoint import Card, Checkpoint
from jicd.evaluation.outside import scorers
from jicd.evaluation.outside.stages import version_of

MINE = """
    import zlib
    import numpy as np
    import torch
    from compressai.models import FactorizedPrior

    STEP = 16

    class Rounder:
        qualities = (32, 8)

        def __init__(self, offset=0):
            self.offset = offset

        def encode(self, pixels, step):
            return zlib.compress((pixels // step * step + self.offset).tobytes())

        def decode(self, data, shape):
            return np.frombuffer(zlib.decompress(data), np.uint8).reshape(shape)

    def brighten(pixels, sigma):
        return pixels + np.uint8(sigma)

    def bias(decoded, reference):
        return decoded.mean() - reference.mean()

    def rounded(x):
        return (x * 255).round().byte() // STEP * STEP

    class Coarse(torch.nn.Module):
        def compress(self, x):
            return {"strings": [[zlib.compress(rounded(x).numpy().tobytes())]], "shape": x.shape}

        def decompress(self, strings, shape):
            samples = np.frombuffer(zlib.decompress(strings[0][0]), np.uint8)
            return {"x_hat": torch.tensor(samples).reshape(shape) / 255}

    class Net(FactorizedPrior):
        def __init__(self, width=2):
            super().__init__(width, width)
"""


@pytest.fixture
def one(clean):
    return {"a": clean[:48, 40:104] // 2 + 64}


@pytest.fixture(autouse=True)
def offline(tmp_path, monkeypatch):
    """An empty cache of downloads, and no way to fill it."""

    def refuse(*arguments, **options):
        raise urllib.error.URLError("no network")

    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    monkeypatch.setattr(torch.hub, "download_url_to_file", refuse)
    scorers.lpips_network.cache_clear()


def network(kind=MeanScaleHyperprior, *widths, seed=0):
    torch.manual_seed(seed)
    return kind(*widths or (4, 4))


def test_own_stages_and_metrics_are_named_by_module_or_entry_point(module, evaluate, folder):
    module("mine", MINE, restorers="brighten = mine:brighten", metrics="bias = mine:bias")
    codecs = "--codec", "mine:Rounder", "up=mine:Rounder+brighten", "--set", "up.offset=1"
    done = evaluate(*codecs, "--metric", "bias", noise="awgn:3")
    plain, up = (done.curves[name]["results"] for name in ("mine-Rounder", "up"))
    assert plain["bias"] == pytest.approx([-15.5, -3.5], abs=0.7)
    assert np.subtract(up["bias"], plain["bias"]) == pytest.approx([4, 4])
    noisy = jicd.add_noise(jicd.read_image(folder / "a.png"), "awgn:3", name="a.png")
    assert int(done.rows[0]["bytes"]) == len(zlib.compress((noisy // 32 * 32).tobytes()))


@pytest.mark.parametrize(
    ("kind", "widths"),
    [(MeanScaleHyperprior, (4, 4)), (FactorizedPrior, (4, 4)), (Cheng2020Anchor, (6,))],
)
def test_a_compressai_model_works_as_it_is_and_is_left_alone(kind, widths, clean, psnr):
    model, picture = network(kind, *widths), clean[:64, :64]
    (row,) = jicd.evaluate({"a": picture}, "none", {"net": model}).to_pandas().itertuples()
    assert model.training
    assert not model.entropy_bottleneck._quantized_cdf.numel()

    model.eval().update()
    with torch.no_grad():
        coded = model.compress(torch.tensor(picture).permute(2, 0, 1)[None].contiguous() / 255)
        decoded = model.decompress(**coded)["x_hat"][0].permute(1, 2, 0).mul(255).round().numpy()
    assert row.psnr == pytest.approx(psnr(picture, decoded), abs=1e-3)
    assert 0 < row.bpp * 64 * 64 / 8 - sum(len(each[0]) for each in coded["strings"]) < 20
    assert version_of(model)


def test_a_list_of_models_is_one_curve_on_any_size_and_in_a_chain(clean):
    ladder = [network(seed=seed) for seed in (1, 2)]
    codecs = {"net": ladder, "after": [lambda pixels: pixels, *ladder]}
    table = jicd.evaluate({"a": clean[:37, :70, 0]}, "none", codecs, quality=[1, 3]).to_pandas()
    assert sorted(table.point[:2]) == ["model 1", "model 2"]
    assert table.psnr[0] != table.psnr[1]
    assert list(table.psnr[:2]) == list(table.psnr[2:])


def test_a_loaded_model_makes_the_files_of_its_codec(one):
    found = jicd.evaluate(one, "awgn:9", {"name": "compact", "module": jicd.load()}, quality=3)
    assert found.curve("name") == found.curve("module")


@pytest.mark.parametrize("form", ["export", "save", "pytorch"])
def test_an_architecture_takes_its_checkpoint(module, evaluate, folder, form):
    module("mine", MINE)
    model, settings = network(FactorizedPrior, 3, 3), ["--set", "net.width=3"]
    if form == "export":
        card, settings = Card("w", "trap:Net", {"width": 3}), []
        Path("w").write_bytes(Checkpoint(card, model.state_dict()).to_bytes())
    elif form == "save":
        jicd.save(model, "w")
    else:
        torch.save({"state_dict": model.state_dict(), "epoch": 3}, "w")
    done = evaluate("--codec", "net=mine:Net", "--checkpoint", "net=w", *settings)
    expected = jicd.evaluate(folder, "awgn:10", {"net": model}).curve("net")
    assert tuple(done.curves["net"]["results"][key] for key in ("bpp", "psnr-rgb")) == expected
    assert "random" not in done.err
    wrong = "--checkpoint", "w", "--set", "width=5"
    assert "w: the weights do not fit" in evaluate("--codec", "mine:Net", *wrong, out="a").err
    assert "bare has random weights" in evaluate("--codec", "bare=mine:Net", out="b").err


def test_a_folder_of_pytorch_files_of_several_widths_is_a_curve(evaluate):
    Path("rungs").mkdir()
    for width, name in ((2, "a.pth"), (3, "b.pth.tar")):
        torch.save(network(FactorizedPrior, width, width).state_dict(), f"rungs/{name}")
    done = evaluate("--codec", "net=bmshj2018-factorized", "--checkpoint", "net=rungs")
    assert len(done.curves["net"]["results"]["bpp"]) == 2


def test_the_zoo_is_named_and_says_where_its_weights_go(one, tmp_path):
    url = model_urls["mbt2018-mean"]["mse"][2]
    with pytest.raises(JicdError, match=f"no network.*Put {url} in {tmp_path}"):
        jicd.evaluate(one, "none", ["mbt2018-mean"], quality=2)
    torch.save(network().state_dict(), tmp_path / "torch/hub/checkpoints" / url.rpartition("/")[2])
    found = jicd.evaluate(one, "none", {"zoo": "mbt2018-mean", "same": network()}, quality=2)
    assert found.curve("zoo") == found.curve("same")
    with pytest.raises(JicdError, match="qualities 1 to 6, and not 7"):
        jicd.evaluate(one, "none", ["cheng2020-attn"], quality=7)


def test_lpips_is_torchmetrics_or_says_where_its_weights_go(one, monkeypatch, tmp_path):
    import torchvision
    from torchmetrics.functional.image import learned_perceptual_image_patch_similarity

    with pytest.raises(JicdError, match=r"LPIPS cannot get AlexNet's weights \(no network\). Put"):
        jicd.evaluate(one, "none", ["jpeg"], metrics=["lpips"])
    with torch.device("meta"):
        alexnet = torchvision.models.alexnet()
    for layer in alexnet.features.to_empty(device="cpu"):
        getattr(layer, "reset_parameters", list)()
    monkeypatch.setattr(torchvision.models, "alexnet", lambda weights: alexnet)
    found = jicd.evaluate(one, "awgn:25", ["png"], metrics=["lpips"])
    pair = jicd.add_noise(one["a"], "awgn:25", name="a"), one["a"]
    tensors = (torch.tensor(each).permute(2, 0, 1)[None] / 127.5 - 1 for each in pair)
    expected = learned_perceptual_image_patch_similarity(*tensors).item()
    assert found.curve("png")[1] == [pytest.approx(expected, rel=1e-3)]


def test_networks_restore_and_measure_tensors(one):
    class Darken(torch.nn.Module):
        def forward(self, x, sigma):
            return x - sigma

    def noise(pixels, rng):
        return pixels + np.uint8(4) * (np.indices(pixels.shape)[0] % 2).astype(np.uint8)

    found = jicd.evaluate(one, noise, {"x": Darken()}, metrics={"l1": torch.nn.L1Loss()})
    assert found.curve("x")[1] == [pytest.approx(2 / 255, rel=1e-4)]


def test_own_code_cannot_change_what_others_see(one):
    def vandal(*pictures):
        for each in pictures:
            each[:] = 0
        return 0 if len(pictures) == 2 else pictures[0]

    codecs = {"vandal": [vandal, "png"], "png": "png"}
    found = jicd.evaluate(one, "none", codecs, metrics={"vandal": vandal, "mse": "mse"})
    assert found.curve("png", "mse")[1] == [0]


class Model:
    def __init__(self, x_hat):
        self.x_hat = x_hat

    def compress(self, x):
        return {"strings": [[b"0"]], "shape": x.shape}

    def decompress(self, strings, shape):
        return {"x_hat": self.x_hat(torch.ones(shape))}


class Texter:
    def encode(self, pixels):
        return "text"

    def decode(self, data):
        raise AssertionError


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"codecs": {"x": lambda x: x / 255}}, "a: x: lambda: it returned float64 for a uint8"),
        ({"codecs": {"x": lambda x: x[..., 0]}}, r"shape \(48, 64\) for a picture of \(48, 64, 3"),
        ({"codecs": {"x": lambda x: x.nope}}, r"raised AttributeError.*\(test_outside\.py, line"),
        ({"codecs": {"x": Texter()}}, "Texter: its `encode` must return bytes, not str"),
        ({"codecs": {"x": Model(lambda x: x * 200)}}, "Model: .* mean is 200, where white is 1"),
        ({"codecs": {"x": Model(lambda x: x / 0)}}, "not finite"),
        ({"codecs": {"x": Model(lambda x: x[0])}}, r"the shape \(3, 64, 64\)"),
        ({"codecs": {"x": Model(lambda x: x.numpy())}}, "a tensor of floats, not ndarray"),
        ({"metrics": {"m": lambda a, b: a - b}}, "the metric m: it must return one number"),
        ({"metrics": {"m": lambda a, b: None}}, "the metric m: it must return a number"),
        ({"metrics": {"m": lambda a, b: np.nan}}, "the metric m: it returned NaN"),
    ],
)
def test_a_wrong_result_is_an_error_that_names_its_maker(one, options, message):
    with pytest.raises(JicdError, match=message):
        jicd.evaluate(one, "none", **{"codecs": ["png"]} | options)


def test_the_cache_serves_a_model_only_its_own_weights(one, tmp_path):
    def records(model):
        jicd.evaluate(one, "none", {"net": model}, cache=tmp_path)
        return len(list(tmp_path.glob("*/*.record")))

    model = network()
    assert (records(model), records(network())) == (1, 1)
    with torch.no_grad():
        model.g_s[-1].bias[0] += 1e-6
    assert records(model) == 2
    model.g_a[0].padding_mode = "reflect"
    assert records(model) == 3


def test_the_cache_follows_the_code_that_a_model_runs(module, one, tmp_path):
    def error():
        found = jicd.evaluate(one, "none", {"x": "mine:Coarse"}, cache="cache", metrics=["mse"])
        return found.curve("x")[1][0], len(list(Path("cache").glob("*/*.record")))

    def expected(step):
        return pytest.approx(np.mean((one["a"] % step) ** 2.0))

    module("mine", MINE)
    assert error() == error() == (expected(16), 1)
    sys.modules["mine"].STEP = 4
    assert error() == (expected(4), 2)
    module("mine", MINE.replace("// STEP * STEP", "// 8 * 8"))
    assert error() == (expected(8), 3)
    module("mine", MINE.replace("// STEP * STEP", "// (n := int(open('step').read())) * n"))
    for step in (2, 32):
        Path("step").write_text(str(step))
        assert error() == (expected(step), 3)


@pytest.mark.parametrize(
    "source",
    [
        "import os\ndef helper(): return os.environ['A']",
        "from pathlib import Path\ndef helper(): return Path('a').read_text()",
        "from torch import load\ndef helper(): return load('a')",
        "import numpy as np\ndef helper(): return np.load('a')",
        "def helper():\n    import other\n    return other.A",
        "import threading\nhelper = threading.Lock()",
        "class helper:\n    def __init__(self): self.a = open('a')",
    ],
)
def test_a_network_that_may_read_anything_has_no_version(source):
    names = {"__name__": "mine"}
    exec(f"{source}\ndef hook(*_): return helper()", names)
    model = torch.nn.Identity()
    assert version_of(model)
    model.register_forward_hook(names["hook"])
    assert version_of(model) is None


def test_a_function_is_cached_only_under_a_version_that_it_states(one, tmp_path):
    def shift(pixels):
        return pixels + np.uint8(by + int((tmp_path / "more").read_text()))

    def error(more):
        (tmp_path / "more").write_text(str(more))
        found = jicd.evaluate(one, "none", {"x": [shift, "png"]}, cache=tmp_path / "cache")
        return found.to_dict()["curves"]["x"]["max-error"][0]

    by = 0
    assert (error(1), error(2)) == (1, 2)
    shift.version = "1"
    assert (error(3), error(4)) == (3, 3)
    by = 10
    assert error(4) == 14


def test_workers_agree_and_do_not_cache_other_code(module, one):
    def run(**options):
        codecs = {"net": network(), "named": "mine:Coarse", "own": [lambda x: x // 2, "jpeg"]}
        metrics = {"psnr": "psnr", "peak": lambda decoded, reference: decoded.max()}
        return jicd.evaluate(one, "awgn:5", codecs, quality=3, metrics=metrics, **options)

    module("mine", MINE)
    alone = run()
    sys.modules["mine"].STEP = 4  # The workers import the file, which says 16.
    shared = run(jobs=2, cache="cache")
    assert shared.to_pandas().equals(alone.to_pandas())
    assert [note.split()[0] for note in shared.notes] == ["mine:Coarse"]
    assert len(list(Path("cache").glob("*/*.record"))) == 1

    lock = threading.Lock()
    with pytest.raises(JicdError, match="lambda: it cannot be sent to a worker"):
        jicd.evaluate(one, "none", {"x": lambda pixels: lock}, jobs=2)
