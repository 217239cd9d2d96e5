import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROUND_TRIP = """
import numpy, jicd, jicd.noise
noise = jicd.noise.parse_noise("practical")
pixels = noise(numpy.full((9, 9), 99, "uint8"), numpy.random.default_rng(0))
models = ("compact", "compact-1", "paper")
print(jicd.__file__, *{jicd.decode(jicd.encode(pixels, model)).shape for model in models})
"""


def test_a_wheel_holds_all_that_coding_needs(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parents[1], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert (tmp_path / "site/jicd/py.typed").exists()
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output(
        [sys.executable, "-c", ROUND_TRIP], cwd=tmp_path, env=environment, text=True
    )
    assert printed == f"{tmp_path}/site/jicd/__init__.py (9, 9)\n"
