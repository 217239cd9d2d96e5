"""The 16-bit decoders, against the PyTorch networks that define what they should compute."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import jicd
from jicd import JicdError, zoo
from jicd.compact import accelerated, base_decoder, noise_decoder
from jicd.compact.codec import CompactCodec
from jicd.compact.int16 import base as int16_base
from jicd.core import container
from jicd.core.checkpoint import read_checkpoint
from jicd.core.codec import Coded, Layout, Target
from jicd.core.region import Region

GOLDEN = Path(__file__).parents[1] / "golden" / "int16"


@pytest.fixture(scope="module")
def codecs(grown):
    as_float64 = replace(grown, card=replace(grown.card, arithmetic="float64"))
    return {"int16": CompactCodec(checkpoint=grown), "float64": CompactCodec(checkpoint=as_float64)}


def layout_of(pixels):
    return Layout(*pixels.shape, 8 * pixels.itemsize, pixels.dtype.name)


def deep(pixels):
    return pixels.astype(np.uint16) * 257


@pytest.mark.parametrize("quality", [1, 8, 16])
def test_both_layers_have_the_rate_and_the_error_of_the_float_networks(
    codecs, grown, noisy, as_batch, quality
):
    network, codec, pixels = zoo.network_of(grown), codecs["int16"], deep(noisy[:121, :150])
    x, layout = as_batch(noisy[:121, :150]), layout_of(pixels)

    def check(expected, decoded, payload):
        bits = -sum(part.log2().sum().item() for part in expected["likelihoods"].values())
        assert len(payload) == pytest.approx(bits / 8, rel=0.01, abs=12)
        error = (expected["x_hat"].clamp(0, 1) - x).square().mean().item()
        assert np.mean(((decoded - pixels.astype(float)) / 65535) ** 2) == pytest.approx(
            error, 0.02
        )

    coded = codec.encode(pixels, layout, Target(quality))
    base = codec.decode(coded, layout)
    payload = codec.noise.encode_at(pixels, base, layout, fineness=4096)
    with torch.no_grad():
        check(network(x, quality), base, coded.payload)
        expected = network.forward_noise(x, as_batch(base / 257).float(), torch.tensor([-4.0]))
        check(expected, codec.decode_noise(coded, payload, layout), payload)


def test_the_synthesis_is_within_a_tenth_of_a_level_of_the_float_one(
    codecs, grown, noisy, as_batch
):
    network, layout = zoo.network_of(grown), Layout(104, 152, 3, 16, "uint16")
    with torch.no_grad():
        expected = network(as_batch(noisy[:104, :152]))
        joined = network.base.g_s.join(expected["latents"]["y_hat"], expected["latents"]["state"])
    joined = joined[0].permute(1, 2, 0).contiguous().numpy()
    found = codecs["int16"].base_decoder.synthesise(joined, np.s_[0:13, 0:19], layout) / 257
    error = found - 255 * expected["x_hat"][0].permute(1, 2, 0).clamp(0, 1).numpy()
    assert np.sqrt(np.mean(error**2)) < 0.1


@pytest.mark.parametrize("arithmetic", ["int16", "float64"])
def test_regions_and_small_tiles_give_the_pixels_of_the_whole(
    codecs, noisy, monkeypatch, arithmetic
):
    monkeypatch.setattr(base_decoder, "CODING_TILE", 10)
    monkeypatch.setattr(noise_decoder, "TILE", 96)
    codec, pixels = codecs[arithmetic], deep(np.tile(noisy, (2, 2, 1))[:203, :229])
    layout = layout_of(pixels)
    coded = codec.encode(pixels, layout, Target(6))
    base = codec.decode(coded, layout)
    payload = codec.noise.encode_at(pixels, base, layout, fineness=4096)
    whole = codec.decode_noise(coded, payload, layout)
    for region in (Region(0, 0, 1, 1), Region(111, 104, 9, 17), Region(190, 95, 39, 108)):
        assert np.array_equal(codec.decode_region(coded, layout, region), base[region.window])
        found = codec.decode_noise_region(coded, payload, layout, region)
        assert np.array_equal(found, whole[region.window])
    assert np.array_equal(
        codec.decode_noise_region(coded, b"", layout, region), base[region.window]
    )

    monkeypatch.setattr(type(codec.base_decoder), "synthesis_tile", 15)
    monkeypatch.setattr(int16_base, "FINE_TILE", 7)
    assert np.array_equal(codec.decode(coded, layout), base)


def test_a_region_reads_only_the_tiles_within_its_reach(codecs, noisy, monkeypatch):
    monkeypatch.setattr(base_decoder, "CODING_TILE", 12)
    codec, pixels = codecs["int16"], np.tile(noisy[:8], (1, 4, 1))
    coded = codec.encode(pixels, layout := layout_of(pixels), Target())
    damaged = replace(coded, payload=coded.payload + bytes(9))
    region = Region(200, 0, 100, 8)
    expected = codec.decode(coded, layout)[region.window]
    assert np.array_equal(codec.decode_region(damaged, layout, region), expected)
    with pytest.raises(JicdError, match="damaged"):
        codec.decode(damaged, layout)


@pytest.mark.skipif(not accelerated.IS_FAST, reason="this processor is quicker in floats")
def test_the_encoders_16_bit_networks_find_the_latent_of_its_float_ones(codecs, noisy, monkeypatch):
    coder, pixels = codecs["int16"].base, noisy[:100, :131]
    in_floats = coder.analyse(pixels, layout := layout_of(pixels))
    payload = coder.encode(in_floats, 8)
    monkeypatch.setattr(accelerated, "LEAST_PIXELS", 0)
    in_integers = coder.analyse(pixels, layout)
    assert 0 < (in_integers - in_floats).std() < 1e-3 * in_floats.std()
    assert len(coder.encode(in_integers, 8)) == pytest.approx(len(payload), rel=0.01)


def test_the_arithmetic_is_stored_and_is_part_of_a_models_identity(codecs, grown, tmp_path):
    assert codecs["int16"].model != codecs["float64"].model
    for arithmetic, version in (("int16", 2), ("float64", 1)):
        data = codecs[arithmetic].checkpoint.to_bytes()
        (tmp_path / "w").write_bytes(data)
        assert read_checkpoint(tmp_path / "w").model == codecs[arithmetic].model
        header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
        card = json.loads(header["__metadata__"]["jicd"])
        assert (card["format"], "arithmetic" in card) == (version, version == 2)
    (tmp_path / "w").write_bytes(grown.to_bytes().replace(b"int16", b"int99"))
    with pytest.raises(JicdError, match="needs 'int99' arithmetic"):
        read_checkpoint(tmp_path / "w")


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("base.g_s.up.conv.weight", lambda w: w[:, 1:], "not shaped"),
        ("base.g_s.up.conv.bias", lambda w: w.float() * 1e9, "too large"),
        ("base.log_step", lambda w: w + 99, "too large"),
        ("base.g_s.out.bias", None, "missing"),
        ("base.g_a.down.bias", None, "do not fit"),
        ("noise.pull.weight", lambda w: w[1:], "do not fit"),
    ],
)
def test_unfit_weights_are_refused_by_name(grown, noisy, name, change, cause):
    weights = {key: value for key, value in grown.weights.items() if key != name}
    weights |= {name: change(grown.weights[name])} if change else {}
    with pytest.raises(JicdError, match=f"^grown: .*{cause}"):
        CompactCodec(checkpoint=replace(grown, weights=weights)).encode(
            noisy, layout_of(noisy), Target()
        )


DECODE = """
import sys, jicd.cli
for name in sys.argv[2:]:
    try:
        jicd.cli.main(["decode", name, "-o", f"{name}.png", "--checkpoint", sys.argv[1]])
    except SystemExit as stop:
        assert not stop.code
