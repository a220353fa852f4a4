"""What a release stored still opens whole."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from claude_tui.config.paths import Paths
from claude_tui.store import Store, drafts
from tests.support.cli import run_cli

ROOT = Path(__file__).parents[2]
RELEASES = sorted((ROOT / "tests/released").iterdir())


def holds(now, then):
    """A later version may add keys."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
@pytest.mark.parametrize("source", ["history.db", "export.json"])
def test_released_files_open_whole(release, source):
    paths = Paths.find()
    paths.data.mkdir()
    shutil.copy(release / "settings.toml", paths.settings)
    if source == "export.json":
        assert run_cli("import", release / source).status == 0
    else:
        shutil.copy(release / source, paths.database)
        with closing(Store(paths.database)) as store:
            assert drafts.of_session(store, "chat", "").edited_text == "an edit"
    exported = run_cli("export", "--all", "--format", "json").json
    assert holds(exported["sessions"], json.loads((release / "export.json").read_text("utf-8"))["sessions"])
    assert [hit["id"] for hit in run_cli("sessions", "search", "--json", "PARQUET").json] == ["compare"]
    assert run_cli("usage", "--json").json["by_profile"][0]["replies"] == 6
    assert run_cli("profile", "list", "--json").json[0]["name"] == "work"
