"""The manual's examples run as printed, and its links lead somewhere."""

import ast
import re
import shlex

import pytest

import parks
from tests.support import ROOT, launch

TUTORIAL = "docs/tasks/tutorial.md"
PAGE = (ROOT / "docs/tasks/models.md").read_text()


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
    exec(
        re.search(r"```python\n(.*?)```", (ROOT / "docs/tasks/chemistry.md").read_text(), re.S)[1],
        {},
    )
    energy, density = map(float, capsys.readouterr().out.split())
    assert energy == pytest.approx(-30.96, abs=0.03) and 0.2 < density < 0.3


TASKS = dict(re.findall(r"^## (.*)\n((?:(?!^## ).*\n)*)", (ROOT / TUTORIAL).read_text(), re.M))
PARTS = TASKS | {
    name: (ROOT / name).read_text() for name in ("README.md", "docs/reference/input-output.md")
}
QUICK = {"A first molecule", "A large job under SLURM"}
MARKS = dict.fromkeys(set(TASKS) - QUICK, pytest.mark.slow)


def test_each_task_has_commands_output_and_a_picture():
    assert len(TASKS) == 7 and set(TASKS) > QUICK
    for text in TASKS.values():
        assert re.search(r"^\$ scripts/parks .*\n\.\.\.\n", text, re.M) and "![" in text


@pytest.mark.parametrize("part", [pytest.param(name, marks=MARKS.get(name, ())) for name in PARTS])
def test_a_part_from_top_to_bottom(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "jobs").symlink_to(ROOT / "jobs")
    blocks = re.findall(r"```(\w+)\n(.*?)```", PARTS[part], re.S)
    assert blocks
    for language, text in blocks:
        if language == "python":
            exec(text, {})
        elif language == "toml":
            (tmp_path / "triplet.toml").write_text(text)
            assert (
                launch([ROOT / "scripts/parks", "run", "triplet.toml", "--dry-run"]).returncode == 0
            )
        for line, shown in re.findall(r"^\$ scripts/parks (.*)\n([^$]*)", text, re.M):
            process = launch([ROOT / "scripts/parks", *shlex.split(line)], timeout=600)
            assert process.returncode == 0, process.stderr
            for label in re.findall(r"^([A-Z][a-z]+)  ", shown, re.M):
                assert re.search(rf"^{label}  ", process.stdout, re.M), label
            for label, number in re.findall(r"^(Energy|Fit +V0) +(\S+)", shown, re.M):
                printed = re.findall(rf"^{label} +(-?\d\S+)", process.stdout, re.M)[-1]
                assert float(printed) == pytest.approx(
                    float(number), rel=2e-5 if "V0" in label else 1e-8
                )


def test_links():
    for page in ROOT / "README.md", ROOT / "CHANGELOG.md", *ROOT.glob("docs/*/*.md"):
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert not anchor or anchor in anchors, (page.name, name, anchor)


ARCHITECTURE = (ROOT / "docs/methods/architecture.md").read_text()


def place_of(path):
    return (
        ROOT / path
        if path.startswith(("tests/", "scripts/", ".ci/", "pyp"))
        else ROOT / "parks" / path
    )


def test_the_architecture_s_names_are_where_it_says():
    placed = re.findall(r"`(\w+)`(?: in| \|) `([\w/]+\.py)`", ARCHITECTURE)
    assert len(placed) > 25
    for name, path in placed:
        definition = rf"^ *(class {name}\b|def {name}\(|{name}( =|:))"
        assert re.search(definition, place_of(path).read_text(), re.M), (name, path)
    source = "".join(path.read_text() for path in ROOT.glob("parks/**/*.py"))
    for word in set(re.findall(r"`([\w./]+)`", ARCHITECTURE)) - {"parks/", *dict(placed)}:
        if re.search("[./]", word):
            assert place_of(word).exists(), word
        else:
            assert re.search(rf"\b{word}\b", source), word


def test_every_package_is_in_the_architecture_and_says_what_it_is_for():
    for marker in ROOT.glob("parks/*/**/__init__.py"):
        assert ast.get_docstring(ast.parse(marker.read_text())), marker
        assert f"`{marker.relative_to(ROOT).parts[1]}/`" in ARCHITECTURE
