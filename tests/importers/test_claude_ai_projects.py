"""`import --projects` turns a claude.ai export's projects and memory into folders."""

from claude_tui.config.paths import Paths
from claude_tui.prompt_files.instruction_files import find_instructions
from claude_tui.store.projects import recent_projects
from tests.importers import samples
from tests.support.cli import run_cli

UPLOADER = {
    "uuid": "p1",
    "name": "Uploader",
    "prompt_template": "Use tabs.",
    "docs": [
        {"filename": "the spec.pdf", "content": "Spec"},
        {"filename": "../../CLAUDE.md", "content": "A document"},
        {"filename": "The Spec.pdf", "content": "Another"},
    ],
}
MEMORY = [
    {
        "conversations_memory": "Likes uv.",
        "memory_files": [{"path": "/areas/s3.md", "content": "Notes"}],
        "project_memories": {"p1": "Chose S3.", "gone": "Orphan."},
    }
]


def export(home, **members):
    return samples.write_zip(
        home / "export.zip", {"conversations.json": [samples.claude_conversation()]} | members
    )


def test_without_the_flag_the_report_names_the_projects_and_the_flag(home):
    result = run_cli("import", export(home, **{"projects.json": [UPLOADER], "memories.json": MEMORY}))
    assert "Uploader, claude.ai memory" in result.out and "--projects FOLDER" in result.out
    assert not list(home.rglob("CLAUDE.md"))


def test_projects_become_folders_with_safe_names_and_nothing_is_overwritten(home, store):
    (home / "out/Uploader").mkdir(parents=True)
    (home / "out/Uploader/CLAUDE.md").write_text("Mine")
    members = {
        "projects/p1.json": UPLOADER,
        "projects/p2.json": {"name": "../../con", "docs": []},
        "projects/p3.json": {"name": "How to use Claude", "is_starter_project": True, "docs": []},
        "memories/account.json": MEMORY[0],
    }
    for expected in ("Created ~/out/Uploader-2", "Unchanged: ~/out/Uploader-2"):
        result = run_cli("import", export(home, **members), "--projects", "out")
        assert result.status == 0 and expected in result.out
    names = {"Uploader-2", "_con", "claude.ai memory", "Project gone"}
    assert {path.name for path in (home / "out").iterdir()} == {"Uploader", *names}
    assert {project.folder for project in recent_projects(store)} == {
        str(home / "out" / name) for name in names
    }
    assert (home / "out/Uploader/CLAUDE.md").read_text() == "Mine"
    assert (home / "out/claude.ai memory/docs/areas s3.md").read_text() == "Notes"
    (source,) = find_instructions(Paths.find(), home / "out/Uploader-2")
    assert "Use tabs.\n\n## Memory\n\nChose S3." in source.files[0]["text"]
    assert {file["name"]: file["text"] for file in source.files[1:]} == {
        "docs/the spec.pdf.txt": "Spec",
        "docs/CLAUDE-2.md": "A document",
        "docs/The Spec.pdf-2.txt": "Another",
    }
