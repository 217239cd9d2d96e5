import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
THIS_RUN = "scripts/run pytest"


@pytest.fixture
def follow(cli):
    """Runs a page's blocks in their order. A `strict` page may hold none that does not run."""

    def run(page, strict=False):
        blocks = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
        names, count = {}, 0
        for language, block in blocks:
            assert language in ("python", "sh") or not strict, block
            if language == "python":
                exec(block, names)
                count += 1
            for line in block.replace("\\\n", "").splitlines() if language == "sh" else ():
                if line.removeprefix("scripts/run ").startswith("jicd "):
                    finished = cli(*shlex.split(line.partition("jicd ")[2], comments=True))
                    assert finished.status == 0, (line, finished.err)
                    count += 1
                else:
                    assert line in ("", THIS_RUN) or not strict, line
        assert count
        return names

    return run


@pytest.fixture
def pictures(cli, clean):
    Path("shots").mkdir()
    for name in ("photo.png", "shots/a.png", "shots/b.tif", "shots/c.jpg"):
        Image.fromarray(clean[:64, :64]).save(name)


def test_every_block_of_the_readme_runs(follow, pictures, clean):
    Path("clean").mkdir()
    Image.fromarray(clean).save("clean/a.png")
    counts = np.random.default_rng(0).poisson(4.0 * clean[:48, :48].transpose(2, 0, 1) + 100)
    tifffile.imwrite("cells.tif", counts.astype(np.uint16), imagej=True, metadata={"axes": "ZYX"})
    follow("README.md", strict=True)
    assert Path("restored/c.jpg").read_bytes() == Path("shots/c.jpg").read_bytes()
    assert np.abs(tifffile.imread("cells-again.tif") - counts).max() < np.sqrt(counts.max())


def test_every_block_of_the_tutorial_runs_and_its_words_hold(follow):
    results = follow("docs/tutorial.md", strict=True)["results"]
    assert Path("small.jicd").read_bytes() == Path("night.jicd").read_bytes()
    assert Path("night.jicd").stat().st_size < Path("night.png").stat().st_size / 10
    assert all(Path(name).exists() for name in ("psnr.png", "bd-rate.png", "results/report.html"))
    assert results.bd_rate("compact") < -20


@pytest.mark.parametrize("page", ["docs/cli.md", "docs/archiving.md"])
def test_the_command_examples_run(follow, pictures, page):
    follow(page)


def test_the_python_examples_run(follow, pictures):
    Path("night.png").write_bytes(Path("photo.png").read_bytes())
    assert follow("docs/python.md")["clean"].shape == (64, 64, 3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_files_exist(page):
    text = page.read_text()
    links = [page.parent / link for link in re.findall(r"\]\((?!https?:)([^)#]+)", text)]
    named = re.findall(r"\b(?:scripts|configs|jicd|tests)/[\w./-]+\.(?:py|yaml)\b", text)
    assert [path for path in links + [ROOT / name for name in named] if not path.exists()] == []


def test_the_api_reference_has_every_public_name():
    import jicd

    assert set(re.findall(r"^::: jicd\.(\w+)", (ROOT / "docs/api.md").read_text(), re.M)) == set(
        jicd.__all__
    )
