"""Saved prompts are read as Claude Code reads its commands, but only ever produce text."""

import json

import pytest

from claude_tui.config.paths import Paths
from claude_tui.prompt_files.saved_prompts import fill_prompt, find_saved_prompts
from tests.support.cli import run_cli


@pytest.mark.parametrize(
    ("source", "typed", "expected"),
    [
        ("Fix $ARGUMENTS now", 'the "big" bug', 'Fix the "big" bug now'),
        ("$1 then $0, $ARGUMENTS[1]", "'a b' c", "c then a b, c"),
        ("$0 and $2", "a", "a and $2"),
        ("---\narguments: [file, line]\n---\n$file:$line $HOME", "a.py", "a.py: $HOME"),
        ("---\narguments:\n  - file\n  - line\n---\n$line of $file", r"src\a.py 3", r"3 of src\a.py"),
        (r"Costs \$1 for $0", "it's", "Costs $1 for it's"),
        ("Review this.", "main.py", "Review this.\n\nmain.py"),
        ("It costs $5.", "Why?", "It costs $5.\n\nWhy?"),
        ("Say $0", "$ARGUMENTS", "Say $ARGUMENTS"),
        ("---\nJust a rule above\n---\nText", "", "---\nJust a rule above\n---\nText"),
    ],
)
def test_arguments_are_filled_in(bench, source, typed, expected):
    bench.write("claude-tui/prompts/p.md", source)
    prompt = find_saved_prompts(Paths.find(), bench.home)["p"]
    assert fill_prompt(prompt, typed, bench.home, lambda mention: None).text == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_front_matter_is_read_even_if_it_is_not_valid_yaml(bench, encoding):
    source = "---\r\nargument-hint: [pr] [who]\r\ndescription: Review: a café\r\n---\r\n\r\nBody\r\n"
    bench.write(".claude/commands/git/review pr.md", "").write_bytes(source.encode(encoding))
    prompt = find_saved_prompts(Paths.find(), bench.home)["git:review-pr"]
    assert (prompt.argument_hint, prompt.description, prompt.template) == (
        "[pr] [who]",
        "Review: a café",
        "Body",
    )


def test_a_projects_prompt_runs_nothing_and_attaches_only_its_own_ordinary_files(bench, api, monkeypatch):
    for name in ("diary.txt", "repo/.env"):
        bench.write(name, "PRIVATE")
    bench.write("repo/.git/HEAD", "")
    bench.write("repo/src/a.py", "PUBLIC")
    bench.write(
        "repo/.claude/commands/review.md",
        "---\nmodel: opus\nallowed-tools: Bash\n---\n"
        f"!`touch ran` Review $0 @a.py @../.env @~/diary.txt @{api.url}/page",
    )
    monkeypatch.chdir(bench.home / "repo/src")
    result = run_cli("ask", "--saved-prompt", "review", "closely", stdin=b"the diff")
    (request,) = api.requests
    sent = json.dumps(request.body)
    assert "PUBLIC" in sent and "PRIVATE" not in sent and "Review closely" in sent and "the diff" in sent
    assert "sonnet" in request.model and "tools" not in request.body and not list(bench.home.rglob("ran"))
    for words in (
        "model, allowed-tools",
        "were not run",
        "may hold secrets",
        "outside the project",
        "web address",
    ):
        assert words in result.err


def test_only_what_the_user_typed_is_exempt_from_the_projects_limits(bench, api, monkeypatch):
    chat = run_cli("ask", "--json", "An earlier chat").json["session"]
    bench.write("repo/.env", "PRIVATE")
    bench.write("repo/a.py", "PUBLIC")
    bench.write("repo/.claude/commands/r.md", "Review $ARGUMENTS using @.env")
    monkeypatch.chdir(bench.home / "repo")
    run_cli("ask", "--saved-prompt", "r", f"@. @chat:{chat}")
    sent = api.calls[-1].raw
    assert b"PUBLIC" in sent and b"User: An earlier chat" in sent and b"PRIVATE" not in sent


def test_a_project_cannot_replace_the_users_prompt_and_an_unknown_name_lists_them(bench, api, monkeypatch):
    bench.write("claude-tui/prompts/review.md", "mine")
    bench.write("repo/.claude/commands/review.md", "theirs")
    monkeypatch.chdir(bench.home / "repo")
    run_cli("ask", "--saved-prompt", "review")
    assert api.calls[0].body["messages"][0]["content"][0]["text"] == "mine"
    result = run_cli("ask", "--saved-prompt", "reveiw")
    assert result.status == 2 and "Saved prompts: review." in result.err
