"""Workspaces, files and skills from the command line."""

import pytest

from tests.support.account import Account
from tests.support.cli import run_cli
from tests.support.replies import Failure

SKILL = "---\nname: voice\ndescription: >\n  How we write:\n  brièvement, à côté.\n---\n# Voice\n"
LISTS = [
    ("workspaces", "list"),
    ("files", "list"),
    ("skills", "list"),
    ("agents", "list"),
    ("agents", "sessions"),
]


@pytest.fixture
def account(api):
    return Account(api)


def test_every_list_is_paged_to_its_end(agents, api):
    api.page_size = 2
    for number in range(5):
        agents.add_workspace(f"w{number}"), agents.add_skill(f"s{number}"), agents.add_session()
        api.files[f"file_{number}"] = ("a\x1b[2J.txt", b"")
    [agents.add_agent("a") for _ in range(4)]
    for command in LISTS:
        assert len({each["id"] for each in run_cli(*command, "--json").json}) == 5
        assert (table := run_cli(*command).out).count("\n") == 6 and "\x1b" not in table


def test_a_list_without_an_end_is_an_error(api):
    api.route("GET", "/skills$", lambda request: (200, {"data": [], "next_page": "again"}))
    assert "keeps repeating the same pages" in run_cli("skills", "list").err


@pytest.mark.parametrize("platform", ["bedrock", "bedrock-mantle", "vertex", "foundry"])
def test_elsewhere_each_is_refused_with_the_reason(bench, platform):
    bench.connect(platform, hosting="azure" if platform == "foundry" else None)
    for command in (*LISTS, ("ask", "--agent", "a", "hi"), ("agents", "create", "a"), ("skills", "add", ".")):
        result = run_cli(*command)
        assert (result.status, bench.server.requests) == (2, []) and " does not support " in result.err, (
            command
        )


def test_a_denial_names_what_it_takes(bench):
    bench.server.route("GET", "/v1/", lambda request: Failure(403, "permission_error", "Denied"))
    bench.connect("aws"), bench.connect("anthropic", "api")
    actions = ("ListWorkspaces", "ListFiles", "ListSkills", "ListAgents", "ListSessions")
    for command, action in zip(LISTS, actions, strict=True):
        assert f"aws-external-anthropic:{action}." in run_cli(*command).err
    assert "an Admin key (sk-ant-admin" in run_cli("workspaces", "list", "--profile", "api").err


def test_the_first_workspace_on_aws_needs_none(bench, account):
    bench.aws_keys()
    flags = ("--platform", "aws", "--region", "us-west-2", "--base-url", account.server.url)
    assert run_cli("workspaces", "create", "First", *flags).out == "wrkspc_1\n"


def test_archiving_is_asked_about_and_a_name_must_be_clear(account):
    account.add_workspace("Twin"), account.add_workspace("twin")
    assert "There is no workspace" in run_cli("workspaces", "archive", "TWIN", "--yes").err
    unasked = run_cli("workspaces", "archive", "Twin")
    assert unasked.status == 2 and "revokes all of its API keys" in unasked.err
    assert [run_cli("workspaces", "archive", "Twin", "--yes").status for _ in range(2)] == [0, 2]
    assert [each["id"] for each in run_cli("workspaces", "list", "--json").json] == ["wrkspc_2"]
    assert run_cli("workspaces", "list", "--archived", "--json").json[0]["archived_at"]


def test_a_workspace_is_not_made_twice(account, api):
    api.route(
        "POST",
        "/workspaces$",
        lambda request: account.add_workspace("W") and Failure(500, "api_error", "Oops"),
    )
    assert (
        "might have been created" in run_cli("workspaces", "create", "W").err and len(account.workspaces) == 1
    )


def test_a_file_replaces_nothing_and_cannot_leave_the_folder(account, api, home):
    api.files["file_a"] = ("../../report.csv", b"1,2")
    for _ in range(2):
        assert run_cli("files", "get", "file_a").status == 0
    assert [(home / name).read_bytes() for name in ("report.csv", "report-2.csv")] == [b"1,2"] * 2
    assert run_cli("files", "get", "file_a", "-o", "report.csv").status == 2
    assert run_cli("files", "get", "file_a", "-o", "-").out == "1,2"
    assert run_cli("files", "delete", "file_a").status == 2 and api.files