print(sorted({"torch", "lightning", "compressai", "constriction"} & set(sys.modules)))
"""


def test_no_layer_needs_pytorch_to_decode(grown, noisy, tmp_path):
    (weights := tmp_path / "w.safetensors").write_bytes(grown.to_bytes())
    for keep in ("noisy", "exact"):
        (tmp_path / keep).write_bytes(jicd.encode(noisy[:24, :40], keep=keep, checkpoint=weights))
    command = [sys.executable, "-c", DECODE, weights, tmp_path / "noisy", tmp_path / "exact"]
    assert subprocess.check_output(command, text=True).splitlines()[-1] == "[]"
    assert np.array_equal(jicd.read_image(tmp_path / "exact.png"), noisy[:24, :40])


DECODE_GOLDEN = """
import hashlib, json, pathlib, sys, jicd
from jicd.entropy.int16 import kernels, layers
layers._WORK_OF_A_THREAD = 1
exec(sys.argv[2])
folder, found = pathlib.Path(sys.argv[1]), {}
for path in folder.glob("*.jicd"):
    weights = folder / "small.safetensors"
    data = path.read_bytes()
    both = [jicd.decode(data, layer, checkpoint=weights) for layer in ("denoised", None)]
    found[path.name] = [hashlib.sha256(pixels.tobytes()).hexdigest() for pixels in both]
print(json.dumps(found))
"""
# The last two emit the loops of other processors, and LLVM fits their vectors to this one.
MACHINES = {
    "this one": ({"NUMBA_NUM_THREADS": "1"}, ""),
    "two threads": ({"NUMBA_NUM_THREADS": "2"}, ""),
    "generic": ({"NUMBA_CPU_NAME": "generic"}, ""),
    "AVX2": ({"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}, ""),
    "as AVX-512": ({}, "kernels._LANES, kernels._ROWS = 16, 12"),
    "as ARM": ({}, "kernels._LANES, kernels._ROWS, kernels._IS_X86 = 4, 3, False"),
}


@pytest.mark.parametrize("machine", MACHINES)
def test_golden_and_forged_files_decode_to_their_pixels_on_any_machine(machine):
    variables, change = MACHINES[machine]
    if machine == "AVX2" and not accelerated.IS_FAST:
        pytest.skip("this processor lacks AVX2")
    if change:
        change += "; kernels.spatial._cache = kernels.pointwise._cache = caching.NullCache()"
    command = [
        sys.executable,
        "-c",
        DECODE_GOLDEN,
        GOLDEN,
        f"from numba.core import caching; {change}",
    ]
    found = subprocess.check_output(command, env=os.environ | variables)
    expected = json.loads((GOLDEN / "pixels.json").read_text())
    assert len(expected) >= 5
    assert json.loads(found) == expected


def test_any_payload_gives_pixels_or_an_error():
    codec = CompactCodec(checkpoint=read_checkpoint(GOLDEN / "small.safetensors"))
    file, rng = container.unpack((GOLDEN / "colour.jicd").read_bytes()), np.random.default_rng(0)
    payloads, layout, refused = [file.layer("denoised"), file.layer("noisy")], Layout(85, 100, 3), 0
    for attempt in range(60):
        damaged = [bytearray(each) for each in payloads]
        victim = damaged[attempt % 2]
        start = int(len(victim) * rng.random() ** 4)
        victim[start : start + 20] = rng.choice([0, 255, rng.integers(256)], 20).tolist()
        try:
            with np.errstate(over="raise", invalid="raise"):
                pixels = codec.decode_noise(Coded(bytes(damaged[0]), 4), bytes(damaged[1]), layout)
            assert pixels.shape == layout.shape
        except JicdError:
            refused += 1
    assert refused > 50
