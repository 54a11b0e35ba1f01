"""Files become the text that was typed, whatever a title's script and encoding."""

import pytest

from parks.job.text import decoded

TITLES = {"Ångström": "cp1252", "вода": "shift_jis", "\N{EN DASH} “x”": "gbk", "水分子": "gbk"}


@pytest.mark.parametrize("title", TITLES)
@pytest.mark.parametrize("pad", ["", " "])
def test_a_title_never_changes_the_other_lines(title, pad):
    text = f"2\n# {title}{pad}\nO 0 0 0\nO 0 0 1.208\n"
    for encoding in "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32":
        assert decoded(text.encode(encoding)) == text
    count, _, *atoms = decoded(text.encode(TITLES[title])).splitlines()
    assert (count, atoms) == ("2", ["O 0 0 0", "O 0 0 1.208"])
