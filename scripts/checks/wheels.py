"""Which of jicd's dependencies lack a wheel, on each system and Python. It installs nothing.

pip install uv; python scripts/checks/wheels.py
"""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).parents[2] / "pyproject.toml"
SYSTEMS = {
    "Linux, x86-64": "x86_64-manylinux_2_35",
    "Linux, ARM": "aarch64-manylinux_2_35",
    "macOS 14, ARM": "aarch64-apple-darwin",
    "macOS 14, Intel": "x86_64-apple-darwin",
    "Windows, x86-64": "x86_64-pc-windows-msvc",
}
_LACKING = re.compile(r"Wheels are required for `([\w.-]+)`|available for `([\w.-]+)`")


def without_wheels(platform: str, python: str) -> list[str]:
    """The packages that must be allowed to build from source before the rest resolves."""
    command = ["uv", "pip", "compile", str(PROJECT), "--only-binary", ":all:"]
    command += ["--python-platform", platform, "--python-version", python]
    lacking: list[str] = []
    while True:
        from_source = [f"--no-binary={name}" for name in lacking]
        env = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
        ended = subprocess.run(command + from_source, capture_output=True, text=True, env=env)
        if not ended.returncode:
            return lacking
        match = _LACKING.search(ended.stderr)
        if not match or (name := match[1] or match[2]) in lacking:
            print(ended.stderr, file=sys.stderr)
            return [*lacking, "and it cannot be installed"]
        lacking.append(name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pythons", nargs="*", default=["3.11", "3.12", "3.13"])
    for python in parser.parse_args().pythons:
        for system, platform in SYSTEMS.items():
            lacking = ", ".join(without_wheels(platform, python))
            print(f"Python {python}, {system + ':':17}{lacking or 'all have wheels'}", flush=True)
