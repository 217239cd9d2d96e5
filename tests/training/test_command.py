from pathlib import Path

import pytest
import yaml

from jicd import JicdError
from jicd.core.settings import read_yaml
from jicd.training import command
from jicd.training.module import CodecTraining

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--config nowhere.yaml", "nowhere.yaml"),
        ("--data.root nowhere", "nowhere: no such folder"),
        ("--data.bach_size 2", "Did you mean 'data.batch_size'?"),
        ("--model.loss.lambda 1", "Did you mean 'lmbda'?"),
        ("--model.loss.trellis false", "only of some losses"),
        ("--model.shape.widht 8", "Did you mean 'width'?"),
        ("--data.crop large", "jicd: data.crop: "),
        ("--data.noise agwn:25", "Did you mean 'awgn'?"),
        ("--model.loss jicd.training.losses.BaseLayerLoss", "trains 'compact', not 'paper'"),
        ("--model.start_from compact", "holds a 'compact' model"),
        ("--trainer.accelerator abacus", "abacus"),
        ("--trainer.default_root_dir paper.yaml/run", "not a directory"),
    ],
)
def test_a_mistake_is_one_line(train, arguments, message):
    ended = train("fit", "--config", "paper.yaml", "--trainer.max_steps", 1, *arguments.split())
    assert ended.status != 0
    assert ended.err.startswith("jicd: ")
    assert ended.err.count("\n") == 1
    assert message in ended.err


def test_a_misspelt_key_names_its_file(train):
    config = Path("paper.yaml")
    config.write_text(config.read_text().replace("patience", "pateince"))
    assert train("fit", "--config", config).err == (
        "jicd: paper.yaml: unknown key 'model.optimisation.pateince'. "
        "Did you mean 'model.optimisation.patience'?\n"
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_from_windows_is_read(train, encoding):
    config = Path("paper.yaml")
    text = "# σ\n" + config.read_text().replace("rate: 0.001", "rate: 1e-4")
    config.write_text(text, encoding, newline="\r\n")
    printed = yaml.safe_load(train("fit", "--config", config, "--print_config").out)
    assert printed["model"]["optimisation"]["rate"] == 0.0001


def test_a_run_is_not_overwritten_or_resumed_as_another_model(fit, train):
    fit("paper", "run", "--trainer.max_steps", 1)
    before = Path("run/last.ckpt").read_bytes(), Path("run/config.yaml").read_bytes()
    again = ("--config", "run/config.yaml")
    assert "Pass --resume" in train("fit", *again).err
    assert "its shape is" in train("fit", *again, "--resume", "--model.shape.width", 6).err
    assert (
        "val/psnr"
        in train("validate", "--config", "paper.yaml", "--ckpt_path", "run/last.ckpt").out
    )
    assert (Path("run/last.ckpt").read_bytes(), Path("run/config.yaml").read_bytes()) == before
    assert "Nothing to do" in train("fit", *again, "--resume").out


@pytest.mark.parametrize(
    ("name", "enhancement", "noise"),
    [
        ("paper-sigma15", 2, ["awgn:15"]),
        ("paper-sigma25", 12, ["awgn:25"]),
        ("paper-sigma50", 32, ["awgn:50"]),
        ("paper-variable", 12, ["awgn:15", "awgn:25", "awgn:50"]),
        ("paper-practical", 12, ["practical"]),
        ("cheng2020", None, ["none"]),
    ],
)
def test_the_papers_configs_hold_its_section_5_1(name, enhancement, noise):
    config = read_yaml(CONFIGS / f"{name}.yaml")
    model, data = config["model"], config["data"]
    assert (model["shape"]["width"], model["shape"].get("enhancement")) == (192, enhancement)
    assert (model["optimisation"]["method"], model["optimisation"]["rate"]) == ("adam", 1e-4)
    assert (data["crop"], data["batch_size"], list(data["noise"])) == (256, 16, noise)
    assert config["trainer"]["max_epochs"] == 300


@pytest.mark.parametrize(
    ("name", "width"), [("paper-variable", 14), ("paper-fast", 14), ("cheng2020", 4)]
)
def test_a_papers_config_trains_on_a_single_picture(fit, cli, pictures, tmp_path, name, width):
    (tmp_path / "one").mkdir()
    (tmp_path / "one/0.png").write_bytes((pictures / "0.png").read_bytes())
    small = ("--model.shape.width", width, "--data.crop", 64, "--data.batch_size", 1)
    fit(CONFIGS / name, "run", *small, "--data.root", "one", "--trainer.max_steps", 2)
    assert "8,192 pixels seen" in cli("export", "run/last.ckpt", "-o", "w.safetensors").out


def test_a_resumed_run_keeps_its_shape_when_start_from_names_other_weights(fit, cli):
    Path("tune.yaml").write_text(Path("paper.yaml").read_text().replace("width: 4", ""))
    for width in (4, 6):
        fit("paper", f"from{width}", "--trainer.max_steps", 1, "--model.shape.width", width)
        cli("export", f"from{width}/last.ckpt", "-o", "start.safetensors", "--force")
        tuning = "--model.start_from", "start.safetensors", "--resume"
        saved = fit("tune", "tuned", *tuning, "--trainer.max_steps", width)
    assert (saved["global_step"], saved["jicd"]["shape"]["width"]) == (6, 4)


def test_a_run_takes_one_device_unless_told_and_prints_its_whole_batch(train):
    limits = ("--trainer.max_steps", 1, "--trainer.accumulate_grad_batches", 3)
    assert (
        "a whole batch of 6, in crops of 32×32"
        in train("fit", "--config", "paper.yaml", *limits).out
    )
    assert read_yaml("runs/default/config.yaml")["trainer"]["devices"] == 1


@pytest.mark.parametrize("again", [[], ["--resume"]])
def test_a_second_run_in_the_same_folder_is_refused_before_the_first_has_saved(
    fit, monkeypatch, again
):
    step, refusals = CodecTraining.training_step, []
    second = ["fit", "--config=paper.yaml", "--trainer.default_root_dir=run", "--data.seed=7"]

    def interrupted(self, *arguments):
        monkeypatch.setattr(CodecTraining, "training_step", step)
        with pytest.raises(JicdError, match="run: another run is training there") as refusal:
            command.train([*second, "--trainer.max_steps=1", *again])
        refusals.append(refusal)
        return step(self, *arguments)

    monkeypatch.setattr(CodecTraining, "training_step", interrupted)
    fit("paper", "run", "--trainer.max_steps", 1)
    assert (len(refusals), read_yaml("run/config.yaml")["data"]["seed"]) == (1, 0)
    assert fit("paper", "run", "--trainer.max_steps", 2, "--resume")["global_step"] == 2
