from dataclasses import replace

import pytest

import jicd
from jicd import JicdError, api, registry, zoo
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
        api._open_default.cache_clear()

    yield choose
    api._open_default.cache_clear()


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
