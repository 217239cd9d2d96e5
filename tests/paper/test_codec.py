import copy
import subprocess
import sys
import urllib.error
from dataclasses import asdict, replace

import numpy as np
import pytest
import torch
from compressai.models import Cheng2020Anchor

import jicd
from jicd import JicdError
from jicd.core import container
from jicd.core.checkpoint import Card, Checkpoint
from jicd.core.codec import Coded, Layout, Options, Target
from jicd.core.learned import to_pixels, to_tensor
from jicd.entropy.symbols import TABLES, table_scale
from jicd.paper import latents as paper_latents
from jicd.paper import transforms as paper_transforms
from jicd.paper.network import Paper, PaperConfig
from jicd.registry import open_codec

LAYOUT = Layout(128, 160, 3)


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    def refuse(*_, **__):
        raise urllib.error.URLError("no route to host")

    monkeypatch.setattr(torch.hub, "load_state_dict_from_url", refuse)


@torch.no_grad()
def lively(network):
    """Random weights whose latents spread over many symbols and tables, and whose pictures vary."""
    network.g_a[-1].weight *= 40
    network.h_a[-1].weight *= 100
    for name, module in network.named_children():
        if name.startswith("entropy_parameters"):
            module[-1].bias.chunk(2)[0].uniform_(3, 9)
        if name.startswith("g_s"):
            module[0].conv2.weight *= 3
            module[-1][0].weight *= 0.2
            module[-1][0].bias += 0.5
    return network.eval().requires_grad_(False)


@pytest.fixture(scope="module")
def network():
    torch.manual_seed(0)
    built = lively(Paper(PaperConfig(12, 4)))
    built.derive_tables()
    return built


def save(network, path):
    card = Card("narrow", "paper", asdict(network.shape))
    path.write_bytes(Checkpoint(card, network.state_dict()).to_bytes())
    return path


@pytest.fixture(scope="module")
def weights(network, tmp_path_factory):
    return save(network, tmp_path_factory.mktemp("paper") / "narrow.safetensors")


@pytest.fixture(scope="module")
def codec(weights):
    return open_codec("paper", Options(checkpoint=str(weights)))


@pytest.fixture(scope="module")
def file(weights, noisy):
    return jicd.encode(noisy, "paper", keep="noisy", checkpoint=weights)


def tensor(pixels):
    return to_tensor(pixels, Layout(*pixels.shape), torch.device("cpu"))


def bits(likelihoods):
    return sum(-part.log2().sum().item() for part in likelihoods)


def apart(a, b):
    return np.abs(a.astype(int) - b).max()


def test_the_decoded_latent_is_within_half_a_step_of_the_analysis(codec, network, noisy):
    y = network.g_a(tensor(noisy[:, :128]))
    base = codec.latents.encode_base(y)
    y_hat = codec.latents.decode([base, codec.latents.encode_enhancement(y, base)], 8, 8)
    assert y.std() > 2
    assert (y_hat - y).abs().max() <= 0.5 + 1e-5


def test_real_bytes_are_within_three_percent_of_the_estimate(codec, network, noisy):
    picture, layout = np.tile(noisy, (2, 2, 1)), Layout(256, 320, 3)
    estimate = network(tensor(picture))["likelihoods"]
    base = codec.encode(picture, layout, Target())
    enhancement = codec.encode_noise(picture, base, layout, None)
    assert 8 * len(base.payload) == pytest.approx(bits([estimate["y"], estimate["z"]]), rel=0.03)
    assert 8 * len(enhancement) == pytest.approx(bits([estimate["y_noisy"]]), rel=0.03)


def test_the_base_picture_does_not_depend_on_the_enhancement_bytes(file, weights, noisy):
    def decode(parts, layer):
        return jicd.decode(container.pack(parts), layer, checkpoint=weights)

    whole = container.unpack(file)
    denoised = decode(whole, "denoised")
    assert denoised.std() > 5
    assert apart(denoised, decode(whole, "noisy")) > 5
    scrambled = replace(whole, chunks={**whole.chunks, "noisy": whole.chunks["noisy"][::-1]})
    assert np.array_equal(decode(scrambled, "denoised"), denoised)
    assert np.array_equal(decode(whole.stripped(), None), denoised)
    assert container.pack(whole.stripped()) == jicd.encode(noisy, "paper", checkpoint=weights)
    with pytest.raises(JicdError, match="damaged"):
        decode(scrambled, "noisy")


