import sys
from dataclasses import replace
from pathlib import Path

import pytest

import jicd
from jicd import JicdError, registry, zoo
from jicd.coding import opening
from jicd.core import container
from jicd.core.codec import Codec, Restorer


@pytest.fixture
def ship(monkeypatch, tmp_path):
    """Puts `next` beside `compact-1`, and gives a function that says which of them ship."""
    old = zoo.read("compact-1")
    weights = {**old.weights, "base.log_step": old.weights["base.log_step"] + 1}
    new = replace(old, card=replace(old.card, name="next"), weights=weights)
    (tmp_path / "next.safetensors").write_bytes(new.to_bytes())
    (tmp_path / "compact-1.safetensors").symlink_to(registry.locate("compact-1"))
    monkeypatch.setattr(registry, "CHECKPOINTS", tmp_path)

    def choose(*shipped):
        entry = replace(registry.REGISTRY["compact"], shipped=shipped)
        monkeypatch.setitem(registry.REGISTRY, "compact", entry)
        opening.open_default.cache_clear()

    yield choose
    opening.open_default.cache_clear()


def test_files_of_two_shipped_models_decode_whichever_is_the_default(ship, noisy):
    files, pictures = {}, {}
    for shipped in (("compact-1",), ("compact-1", "next")):
        ship(*shipped)
        data = jicd.encode(noisy[:40, :40])
        name = container.unpack(data).header.model.name
        files[name], pictures[name] = data, jicd.decode(data)
    assert list(files) == ["compact-1", "next"]
    assert not (pictures["next"] == pictures["compact-1"]).all()

    for shipped in (("compact-1", "next"), ("next", "compact-1")):
        ship(*shipped)
        for name, data in files.items():
            assert (jicd.decode(data) == pictures[name]).all()
            assert jicd.encode(noisy[:40, :40], name) == data
        assert zoo.read("compact").card.name == shipped[-1]


def test_a_shipped_model_takes_no_other_weights(noisy):
    with pytest.raises(JicdError, match="compact-1 has its own weights"):
        jicd.encode(noisy, "compact-1", checkpoint=registry.locate("compact"))


def test_no_number_stands_for_two_codecs():
    numbers = [entry.number for entry in registry.REGISTRY.values() if entry.makes_jicd_file]
    assert len({*numbers, container.BURST_NUMBER}) == len(numbers) + 1


@pytest.mark.parametrize("name", registry.entries())
def test_every_entry_names_a_stage_of_its_kind(name):
    kind = Restorer if registry.entries()[name].kind == "restorer" else Codec
    assert issubclass(registry.stage_type(name), kind)


def test_an_architecture_that_the_user_names_is_imported(module):
    module("mine", "class Net: pass")
    assert registry.user_network_type("mine:Net").__name__ == "Net"
    module("plug", "class Wide: pass", architectures="wide = plug:Wide\ncompact = plug:Wide")
    assert registry.user_network_type("wide").__name__ == "Wide"
    assert registry.user_network_type("compact") is registry.network_type("compact")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent:Net", "absent:Net: there is no module 'absent'"),
        ("mine.py:Net", "without .py: mine:Net"),
        ("mine:Nett", r"mine\.py has no 'Nett'"),
        ("mine:WIDTH", "must be a class, not int"),
        ("broken:Net", r"broken:Net: it raised ZeroDivisionError.*\(broken\.py, line 2\)"),
        ("wdie", "Did you mean 'wide'"),
        ("twice", "registered as broken:Net and as mine:Net"),
    ],
)
def test_a_name_that_leads_nowhere_is_one_line(module, name, message):
    module("mine", "WIDTH = 8", architectures="wide = mine:Net\ntwice = mine:Net")
    module("broken", "\n1 / 0", architectures="twice = broken:Net")
    with pytest.raises(JicdError, match=message):
        registry.user_network_type(name)


@pytest.mark.parametrize("name", ["trap:Net", "trap"])
def test_a_name_in_a_file_imports_nothing(module, cli, noisy, name):
    module("trap", "class Net: pass", architectures="trap = trap:Net", codecs="trap = trap:Net")
    shipped = zoo.read("compact")
    named = replace(shipped, card=replace(shipped.card, architecture=name))
    Path("w.safetensors").write_bytes(named.to_bytes())
    file = container.unpack(jicd.encode(noisy[:16, :16]))
    header = replace(file.header, model=container.ModelId(name, b"else"))
    Path("a.jicd").write_bytes(container.pack(replace(file, header=header)))

    with pytest.raises(JicdError, match="imports no code that a file names"):
        jicd.load("w.safetensors")
    for checkpoint in (None, "w.safetensors"):
        with pytest.raises(JicdError):
            jicd.decode(Path("a.jicd").read_bytes(), checkpoint=checkpoint)
    assert cli("decode", "a.jicd", "-o", "a.png", "--checkpoint", "w.safetensors").status == 1
    cli("info", "a.jicd")
    assert "trap" not in sys.modules
    registry.user_network_type(name)
    assert "trap" in sys.modules
