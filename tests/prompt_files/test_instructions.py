"""Which instruction files are read, and what `ask`, `compare` and `eval` send with and without them."""

import json

import pytest

from claude_tui.chat import instructions
from claude_tui.config.paths import Paths
from claude_tui.prompt_files.instruction_files import find_instructions
from tests.support.cli import run_cli
from tests.support.replies import Reply, thinking
from tests.support.server import API_KEY

PRIVATE_KEY = (
    f"-----BEGIN PRIVATE KEY-----\n{'MIIEvQIBADANBgkqhkiG9w0BAQEFAASC' * 2}\n-----END PRIVATE KEY-----"
)


@pytest.fixture
def repo(bench, monkeypatch):
    bench.write("repo/.git/HEAD", "ref: refs/heads/main")
    monkeypatch.chdir(bench.home / "repo")
    monkeypatch.setattr(instructions, "today", lambda: "2026-03-01")
    return bench.home / "repo"


def read(folder):
    sources = find_instructions(Paths.find(), folder)
    files = {file["name"]: file["text"] for source in sources for file in source.files}
    return files, " ".join(warning for source in sources for warning in source.warnings)


def system_of(call):
    return "".join(block["text"] for block in call.body.get("system", ()))


def test_files_are_joined_from_the_root_down_and_each_is_read_once(bench, repo):
    bench.write("claude-tui/instructions.md", "own")
    bench.write(".claude/CLAUDE.md", "for Claude Code")
    bench.write("repo/CLAUDE.md", "@AGENTS.md")
    bench.write("repo/AGENTS.md", "agents @CLAUDE.md")
    bench.write("repo/CLAUDE.local.md", "local")
    bench.write("repo/.gitignore", "CLAUDE.local.md")
    bench.write("repo/api/AGENTS.md", "only agents")
    bench.write("repo/api/web/AGENTS.md", "not read")
    bench.write("repo/api/web/.claude/CLAUDE.md", "hidden folder")
    files, warnings = read(repo / "api/web")
    assert list(files) == [
        *("instructions.md", "~/.claude/CLAUDE.md", "../../CLAUDE.md", "../../AGENTS.md"),
        *("../../CLAUDE.local.md", "../AGENTS.md", ".claude/CLAUDE.md"),
    ]
    assert not warnings


def test_imports_are_relative_stop_at_depth_four_and_skip_code_and_comments(bench, repo):
    text = "See @docs/1.md. Ask @alice.\n`@a.md`\n```\n@a.md\n<!-- code -->\n```\n<!-- note\n@a.md -->\nEnd"
    bench.write("repo/CLAUDE.md", text)
    bench.write("repo/a.md", "never")
    for number in range(1, 6):
        bench.write(f"repo/docs/{number}.md", f"@{number + 1}.md")
    files, warnings = read(repo)
    assert list(files) == ["CLAUDE.md", *(f"docs/{number}.md" for number in range(1, 5))]
    assert files["CLAUDE.md"].endswith("<!-- code -->\n```\nEnd")
    assert "docs/5.md is more than 4 imports deep" in warnings


@pytest.mark.parametrize(
    ("written", "reason"),
    [
        ("../diary.md", "outside the project"),
        ("~/diary.md", "outside the project"),
        ("link.md", "outside the project"),
        (".env", "may hold secrets"),
        ("env-link.md", "may hold secrets"),
        ("local.yaml", "may hold secrets"),
        ("key.md", "contains a private key"),
        ("missing.md", "does not exist"),
        ("huge.md", "the limit is 400 kB"),
    ],
)
def test_an_import_that_is_not_allowed_is_left_out_with_its_reason(bench, repo, written, reason):
    for name in ("diary.md", "repo/.env", "repo/local.yaml"):
        bench.write(name, "PRIVATE")
    bench.write(".git/HEAD", "a home folder that is a repository")
    bench.write("repo/.gitignore", "local.yaml")
    bench.write("repo/key.md", PRIVATE_KEY)
    bench.write("repo/huge.md", "x" * 500_000)
    (repo / "link.md").symlink_to(bench.home / "diary.md")
    (repo / "env-link.md").symlink_to(repo / ".env")
    bench.write("repo/CLAUDE.md", f"@{written}")
    files, warnings = read(repo)
    assert list(files) == ["CLAUDE.md"] and reason in warnings