def test_an_old_processor_with_two_threads_decodes_within_one_level(
    file, weights, tmp_path, reduced_instructions
):
    (tmp_path / "x.jicd").write_bytes(file)
    command = [sys.executable, "-m", "jicd", "decode", "x.jicd", "-o", "x.png"]
    environment = reduced_instructions | {"OMP_NUM_THREADS": "2"}
    command += ["--checkpoint", weights]
    ended = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert apart(jicd.read_image(tmp_path / "x.png"), jicd.decode(file, checkpoint=weights)) <= 1


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
@pytest.mark.parametrize("maker", ["cuda", "cpu"])
def test_a_gpu_and_a_cpu_decode_each_others_files(weights, noisy, maker):
    data = jicd.encode(noisy, "paper", keep="noisy", checkpoint=weights, device=maker)
    cuda, cpu = (jicd.decode(data, checkpoint=weights, device=each) for each in ("cuda", "cpu"))
    assert apart(cuda, cpu) <= 1


def test_no_boundary_between_tables_hangs_on_the_last_bit_of_a_power():
    scales = np.array([table_scale(index) for index in range(TABLES)])
    counts = (scales[1:] + scales[:-1]) / 2 * 2**12
    assert np.abs(counts % 1 - 0.5).min() > 1e-6
    assert np.array_equal(paper_latents.scale_boundaries() * 2**12, counts.round())


@pytest.mark.parametrize(
    ("shape", "dtype"), [((1, 1), "uint8"), ((3, 70, 2), "uint16"), ((65, 9, 4), "uint8")]
)
def test_any_picture_comes_back_in_its_shape_and_type(weights, shape, dtype):
    pixels = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype)
    data = jicd.encode(pixels, "paper", keep="noisy", checkpoint=weights)
    decoded = jicd.decode(data, checkpoint=weights)
    assert (decoded.shape, decoded.dtype) == (shape, dtype)


def test_symbols_far_outside_the_tables_are_coded(codec):
    y = 1e5 * torch.randn(1, 12, 4, 8, generator=torch.Generator().manual_seed(0))
    y_hat = codec.latents.decode([codec.latents.encode_base(y)], 4, 8)
    assert (y_hat - y[:, :8]).abs().max() < 0.6


@pytest.mark.parametrize("tile", [3, 9])
def test_tiled_transforms_give_what_whole_ones_do(network, monkeypatch, tile):
    """In float64, where even the faint influence of the farthest tap would show."""
    monkeypatch.setattr(paper_transforms, "TILE", tile)
    monkeypatch.setattr(paper_transforms, "to_tensor", lambda *given: to_tensor(*given).double())
    monkeypatch.setattr(paper_transforms, "to_pixels", lambda x, _: x[0].permute(1, 2, 0).numpy())
    exact, layout = copy.deepcopy(network).double(), Layout(40, 370, 3, dtype="float64")
    pixels = np.random.default_rng(0).integers(0, 256, layout.shape, np.uint8)
    y = exact.g_a(tensor(np.pad(pixels, [(0, 24), (0, 14), (0, 0)], "reflect")).double())
    assert (paper_transforms.analyse(exact.g_a, pixels, layout) - y).abs().max() < 1e-12
    whole = exact.g_s_noisy(y)[0, :, :40, :370].permute(1, 2, 0).numpy()
    assert np.abs(paper_transforms.synthesise(exact.g_s_noisy, y, layout) - whole).max() < 1e-13


def test_a_payload_says_its_own_tiles(codec, network, monkeypatch):
    y = network.g_a(torch.rand(1, 3, 192, 320))
    with monkeypatch.context() as patch:
        patch.setattr(paper_latents, "TILE", 2)
        base = codec.latents.encode_base(y)
    y_hat = codec.latents.decode([base, codec.latents.encode_enhancement(y, base)], 12, 20)
    assert base[0] == 2
    assert (y_hat - y).abs().max() <= 0.5 + 1e-5