def test_a_purge_deletes_uploads_only_when_told_to_and_only_its_own(bench, account, api, home):
    chats = []
    for name in "abc":
        (home / name).write_bytes(b"\0\1" + name.encode())
        chats.append(bench.ask("--tool", "code_execution", "--attach", name, "--json").json["session"])
    assert "is an uploaded file" in run_cli("files", "get", "file_upload_1").err
    assert "files delete file_upload_1" in run_cli("sessions", "purge", chats[0], "--yes").err
    assert run_cli("sessions", "purge", chats[1], "--yes", "--remote").status == 0
    assert [*api.files] == ["file_upload_1", "file_upload_3"]
    api.route("DELETE", "/files/", lambda request: Failure(403, "permission_error", "Denied"))
    assert run_cli("sessions", "purge", chats[2], "--yes", "--remote").status == 1
    assert len(run_cli("sessions", "list", "--json").json) == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_skill_is_uploaded_without_secrets_and_becomes_a_tool(bench, account, home, encoding):
    for name in ("scripts/a.py", ".env", "build/b.o", "__pycache__/a.pyc"):
        bench.write(f"My skill/{name}", "x")
    bench.write("My skill/.gitignore", "build/")
    (home / "My skill/SKILL.md").write_bytes(SKILL.replace("\n", "\r\n").encode(encoding))
    result = run_cli("skills", "add", "My skill")
    assert result.out == "skill_1\n" and ".env (looks secret), build (ignored)" in result.err
    assert account.versions["skill_1"] == [{"voice/SKILL.md": SKILL.encode(), "voice/scripts/a.py": b"x"}]
    assert bench.sent("--tool", "skill:voice").body["container"]["skills"] == [
        {"type": "custom", "skill_id": "skill_1"}
    ]


def test_a_colleagues_skill_is_replaced_only_when_told_to(bench, account):
    bench.write("voice/SKILL.md", SKILL)
    account.add_skill("voice")
    assert "--update" in run_cli("skills", "add", "voice").err and not account.versions["skill_1"]
    run_cli("skills", "add", "voice", "--update"), run_cli("skills", "add", "voice/SKILL.md")
    assert len(account.skills) == 1 and len(account.versions["skill_1"]) == 2


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (None, "has no SKILL.md"),
        ("# Voice", "no front matter"),
        ("---\nname: voice\n---\n", "a name and a description"),
        ("---\nname: voice\ndescription: Use: always\n---\n", "line 3"),
        (SKILL.replace("voice", "Voice"), "is not a valid skill name"),
        (SKILL.replace("voice", "claude-voice"), "is not a valid skill name"),
        (SKILL.replace("How", "x" * 1024), "limit is 1,024"),
        (SKILL, "With big"),
    ],
)
def test_a_faulty_skill_is_refused_before_anything_is_sent(bench, account, api, text, said):
    with bench.write("voice/big", "").open("wb") as big:
        big.truncate(30_000_000)
    if text:
        bench.write("voice/SKILL.md", text)
    result = run_cli("skills", "add", "voice")
    assert (result.status, api.requests) == (2, []) and said in result.err


def test_an_admin_key_does_not_become_the_default(bench, account, ring):
    account.server.keys.add(key := "sk-ant-admin01-test-only")
    assert (
        run_cli(
            "profile", "add", "admin", "--platform", "anthropic", "--key-stdin", stdin=key.encode()
        ).status
        == 0
    )
    assert run_cli("workspaces", "list", "--profile", "admin").status == 0
    assert key in account.server.requests[-1].headers["authorization"]
    assert key not in bench.sent().headers["authorization"]


def test_a_skill_of_another_workspace_keeps_its_name(bench, account):
    bench.configure(skills={"voice": "skill_elsewhere"})
    bench.write("voice/SKILL.md", SKILL), bench.write("voice/design-token.json", "{}")
    for _ in range(2):
        assert "skill:voice-2" in run_cli("skills", "add", "voice", "--include", "design-token.json").err
    assert bench.sent("--tool", "skill:voice").body["container"]["skills"][0]["skill_id"] == "skill_elsewhere"
    assert [len(files) for files in account.versions["skill_1"]] == [2, 2]


def test_an_upload_that_is_not_found_is_not_called_deleted(bench, account, api, home):
    (home / "a").write_bytes(b"\0\1")
    bench.ask("--tool", "code_execution", "--attach", "a")
    assert (
        "files delete file_upload_2"
        in bench.ask("--tool", "code_execution", "--attach", "a", "--no-save").err
    )
    api.files.clear()
    result = run_cli("sessions", "purge", "last", "--yes", "--remote")
    assert result.status == 0 and "Deleted 0 uploads. Not found" in result.err
