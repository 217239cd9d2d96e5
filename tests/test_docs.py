import re
import shlex
from pathlib import Path

import pytest
from PIL import Image

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


@pytest.fixture
def pictures(cli, clean):
    Path("shots").mkdir()
    for name in ("photo.png", "shots/a.png", "shots/b.tif"):
        Image.fromarray(clean[:64, :64]).save(name)


@pytest.mark.parametrize("page", ["README.md", "docs/cli.md", "docs/archiving.md"])
def test_the_command_examples_run(cli, pictures, page):
    lines = [line for block in examples(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("jicd ")]
    assert commands
    for command in commands:
        finished = cli(*command)
        assert finished.status == 0, (command, finished.err)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_examples_run(pictures, page):
    Path("night.png").write_bytes(Path("photo.png").read_bytes())
    names = {}
    exec("\n".join(examples(page, "python")), names)
    assert names["clean"].shape == (64, 64, 3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_files_exist(page):
    text = page.read_text()
    links = [page.parent / link for link in re.findall(r"\]\((?!https?:)([^)#]+)", text)]
    named = re.findall(r"\b(?:scripts|configs|jicd|tests)/[\w./-]+\.(?:py|yaml)\b", text)
    assert [path for path in links + [ROOT / name for name in named] if not path.exists()] == []