def test_a_damaged_payload_is_refused_or_gives_the_right_picture(codec, noisy):
    rng, layout, pixels = np.random.default_rng(0), Layout(64, 64, 3), noisy[:64, :64]
    base = codec.encode(pixels, layout, Target())
    sound = [base.payload, codec.encode_noise(pixels, base, layout, None)]
    expected, refused = codec.decode_noise(base, sound[1], layout), 0
    for trial in range(90):
        payloads = [bytearray(each) for each in sound]
        payload = payloads[trial % 2]
        place = rng.integers(len(payload))
        if trial % 3 == 0:
            payload[place] ^= 1 << rng.integers(8)
        else:
            payload[place:] = rng.bytes(len(payload) - place if trial % 3 == 1 else 0)
        try:
            decoded = codec.decode_noise(Coded(bytes(payloads[0])), bytes(payloads[1]), layout)
            assert np.array_equal(decoded, expected)
        except JicdError:
            refused += 1
    assert refused > 70


@pytest.mark.parametrize("payload", [b"", b"\0" * 9, b"\xff" * 9, b"\1" + b"\4" * 99])
def test_a_huge_size_with_a_small_payload_is_refused(codec, payload):
    with pytest.raises(JicdError):
        codec.decode(Coded(payload), Layout(2**15, 2**15, 3))


def test_load_gives_compressai_calls_that_need_no_update(weights, file, noisy):
    model, x = jicd.load(weights), torch.cat([tensor(noisy), tensor(noisy).flip(3)])
    coded = model.compress(x)
    chunks = container.unpack(file).chunks
    assert [len(each[0]) for each in coded["strings"]] == pytest.approx(
        [len(chunks["denoised"]), len(chunks["noisy"])], abs=4
    )
    decoded = model.decompress(**coded)
    assert decoded["x_hat"].shape == model(x)["x_hat"].shape == x.shape
    assert (
        apart(to_pixels(decoded["x_hat_noisy"], LAYOUT), jicd.decode(file, checkpoint=weights)) < 2
    )
    base = model.decompress(coded["strings"][:1], coded["shape"])
    torch.testing.assert_close(base, {"x_hat": decoded["x_hat"]})


def test_the_checkpoint_sets_the_rate_and_must_be_given(weights, file, noisy):
    with pytest.raises(JicdError, match="sets the rate"):
        jicd.encode(noisy, "paper", quality=3, checkpoint=weights)
    with pytest.raises(JicdError, match=r"narrow.*--checkpoint"):
        jicd.decode(file)


@pytest.mark.parametrize("name", ["_quantized_cdf", "_offset", "_cdf_length", None])
def test_missing_or_damaged_tables_are_refused(network, tmp_path, name):
    broken = copy.deepcopy(network) if name else Paper(network.shape)
    if name:
        getattr(broken.entropy_bottleneck, name).neg_()
    with pytest.raises(JicdError, match="tables are missing or damaged"):
        open_codec("paper", Options(checkpoint=str(save(broken, tmp_path / "w.safetensors"))))


@pytest.fixture(scope="module")
def anchor():
    torch.manual_seed(1)
    built = lively(Cheng2020Anchor(12))
    built.update(update_quantiles=True)
    return built


def test_cheng2020_matches_compressais_own_coder(anchor, noisy, tmp_path, psnr):
    torch.save(anchor.state_dict(), tmp_path / "a.pth")
    pixels, layout = np.tile(noisy, (1, 2, 1)), Layout(128, 320, 3)
    theirs = anchor.compress(tensor(pixels).contiguous())
    codec = open_codec("cheng2020", Options(checkpoint=str(tmp_path / "a.pth")))
    ours = codec.encode(pixels, layout, Target())
    assert codec.fixed_rate
    assert len(ours.payload) == pytest.approx(sum(len(s[0]) for s in theirs["strings"]), rel=0.02)
    expected = to_pixels(anchor.decompress(**theirs)["x_hat"], layout)
    assert psnr(codec.decode(ours, layout), expected) > 50


