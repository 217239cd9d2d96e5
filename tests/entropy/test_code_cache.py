import importlib.util
import logging
import sys
from pathlib import Path

import pytest

from jicd.entropy import code_cache

SOURCE = """
from jicd.entropy.compiled import entry

@entry
def next_after(number):
    return number + 1
"""


@pytest.fixture
def compiles(tmp_path, monkeypatch, caplog):
    """Calls a cached function as a new process would, and says whether it had to be compiled."""
    (tmp_path / "package").mkdir()
    (tmp_path / "package" / "loop.py").write_text(SOURCE)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(code_cache.AppDirs, "user_cache_dir", str(tmp_path / "user"))
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    caplog.set_level(logging.INFO, "jicd.compiling")

    def call():
        caplog.clear()
        code_cache._version.cache_clear()
        spec = importlib.util.spec_from_file_location("loop", tmp_path / "package" / "loop.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "loop", module)
            assert module.next_after(41) == 42
        return bool(caplog.records)

    return call


def test_code_is_compiled_again_only_when_a_source_beside_it_changes(compiles, tmp_path):
    assert [compiles(), compiles()] == [True, False]
    (tmp_path / "package" / "imported.py").write_text("ONE = 1")
    assert [compiles(), compiles()] == [True, False]
    assert len(list(tmp_path.rglob("*.code"))) == 1


@pytest.mark.parametrize(
    "damage", [lambda d: b"", lambda d: d[:-99], lambda d: d[:900] + bytes([d[900] ^ 1]) + d[901:]]
)
def test_a_damaged_file_is_replaced(compiles, tmp_path, damage):
    compiles()
    (path,) = tmp_path.rglob("*.code")
    path.write_bytes(damage(path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_without_a_folder_beside_the_source_the_users_serves_and_then_none(compiles, tmp_path):
    (tmp_path / "package" / "__pycache__").touch()  # Unlike a permission, this stops root too.
    assert [compiles(), compiles()] == [True, False]
    (tmp_path / "user").rename(tmp_path / "moved")
    (tmp_path / "user").touch()
    assert [compiles(), compiles()] == [True, True]


def test_a_full_disk_leaves_no_file_behind(compiles, tmp_path, monkeypatch):
    def fill(path, data):
        path.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert [compiles(), compiles()] == [True, True]
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["loop.py"]


def test_no_function_of_the_package_uses_numbas_own_cache():
    sources = Path(code_cache.__file__).parents[1].rglob("*.py")
    assert [path.name for path in sources if "cache=True" in path.read_text()] == []
