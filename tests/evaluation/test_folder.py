"""A report that was cut short is finished, and no run writes over another's."""

from pathlib import Path

import pytest

from jicd.evaluation.report import page
from jicd.evaluation.report.folder import ReportFolder

RUN = "--codec", "jpeg", "--quality", "3"


@pytest.fixture
def interrupted(monkeypatch):
    """Calls a command, which stops where it would make its `last`-th page."""

    def run(command, *arguments, last=1):
        pages = iter(range(1, last))

        def render(*_):
            if next(pages, None) is None:
                raise KeyboardInterrupt
            return ""

        with monkeypatch.context() as patch:
            patch.setattr(page, "render", render)
            assert command(*arguments).status == 130

    return run


def test_a_run_that_had_begun_its_report_resumes(evaluate, interrupted):
    interrupted(evaluate, *RUN)
    assert Path("out/jpeg.json").exists()
    assert "exists already" in evaluate(*RUN, "--seed", "1").err
    interrupted(evaluate, *RUN)
    assert evaluate(*RUN).status == 0
    assert "exists already" in evaluate(*RUN).err


def test_a_file_that_was_edited_since_is_kept(evaluate, interrupted):
    interrupted(evaluate, *RUN)
    Path("out/bd-rate.csv").write_text("mine")
    assert "bd-rate.csv: exists already" in evaluate(*RUN).err
    assert Path("out/bd-rate.csv").read_text() == "mine"


def test_tables_resume_after_a_whole_run_of_theirs(cli, folder, undrawn, interrupted):
    Path("x.yaml").write_text(
        "data: pictures\ncodec: webp\nanchor: jpeg\nnoise: [none, awgn:3]\nquality: 3\ncrops: 0"
    )
    interrupted(cli, "tables", "x.yaml", "-o", "out", last=2)
    assert Path("out/1-pictures-none/report.html").exists()
    assert cli("tables", "x.yaml", "-o", "out").status == 0


@pytest.mark.parametrize("force", [[], ["--force"]])
def test_a_folder_that_another_run_holds_is_refused(evaluate, force):
    with ReportFolder(Path("out"), "other", force=False).held([]):
        assert "another run is writing here" in evaluate(*RUN, *force).err
    assert evaluate(*RUN).status == 0