def test_every_form_of_the_same_weights_is_the_same_model(anchor, tmp_path):
    plain = anchor.state_dict()
    stale = {
        k: v[:0] if k.endswith(("_cdf", "_offset", "_length")) else v for k, v in plain.items()
    }
    old = {
        k.replace("matrices.", "_matrices.").replace("skip", "downsample"): v
        for k, v in plain.items()
    }
    forms = [plain, {"epoch": 3, "state_dict": {f"module.{k}": v for k, v in stale.items()}}, old]
    identities = set()
    for index, form in enumerate(forms):
        path = tmp_path / f"{index}.pth.tar"
        torch.save(form, path, _use_new_zipfile_serialization=index < 2)
        identities.add(open_codec("cheng2020", Options(checkpoint=str(path))).model)
    assert len(identities) == 1


def test_other_files_are_refused_and_run_no_code(anchor, weights, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    plain, path = anchor.state_dict(), tmp_path / "x.pth"
    cases = {
        "more than tensors": Trap(),
        "not the weights": [torch.zeros(1)],
        "do not fit": {k: v for k, v in plain.items() if not k.startswith("h_s.0")},
        "not finite": plain | {"h_s.0.bias": plain["h_s.0.bias"] / 0},
        "jicd export": {"jicd": {}},
    }
    for message, content in cases.items():
        torch.save(content, path)
        with pytest.raises(JicdError, match=rf"x\.pth: .*{message}"):
            open_codec("cheng2020", Options(checkpoint=str(path)))
    assert not (tmp_path / "sprung").exists()
    with pytest.raises(JicdError, match="holds a 'paper' model"):
        open_codec("cheng2020", Options(checkpoint=str(weights)))


def test_cheng2020_without_a_checkpoint_or_a_network_says_so(noisy):
    with pytest.raises(JicdError, match=r"no route to host.*--checkpoint"):
        open_codec("cheng2020").encode(noisy, LAYOUT, Target())


def test_the_zoo_is_asked_once_for_each_quality(anchor, noisy, monkeypatch):
    asked = []

    def fetch(url, weights_only, **_):
        asked.append((int(url.split("-")[-2]), weights_only))
        gain = {"g_a.6.weight": anchor.g_a[6].weight * asked[-1][0]}
        return anchor.state_dict() | gain

    monkeypatch.setattr(torch.hub, "load_state_dict_from_url", fetch)
    codec = open_codec("cheng2020")
    low, high = (codec.encode(noisy, LAYOUT, Target(quality)) for quality in (2.2, 8))
    assert (codec.fixed_rate, low.quality, high.quality) == (False, 2, 6)
    assert codec.decode(low, LAYOUT).shape == noisy.shape
    assert asked == [(2, True), (6, True)]
    assert codec.encode(noisy, LAYOUT, Target(size=len(low.payload))) == low
    with pytest.raises(JicdError, match="no quality 7"):
        codec.decode(Coded(low.payload, 7), LAYOUT)


GOLDEN = (
    "20a239bbd7e87dae079a1b74a2edd337b8ff2ea62768e1f87b372cc753f97159c4c24a7e5c47df09ed56c152c9"
    "8268e048b482058819ac361c 3d4b6b2a9b83fe036b12f2dc83411c346fea2fe0"
)


def test_a_payload_from_another_machine_decodes():
    """Pins the format. The weights are multiples of 2⁻⁸, from a generator that never changes."""
    network, rng = Paper(PaperConfig(4, 1)).requires_grad_(False), np.random.RandomState(0)
    for name, parameter in sorted(network.named_parameters()):
        low = 256 if name.startswith("entropy_parameters") and name.endswith("4.bias") else -64
        parameter.copy_(torch.tensor(rng.randint(low, low + 128, parameter.shape) / 256))
    network.derive_tables()
    y = torch.tensor(rng.randint(-24, 24, (1, 4, 4, 8)) / 8).float()
    coder = paper_latents.LatentCoder(network)
    y_hat = coder.decode([bytes.fromhex(part) for part in GOLDEN.split()], 4, 8)
    assert (y_hat - y).abs().max() <= 0.5
