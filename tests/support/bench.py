"""A user's machine beside the loopback server: its variables, files, commands and running app."""

import asyncio
import json
import sys
from contextlib import closing, contextmanager

import tomlkit

from claude_tui.bootstrap import open_core
from claude_tui.chat import send
from claude_tui.chat.conversation import Conversation
from claude_tui.config.fields import Profile
from claude_tui.config.layers import Layer
from claude_tui.config.paths import Paths
from claude_tui.connections.resolve_settings import ChatSettings
from tests.support.cli import run_cli
from tests.support.server import API_KEY, AWS_KEY_ID, AWS_SECRET

CLOUD_KEY = "test-only-cloud-key"
ARN = "arn:aws:bedrock:us-west-2:111122223333:application-inference-profile/abc123"
ADDRESSES = {
    "anthropic": {},
    "aws": {"region": "us-west-2", "workspace": "wrkspc_1"},
    "bedrock": {"region": "us-west-2"},
    "bedrock-mantle": {"region": "us-west-2"},
    "vertex": {"region": "global", "project": "proj-1"},
    "foundry": {},
    "google-cloud": {},
}


class Bench:
    def __init__(self, server, home, monkeypatch, fixture):
        self.server, self.home, self.monkeypatch, self.fixture = server, home, monkeypatch, fixture
        self.settings = {}
        server.keys.add(CLOUD_KEY)

    def env(self, **values):
        for name, value in values.items():
            if value is None:
                self.monkeypatch.delenv(name, raising=False)
            else:
                self.monkeypatch.setenv(name, str(value))

    def write(self, name, content):
        path = self.home / name
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
        path.chmod(0o600)
        return path

    def command(self, source):
        """A shell command that runs this Python source."""
        path = self.write(f"command{len(list(self.home.glob('command*')))}.py", source)
        return f'"{sys.executable}" -S "{path}"'

    def configure(self, **tables):
        self.settings |= tables
        self.write("claude-tui/settings.toml", tomlkit.dumps(self.settings))

    def profile(self, name="main", **fields):
        """The first one is the default."""
        profiles = self.settings.get("profiles", {}) | {
            name: {k: v for k, v in fields.items() if v is not None}
        }
        self.configure(default_profile=next(iter(profiles)), profiles=profiles)

    def connect(self, platform, name="main", **fields):
        """A working profile for the platform, signed in the quickest way."""
        self.env(TEST_KEY=API_KEY, TEST_CLOUD_KEY=CLOUD_KEY)
        if platform in ("vertex", "google-cloud"):
            sign_in = {"token_command": f"echo {CLOUD_KEY}"}
        else:
            sign_in = {"key_env": "TEST_KEY" if platform == "anthropic" else "TEST_CLOUD_KEY"}
        usual = {"platform": platform, "base_url": self.server.url, **ADDRESSES[platform], **sign_in}
        self.profile(name, **usual | fields)

    def aws_keys(self):
        self.env(AWS_ACCESS_KEY_ID=AWS_KEY_ID, AWS_SECRET_ACCESS_KEY=AWS_SECRET)

    def ask(self, *flags):
        return run_cli("ask", "--no-stdin", *flags, "ping")

    def sent(self, *flags):
        """The request of an `ask` that must succeed."""
        result = self.ask(*flags)
        assert result.status == 0, result.err
        return self.server.calls[-1]

    def refused(self, *flags):
        """The error of an `ask` that must end before anything is sent. It may fetch the list of models."""
        before = len(self.server.requests)
        result = self.ask(*flags)
        sent = [request for request in self.server.requests[before:] if not request.is_listing]
        assert (result.status, sent) == (2, []), result.err
        return result.err

    def failed(self, *flags):
        result = self.ask(*flags)
        assert result.status == 1 and "hit a bug" not in result.err, result.err
        return result.err

    @contextmanager
    def app(self):
        """The chat code kept running between turns, as the full-screen app keeps it."""
        with closing(open_core(Paths.find())) as core, asyncio.Runner() as runner:
            try:
                yield App(core, runner)
            finally:
                runner.run(core.disconnect())


class App:
    def __init__(self, core, runner):
        self.core, self.run = core, runner.run
        self.new_chat()

    @property
    def target(self):
        return self.core.connections.target(ChatSettings())

    @property
    def client(self):
        return self.core.connections.client(self.target.profile)

    def say(self, listener=None, text="ping", attachments=()):
        self.conversation.listener = listener or self.conversation.listener
        return self.run(self.turn(self.conversation, text, attachments))

    def finish(self, use_case, *arguments):
        """Run one that starts a turn, to the turn's end."""
        turn = self.run(use_case(self.conversation, *arguments))
        self.run(turn.finished())
        return turn

    def new_chat(self):
        self.conversation = Conversation(self.core, saving=False)

    def say_together(self, count):
        async def all_at_once():
            chats = [Conversation(self.core, saving=False) for _ in range(count)]
            return await asyncio.gather(*map(self.turn, chats))

        return self.run(all_at_once())

    async def turn(self, conversation, text="ping", attachments=()):
        turn = await send.send_prompt(conversation, text, attachments)
        await turn.finished()
        return turn


def profile_of(platform, **values):
    return Profile(Layer.from_json({"platform": platform, **values}, Profile.fields(), "a test"))
