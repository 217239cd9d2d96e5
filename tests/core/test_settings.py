from dataclasses import dataclass
from typing import Literal

import pytest

from jicd import JicdError
from jicd.core.settings import from_mapping, read_yaml


@dataclass(frozen=True)
class Knobs:
    sigma: float | None = None
    levels: int = 5
    hard_cut: bool = False
    chain: Literal["ground", "board"] = "ground"
    widths: tuple[int, ...] = ()


def test_text_becomes_each_fields_type():
    given = {"sigma": "1e1", "levels": "3", "hard-cut": "Yes", "chain": "Board", "widths": "1,2"}
    assert from_mapping(Knobs, given) == Knobs(10.0, 3, True, "board", (1, 2))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sigam": 1}, "Did you mean 'sigma'"),
        ({1: 1}, "unknown setting '1'"),
        ({"sigma": "nan"}, "sigma must be a number"),
        ({"levels": 2.5}, "levels must be a whole number"),
        ({"hard_cut": "maybe"}, "true or false"),
        ({"chain": "air"}, "one of ground, board"),
    ],
)
def test_a_bad_setting_is_named(given, message):
    with pytest.raises(JicdError, match=message):
        from_mapping(Knobs, given)


def test_an_exponent_without_a_point_is_a_number(tmp_path):
    (tmp_path / "a.yaml").write_text("rate: 1e-4\nname: 1e-4x\n")
    assert read_yaml(tmp_path / "a.yaml") == {"rate": 0.0001, "name": "1e-4x"}


def test_a_leading_zero_or_a_colon_does_not_change_the_base_of_a_number(tmp_path):
    (tmp_path / "a.yaml").write_text("only: 010\nratio: 30:1\nseed: 0\nsteps: 1_000\n")
    assert read_yaml(tmp_path / "a.yaml") == {
        "only": "010",
        "ratio": "30:1",
        "seed": 0,
        "steps": 1000,
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\na: 2\n", "line 2: 'a' is given twice"),
        ("a: [1\n", "line 2"),
        ("", "key: value"),
        ("a: 1\n---\nb: 2", "line 2: expected a single document"),
        ("a: &loop [*loop]", "Circular"),
        ("a: !!bool perhaps", "not YAML"),
        pytest.param("a: " + "[" * 600, "not YAML", id="deep"),
    ],
)
def test_bad_yaml_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(JicdError, match=message):
        read_yaml(tmp_path / "a.yaml")
