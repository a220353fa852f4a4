"""Run the commands in the manual's `console` blocks, so that the output shown is what the program prints.

Each page gets a new home folder, a small project and the loopback server, whose replies are scripted here.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import openpyxl

from tests.importers import samples
from tests.support import regions
from tests.support.agents import Agents
from tests.support.replies import Reply, citation, text, tool_use, web_search
from tests.support.server import API_KEY, AWS_KEY_ID, AWS_SECRET, Server

_BLOCK = re.compile(r"```console\n(.*?)```", re.DOTALL)
# IDs, dates, speeds and the widths of columns differ from run to run.
_VARIES = re.compile(
    r"\b[0-9a-f]{12}\b|\d{4}-\d\d-\d\d(?: \d\d:\d\d)?|[\d.]+ s +[\d.]+ s(?: +(?:-|[\d,]+))?"
    r"|fastest,?|[\d,]+ tok/s|\s+"
)
_PROJECT = {
    "README.md": "# Uploader\n\nUploads files in chunks.\n",
    "src/uploader.py": "def upload(path):\n    return send(open(path).read())\n",
    "src/config.py": "CHUNK_BYTES = 8_000_000\n",
    "CLAUDE.md": "Use httpx, and stream every file. Never read one into memory.\n",
    ".claude/commands/review.md": "---\ndescription: Review a file\nargument-hint: FILE\n---\n"
    "What could break in @$0? Name the worst problem first.\n",
    "src/.env": "TOKEN=not-a-real-token\n",
    "servers.json": json.dumps({"mcpServers": {"git": {"command": "uvx", "args": ["mcp-server-git"]}}}),
    "gsm8k/test.jsonl": "".join(
        json.dumps({"question": question, "answer": answer}) + "\n"
        for question, answer in {
            "A bakery sells 24 rolls on each weekday, at $3 each. What does it earn in 3 weeks?": (
                "It sells 24*5*3 = 360 rolls, for 360*3 = $1080.\n#### 1080"
            ),
            "A cyclist rides 18 km to work and 18 km back. How far does she ride in 4 days?": (
                "She rides 36*4 = 144 km.\n#### 144"
            ),
        }.items()
    ),
    "brand-voice/SKILL.md": "---\nname: brand-voice\ndescription: How we write to customers.\n---\n",
}
_ANSWERS = {
    "Say hello": "Hello! How can I help?",
    "HTTP 429": "It means Too Many Requests: you have hit a rate limit.",
    "And 503": "Service Unavailable: the server is overloaded or down.",
    "notice period": "Either party can end the contract with 30 days' notice.",
    "penalty": "There is no penalty if notice is given in time.",
    "could break": "`upload` reads the whole file into memory, and never closes it.",
    "risky": '{"risky": true}',
    "Capital of France": "Paris.",
    "17 * 3": "51",
    "bakery": "The bakery sells 24 × 5 = 120 rolls a week, so it earns **$1,080** in 3 weeks.",
    "cyclist": "She rides 18 km in each of the 4 days, so the answer is 72 km.",
    "charged twice": "A refund is a matter of money, so the answer is A.",
    "blank page": "This is not about Billing. **B. Bug**",
}


def _answer(body):
    prompt = json.dumps(body["messages"][-1])
    usage = {"input_tokens": 1200, "output_tokens": 150}
    if "tool_result" in prompt:
        return Reply("That HTTP 429 is what a server answers when you hit one.", usage=usage)
    if "about rate limits" in prompt:
        return Reply(tool_use("past_chats", {"query": "rate limit"}), stop_reason="tool_use")
    if "Python 3.11" in prompt:
        page = ("Status of Python versions", "https://devguide.python.org/versions/")
        claim = text("Security fixes end in October 2027.", [citation(*page)])
        return Reply(web_search("Python 3.11 end of life", [page]), claim, usage=usage)
    return Reply(next((answer for key, answer in _ANSWERS.items() if key in prompt), "OK."), usage=usage)


@contextmanager
def _shell():
    """Yield a function that runs one command line as a user would, and returns all that it prints."""
    with Server() as server, closing(Agents(server)) as account, tempfile.TemporaryDirectory() as folder:
        server.unscripted = _answer
        server.serve(regions.profile_ids("eu-west-2"))
        server.served, server.models = None, []  # The Claude API on the same server takes any model.
        account.add_workspace("Default")
        account.turn = lambda session, prompt: session.say("Three orders are far above the rest.")
        home = Path(folder).resolve()
        project = _make_project(home / "uploader")
        environment = {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "HOME": str(home),
            "LANG": "C.UTF-8",
            "TZ": "UTC",
            "CLAUDE_TUI_MANAGED_DIR": str(home / "managed"),
            "PYTHON_KEYRING_BACKEND": "keyring.backends.fail.Keyring",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_GCE_CHECK": "true",
            "HTTPS_PROXY": server.url,  # The server forwards nothing, so no request can leave the machine.
            "ANTHROPIC_BASE_URL": server.url,
            "ANTHROPIC_API_KEY": API_KEY,
            "ANTHROPIC_BEDROCK_BASE_URL": server.url,
            "AWS_ACCESS_KEY_ID": AWS_KEY_ID,
            "AWS_SECRET_ACCESS_KEY": AWS_SECRET,
        }

        def run(command):
            done = subprocess.run(
                ["sh", "-c", command],
                cwd=project,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                timeout=60,
            )
            return done.stdout.replace(str(home), "~")

        yield run


def _make_project(project):
    for name, content in _PROJECT.items():
        (project / name).parent.mkdir(parents=True, exist_ok=True)
        (project / name).write_text(content, "utf-8")
    chats = [samples.claude_conversation(key) for key in ("c1", "c2", "c3")]
    samples.write_zip(project / "data-export.zip", {"conversations.json": chats})
    uploader = {"uuid": "p1", "name": "Uploader", "prompt_template": "Use httpx.", "docs": []}
    members = {"projects.json": [uploader], "memories.json": [{"conversations_memory": "Prefers uv."}]}
    samples.write_zip(project / "with-projects.zip", {"conversations.json": chats} | members)
    workbook = openpyxl.Workbook()
    workbook.active.append(["Ticket", "Teams", "Routed to"])
    workbook.active.append(["I was charged twice.", "Billing, Bug, Sales", "Billing"])
    workbook.active.append(["The export is a blank page.", "Billing, Bug, Sales", "Bug"])
    workbook.save(project / "tickets.xlsx")
    return project


def with_current_output(page):
    """Return the page with each `console` block's output replaced, unless only IDs and times differ."""
    if not _BLOCK.search(page):
        return page
    with _shell() as run:

        def rerun(block):
            commands = re.findall(r"^\$ (.*)", block[1], re.MULTILINE)
            current = "".join(f"$ {command}\n{run(command)}" for command in commands)
            is_same = _VARIES.sub("", current) == _VARIES.sub("", block[1])
            return block[0] if is_same else f"```console\n{current}```"

        return _BLOCK.sub(rerun, page)
