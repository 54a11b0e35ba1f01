"""The examples of the pages on models and on ASE run as printed."""

import re

import pytest

import parks
from tests.support import ROOT

PAGE = (ROOT / "docs/models.md").read_text()


@pytest.mark.parametrize("text", re.findall(r"```toml\n(.*?)```", PAGE, re.S), ids=lambda _: "job")
def test_the_jobs(text, tmp_path):
    (tmp_path / "job.toml").write_text(text)
    command = parks.study if "[[study]]" in text else parks.run
    assert command(tmp_path / "job.toml", precision=1e-5).converged


def test_the_program(capsys):
    exec(re.search(r"```python\n(.*?)```", PAGE, re.S)[1], {})
    levels, size = map(eval, capsys.readouterr().out.splitlines())
    assert levels == pytest.approx([0.5, 1.5, 2.5], abs=1e-8) and size == (41, 41)


def test_the_calculator(capsys):
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/chemistry.md").read_text(), re.S)[1], {})
    energy, density = map(float, capsys.readouterr().out.split())
    assert energy == pytest.approx(-30.96, abs=0.03) and 0.2 < density < 0.3
