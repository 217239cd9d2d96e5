"""Every file in `examples/` runs in an empty folder, is short, and uses public names only."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import jicd

ROOT = Path(__file__).parents[1]
each_example = pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name
)


@each_example
def test_it_runs_with_no_outside_data(path, tmp_path):
    environment = {name: value for name, value in os.environ.items() if name[:5] != "JICD_"}
    environment["PYTHONPATH"] = str(ROOT)
    done = subprocess.run(
        [sys.executable, path], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout


@each_example
def test_it_is_short_and_uses_public_names(path):
    source = path.read_text(encoding="utf-8")
    assert len([line for line in source.splitlines() if line.strip()]) <= 45
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Attribute):
            names.add(ast.unparse(node))
    used = {name.split(".")[1] for name in names if name.startswith("jicd.")}
    assert used <= {*jicd.__all__, "pillow", "instrument", "cli"}
