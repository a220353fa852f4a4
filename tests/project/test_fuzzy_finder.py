import pytest

from claude_tui.project import fuzzy_finder
from claude_tui.project.fuzzy_finder import FileFinder
from tests.support.projects import plant

PATHS = [
    *("src/uploader.py", "tests/test_uploader.py", "src/utils/pool.py", "docs/upload/limits.md"),
    *("src/main.py", "src/maintenance.py", "vendor/x/y/main.py", "docs/Résumé (1).md", "build/upl.o"),
]


@pytest.fixture
def finder(home, monkeypatch):
    monkeypatch.setattr(fuzzy_finder, "_SHEET", 4)
    made = FileFinder(plant(home, dict.fromkeys(PATHS, "") | {".gitignore": "build/"}))
    made.refresh()
    made.listing.result(10)
    return made


@pytest.mark.parametrize(
    ("typed", "first"),
    [
        ("uploader", ["src/uploader.py", "tests/test_uploader.py"]),
        ("upl", ["docs/upload/", "src/uploader.py", "tests/test_uploader.py", "docs/upload/limits.md"]),
        ("main", ["src/main.py", "vendor/x/y/main.py", "src/maintenance.py"]),
        ("tupl", ["tests/test_uploader.py"]),
        ("s/u/p", ["src/utils/pool.py"]),
        ("RÉSUMÉ (", ["docs/Résumé (1).md"]),
        ("", ["docs/", "src/", "tests/", "vendor/"]),
    ],
)
def test_the_best_come_first(finder, typed, first):
    for end in range(len(typed)):  # a search goes on from that for the letters before
        finder.find(typed[:end], 1)
    found = finder.find(typed, 20)
    assert [match.path for match in found][: len(first)] == first
    assert {"".join(match.path[at] for at in match.positions).lower() for match in found} == {typed.lower()}


@pytest.mark.parametrize("typed", ["upl.o", "zz", "[", "\\", "^]-", ".*"])
def test_what_is_ignored_or_absent_is_not_found(finder, typed):
    assert finder.find(typed, 20) == []
