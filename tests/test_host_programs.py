"""jicd inside a program that has its own ideas of PyTorch, processes and devices."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import jicd
from jicd import JicdError, registry, zoo
from jicd.core.checkpoint import Card, Checkpoint


@pytest.fixture(scope="module", params=["float64", "int16", "paper"])
def model(request, tmp_path_factory):
    """The arguments of `encode` for each kind of learned codec."""
    path = tmp_path_factory.mktemp("weights") / "w.safetensors"
    if request.param == "float64":
        return {"codec": "compact", "checkpoint": registry.locate("compact-1")}
    if request.param == "int16":
        trained = Checkpoint(Card("w", "compact", {}), zoo.read("compact-1").weights)
        path.write_bytes(zoo.exported(trained).to_bytes())
        return {"codec": "compact", "checkpoint": path}
    jicd.save(zoo.build("paper", {"width": 8, "enhancement": 2}), path)
    return {"codec": "paper", "checkpoint": path}


def test_a_programs_default_type_device_and_autocast_change_no_byte(model, noisy):
    def round_trip():
        data = jicd.encode(noisy[:20, :30], keep="noisy", **model)
        return data, jicd.decode(data, checkpoint=model["checkpoint"]).tobytes()

    expected = round_trip()
    for dtype in (torch.bfloat16, torch.float64):
        torch.set_default_dtype(dtype)
        try:
            with torch.autocast("cpu", torch.bfloat16), torch.device("meta"):
                assert round_trip() == expected
            assert torch.get_default_dtype() == dtype
        finally:
            torch.set_default_dtype(torch.float32)


FORKS = """
import multiprocessing, numpy as np, jicd
pixels = np.random.default_rng(0).integers(100, 140, (96, 96, 3), np.uint8)
def round_trip(_):
    return np.array_equal(jicd.decode(jicd.encode(pixels)).shape, pixels.shape)
round_trip(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map_async(round_trip, range(2)).get(timeout=200) == [True, True]
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely at all")
def test_a_pool_that_is_forked_after_an_encode_does_not_hang():
    threads = {"OMP_NUM_THREADS": "2", "OMP_WAIT_POLICY": "passive", "MKL_DYNAMIC": "false"}
    subprocess.run([sys.executable, "-c", FORKS], env=os.environ | threads, check=True)


def test_a_device_that_fails_is_reported_with_its_cause(monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("CUDA error: no kernel image is available\nCompile with more flags.")

    pixels = np.zeros((8, 8), np.uint8)
    with pytest.raises(JicdError, match=r"'gpu' cannot be used: Expected one of cpu, cuda"):
        jicd.encode(pixels, device="gpu")
    monkeypatch.setattr(torch, "ones", fail)
    with pytest.raises(JicdError, match=r"used: CUDA error: no kernel image is available\. Try"):
        jicd.encode(pixels, device="cuda:7")


def test_with_nowhere_to_keep_compiled_code_a_command_works_and_says_why_it_waits(tmp_path):
    (tmp_path / "file").touch()
    golden = Path(__file__).parent / "golden" / "release1" / "files" / "sensing-no-op.jicd"
    program = (
        "import sys, jicd; from jicd.core.progress import explained_waits\n"
        "with explained_waits(): print(jicd.decode(open(sys.argv[1], 'rb').read()).ndim)"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache")}
    ended = subprocess.run([sys.executable, "-c", program, golden], env=env, capture_output=True)
    assert (ended.returncode, ended.stderr.count(b"\n")) == (0, 1)
    assert ended.stderr.startswith(b"jicd: compiling")