def test_a_project_file_may_not_link_outside_but_the_users_own_may(bench, repo):
    target = bench.write("dotfiles/rules.md", "mine @more.md @token.json")
    bench.write("dotfiles/more.md", "more")
    bench.write("dotfiles/token.json", "PRIVATE")
    (repo / "CLAUDE.md").symlink_to(target)
    assert read(repo) == ({}, "CLAUDE.md is outside the project. It is left out of the instructions.")
    Paths.find().config.mkdir(exist_ok=True)
    Paths.find().instructions.symlink_to(target)
    assert list(read(repo)[0]) == ["instructions.md", "more.md"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_the_encoding_and_the_line_ends_do_not_matter(repo, encoding):
    (repo / "CLAUDE.md").write_bytes("# Café\r\n<!-- x -->\r\nUse tabs.\r\n".encode(encoding))
    assert read(repo) == ({"CLAUDE.md": "# Café\nUse tabs."}, "")


@pytest.mark.parametrize(
    "command",
    [("ask", "hi"), ("compare", "haiku", "sonnet", "--prompt", "hi"), ("eval", "run", "cases.csv", "haiku")],
)
def test_commands_send_instructions_only_with_the_flag(bench, repo, api, command):
    bench.write("claude-tui/instructions.md", "I use uv.")
    bench.write("repo/CLAUDE.md", f"Use tabs. {API_KEY}")
    bench.write("repo/cases.csv", "prompt\nhi\n")
    assert run_cli(*command, "--system", "Be brief.").status == 0
    assert {system_of(call) for call in api.calls} == {"Be brief."}
    api.calls.clear()
    result = run_cli(*command, "--system", "Be brief.", "--instructions")
    assert "Instructions: instructions.md, CLAUDE.md" in result.err
    assert {system_of(call) for call in api.calls} == {
        "Be brief.\n\nThe user wants you to follow the instructions in these files.\n\n"
        '<instructions file="instructions.md">\nI use uv.\n</instructions>\n\n'
        '<instructions file="CLAUDE.md">\nUse tabs. [secret]\n</instructions>\n\n'
        "Today's date is 2026-03-01."
    }


def test_a_resumed_chat_keeps_its_copy_and_its_thinking_and_learns_the_date(bench, repo, api, monkeypatch):
    bench.write("repo/CLAUDE.md", "Use tabs.")
    api.script(Reply(thinking("hm"), "One."))
    run_cli("ask", "--instructions", "first")
    bench.write("repo/CLAUDE.md", "Use spaces.")
    monkeypatch.setattr(instructions, "today", lambda: "2026-03-09")
    run_cli("ask", "--continue", "second")
    run_cli("ask", "--continue", "third")
    first, _, third = api.calls
    assert system_of(third) == system_of(first) and "Use tabs." in system_of(first)
    sent = json.dumps(third.body["messages"])
    assert '"thinking": "hm"' in sent and sent.count("Today's date is 2026-03-09.") == 1
    assert sent.index("One.") < sent.index("2026-03-09") and "2026-03-09" not in json.dumps(
        third.body["messages"][-1]
    )

    exported = bench.write("chat.json", run_cli("export", "last", "--format", "json").json)
    assert str(bench.home) not in exported.read_text()
    bench.env(CLAUDE_TUI_HOME=bench.home / "other")
    assert run_cli("import", exported).status == run_cli("ask", "--continue", "fourth").status == 0
    assert system_of(api.calls[-1]) == system_of(first)
