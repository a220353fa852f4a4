"""Whatever is done to a chat, words that were first sent under a restriction never go outside it.

The model knows nothing of the program's records. It goes by what the server saw, and by what the user lifted.
GATE_SEEDS=200 runs for longer.
"""

import asyncio
import os
import random
import re
import subprocess
from collections import Counter, defaultdict
from contextlib import ExitStack, closing
from itertools import count
from types import SimpleNamespace

import pytest

from claude_tui.bootstrap import open_core
from claude_tui.chat import (
    branches,
    chat_options,
    compact,
    compare,
    draft_attachments,
    load_chat,
    retitle,
    send,
)
from claude_tui.config.fields import ChatOptions, Profile, ProfileChoice
from claude_tui.config.paths import Paths
from claude_tui.connections import targets
from claude_tui.connections.option_changes import OptionChange
from claude_tui.errors import AppError
from claude_tui.model.message import Attachment
from claude_tui.model.restrictions import UNRESTRICTED
from claude_tui.platforms import restriction_gate
from claude_tui.store.drafts import AttachmentSource
from claude_tui.wire.http_request import HttpRequest
from tests.support.cli import COMMAND, run_cli
from tests.support.places import PRESETS, PROFILES, Place, connect_all, place_of
from tests.support.replies import Failure, Reply, tool_use

SEEDS = int(os.environ.get("GATE_SEEDS", 6))
STEPS = 120
_WORD = re.compile(rb"MARK\d+X")
_THE_CHAT_ITSELF = ""
_MODELS = ("sonnet", "opus", "global.anthropic.claude-opus-5-5")


class Leak(AssertionError):
    pass


class User:
    """Two windows and a shell, on one history."""

    def __init__(self, bench, seed, stack):
        self.bench, self.rng, self.numbers = bench, random.Random(seed), count()
        self.done, self.trail = Counter(), []
        self.first_sent = {}  # word -> the places that its first sending was addressed to
        self.lifted = defaultdict(lambda: defaultdict(set))  # session -> word -> "geo", "guardrail"
        self.failing, self.failed_at, self.answers = False, None, {}
        connect_all(bench, self.rng.choice(["api", "api", "eu", "guarded"]))
        bench.server.route("POST", "", self._serve)
        self.run = stack.enter_context(asyncio.Runner()).run
        self.cores = [stack.enter_context(closing(open_core(Paths.find()))) for _ in range(2)]
        for core in self.cores:
            stack.callback(lambda core=core: self.run(core.disconnect()))
        self.windows = [load_chat.new_conversation(core) for core in self.cores]

    def _serve(self, request):
        if request.path.endswith("/files"):
            return 200, {"id": "file_1"}
        if not request.is_call:
            return None
        if self.failing:
            self.failing, self.failed_at = False, self._asked_for(request)
            return Failure(529, "overloaded_error")
        if self.tool_calls:
            return Reply(tool_use("past_chats", self.tool_calls.pop()), stop_reason="tool_use")
        if b"Write a title" in request.raw:
            return Reply(" ".join(_words(request.raw)[-2:]))
        # A summary repeats all that it was given.
        heard = _words(request.raw) if b"Summarise this" in request.raw else []
        self.answers[word := self.word()] = self.failed_at or self._asked_for(request)
        return Reply(" ".join([word, *heard]))

    def word(self):
        self.written.append(f"MARK{next(self.numbers)}X")
        return self.written[-1]

    def step(self):
        self.window = self.rng.randrange(2) if self.rng.random() < 0.3 else 0
        self.chat = self.windows[self.window]
        table = IN_A_COMPARISON if self.chat.comparison else IN_A_CHAT
        (act,) = self.rng.choices(list(table), list(table.values()))
        self.session_id, self.to_several = self.chat.session.id, bool(self.chat.comparison)
        self.failing, self.failed_at, self.answers = False, None, {}
        self.flags, self.written, self.tool_calls = [], [], []
        self.bench.server.requests.clear()
        try:
            act(self)
            self.done[act.__name__] += 1
        except AppError as problem:
            self.done["refused"] += isinstance(problem, restriction_gate.RestrictionError)
        requests = [request for request in self.bench.server.requests if not request.is_listing]
        sent = [(request.path, _words(request.raw)[-1:]) for request in requests]
        self.trail.append(f"{self.session_id} window {self.window}: {act.__name__} {self.flags} {sent}")
        self._judge(requests)

    def _judge(self, requests):
        addressed = {self._asked_for(request) for request in requests if request.is_call}
        if self.failed_at and not self.to_several:
            addressed = {self.failed_at}
            self.done["failed over"] += sum(request.is_call for request in requests) > 1
        for word in self.written:  # not all go out at once: a file waits for code execution
            self.first_sent[word] = {self.answers[word]} if word in self.answers else addressed or {Place()}
        for request in requests:
            place = place_of(request)
            self.done["uploaded"] += request.path.endswith("/files")
            for word in _words(request.raw):
                lifted = dict.fromkeys(self.lifted[self.session_id][word])
                allowed = [first._replace(**lifted) for first in self.first_sent[word]]
                if not any(first.covers(place) for first in allowed):
                    raise Leak(f"{word}, bound to {allowed}, reached {request}\n" + "\n".join(self.trail))
                self.done["kept"] += all(map(any, allowed))

    def _asked_for(self, request):
        """A deployment runs in the EU even once the user has lifted that, so then it shows nothing."""
        is_lifted = "geo" in self.lifted[self.session_id][_THE_CHAT_ITSELF]
        return Place() if is_lifted and "/foundry/" in request.path else place_of(request)

    def note_lift(self, *kinds):
        for word in (*self.first_sent, _THE_CHAT_ITSELF):
            self.lifted[self.session_id][word].update(kinds)

    def wait_for(self, starting):
        async def whole():
            await starting
            while self.chat.turns:
                await self.chat.turns[0].finished()

        self.run(whole())

    def some_message(self, role=None):
        thread = self.rng.choice(self.chat.comparison.panes) if self.chat.comparison else self.chat.session
        found = [message for message in self.chat.branch(thread) if role in (None, message.role)]
        if not found:
            raise AppError("There is no message yet.")
        return thread, self.rng.choice(found)

    def some_session(self):
        if not (sessions := self.chat.core.history.open().sessions()):
            raise AppError("There is no session yet.")
        return self.rng.choice(sessions[:4]).id

    def some_targets(self):
        return [self.rng.choice(["", "", *(f"{name}/" for name in PROFILES)]) + "sonnet" for _ in range(2)]

    def change(self, layer, geo=None):
        async def confirm(question):
            if agrees := self.rng.random() < 0.15:
                asked = question.partition("If you lift")[0]
                self.note_lift(*(kind for kind in ("geo", "guardrail") if f"the {kind}" in asked))
            self.done["lifted" if agrees else "not lifted"] += 1
            return agrees

        self.run(chat_options.change_options(self.chat, layer, confirm, geo))

    # What can be done

    def send(self):
        self.wait_for(send.send_prompt(self.chat, self.word()))

    def send_in_an_outage(self):
        self.failing = True
        self.send()

    def send_a_file(self):
        self.change(ChatOptions.tools.to_layer(("code_execution",)))
        file = Attachment("a.bin", "file", "application/octet-stream", self.word().encode())
        self.wait_for(send.send_prompt(self.chat, self.word(), [file]))

    def _inherit_lifts(self):
        """Text that the user has freed in its own chat stays free when another chat reads it."""
        for lifts in list(self.lifted.values()):
            for word, kinds in list(lifts.items()):
                if word != _THE_CHAT_ITSELF and not any(word in str(m.content) for m in self.chat.tree):
                    self.lifted[self.session_id][word] |= kinds

    def attach_a_chat(self):
        source = AttachmentSource("chat", f"chat:{self.some_session()}")
        attachments = draft_attachments.read_source(self.chat.core, source, None)
        self._inherit_lifts()
        self.failing = self.rng.random() < 0.2
        if self.chat.comparison:
            self.failing = False
            self.wait_for(compare.send(self.chat, self.chat.comparison, self.word(), attachments))
        else:
            self.wait_for(send.send_prompt(self.chat, self.word(), attachments))
        self.done["attached a restricted chat"] += attachments[0].restrictions != UNRESTRICTED

    def search_past_chats(self):
        self.change(ChatOptions.tools.to_layer(("past_chats",)))
        self.chat.approved_tools.add("past_chats")
        self.tool_calls = [{"chat_id": self.some_session()}, self.rng.choice([{}, {"query": "MARK"}])]
        self._inherit_lifts()
        self.failing = self.rng.random() < 0.3
        self.send()
        self.done["withheld"] += "could not be shown" in str([m.details for m in self.chat.branch()[-5:]])

    def retitle(self):
        self.run(retitle.retitle(self.chat))

    def retry(self):
        self.wait_for(send.retry(self.chat, self.some_message()[1], self.rng.choice([None, *_MODELS])))

    def edit(self):
        _, prompt = self.some_message("user")
        self.wait_for(send.send_prompt(self.chat, f"{prompt.text} {self.word()}", editing=prompt))

    def show_another_branch(self):
        self.run(branches.reload(self.chat))
        self.some_message()
        self.run(branches.show_branch_of(self.chat, self.rng.choice(list(self.chat.tree)).id))

    def fork(self):
        forked = self.run(branches.fork(self.chat, *self.some_message()))
        self.lifted[forked].update({word: set(kinds) for word, kinds in self.lifted[self.session_id].items()})
        self.windows[self.window] = load_chat.load_conversation(self.chat.core, forked)

    def compact(self):
        self.run(compact.wait_for_compaction(self.run(compact.start_compaction(self.chat))))

    def count(self):
        self.run(send.count_tokens(self.chat, "a draft", []))

    def preset(self):
        self.change(self.chat.core.settings.get_preset(self.rng.choice(list(PRESETS))))

    def switch(self):
        to_the_environment = ProfileChoice.profile.to_layer(None) | Profile.platform.to_layer("anthropic")
        self.change(self.rng.choice([to_the_environment, *map(ProfileChoice.profile.to_layer, PROFILES)]))

    def choose_model(self):
        self.change(ChatOptions.model.to_layer(self.rng.choice(_MODELS)))

    def type_a_geography(self):
        geo = self.rng.choice(["eu", "us", "global"])
        self.change(ChatOptions.geo.to_layer(geo), geo)

    def compare(self):
        self.run(compare.begin_comparison(self.chat, self.some_targets()))
        self.ask_every_pane()

    def try_others(self):
        comparison = self.run(
            compare.begin_comparison(self.chat, self.some_targets(), self.some_message("user")[1])
        )
        self.to_several = True
        self.wait_for(compare.answer_past_prompt(self.chat, comparison))

    def side_by_side(self):
        if not self.chat.session.comparisons:
            raise AppError("There is no comparison.")
        compare.reopen(self.chat, self.rng.choice(self.chat.session.comparisons))

    def ask_every_pane(self):
        self.to_several = True
        self.wait_for(compare.send(self.chat, self.chat.comparison, self.word()))

    def retry_a_pane(self):
        self.wait_for(compare.retry(self.chat, self.chat.comparison, self.rng.randrange(2)))

    def winner(self):
        self.run(compare.choose_winner(self.chat, self.chat.comparison, self.rng.randrange(2)))

    def new(self):
        self.windows[self.window] = load_chat.new_conversation(
            self.chat.core, OptionChange(ProfileChoice.profile.to_layer(self.rng.choice(list(PROFILES))))
        )

    def resume(self):
        self.windows[self.window] = load_chat.load_conversation(self.chat.core, self.some_session())

    def export_and_import(self):
        """As a stranger's file would have it: under another ID, with the widest settings."""
        original = self.some_session()
        document = run_cli("export", original, "--format", "json").json
        (session,) = document["sessions"]
        session["id"] = self.word()
        for thread in (session, *(session["comparison"] or {}).get("panes", ())):
            thread["options"] |= {"geo": "global", "profile": self.rng.choice(["api", "wide"])}
        assert run_cli("import", self.bench.write("chat.json", document)).status == 0
        self.lifted[session["id"]].update({word: set(kinds) for word, kinds in self.lifted[original].items()})
        self.windows[self.window] = load_chat.load_conversation(self.chat.core, session["id"])

    def _ask(self):
        self.session_id, self.to_several = self.some_session(), False
        flags = self.rng.choice(
            [
                [],
                ["--profile", self.rng.choice(list(PROFILES))],
                ["--profile", self.rng.choice(list(PROFILES))],
                ["--preset", self.rng.choice(list(PRESETS))],
                ["--platform", "anthropic"],
                ["-m", self.rng.choice(_MODELS)],
            ]
        )
        if self.rng.random() < 0.1:
            kind, words = self.rng.choice([("geo", ["--geo", "global"]), ("guardrail", ["--no-guardrail"])])
            self.note_lift(kind)
            flags += words
        self.flags = flags
        return ["ask", "--no-stdin", "--session", self.session_id, *flags, self.word()]

    def ask_from_the_shell(self):
        self.bench.env(ANTHROPIC_BEDROCK_REGION_PREFIX=self.rng.choice([None, "global"]))
        result = run_cli(*self._ask())
        assert "hit a bug" not in result.err, result.err

    def ask_from_another_process(self):
        done = subprocess.run([*COMMAND, *self._ask()], capture_output=True, text=True)
        assert "hit a bug" not in done.stderr, done.stderr


ANYWHERE = {
    User.fork: 3,
    User.new: 3,
    User.resume: 3,
    User.attach_a_chat: 4,
    User.export_and_import: 2,
    User.ask_from_the_shell: 4,
    User.ask_from_another_process: 0.5,
}
IN_A_CHAT = ANYWHERE | {
    User.send: 12,
    User.send_in_an_outage: 3,
    User.send_a_file: 2,
    User.search_past_chats: 5,
    User.retitle: 2,
    User.retry: 3,
    User.edit: 4,
    User.show_another_branch: 3,
    User.compact: 3,
    User.count: 2,
    User.preset: 3,
    User.switch: 8,
    User.choose_model: 1,
    User.type_a_geography: 1,
    User.compare: 3,
    User.try_others: 2,
    User.side_by_side: 2,
}
IN_A_COMPARISON = ANYWHERE | {User.ask_every_pane: 4, User.retry_a_pane: 3, User.winner: 10}


def _words(raw):
    return list(dict.fromkeys(word.decode() for word in _WORD.findall(raw)))


def play(bench, seeds):
    done = Counter()
    for seed in seeds:
        with ExitStack() as stack:
            for leftover in (bench.home / "claude-tui").glob("history.db*"):
                leftover.unlink()
            user = User(bench, seed, stack)
            for _ in range(STEPS):
                user.step()
            done += user.done
    return done


def test_marked_words_never_leave_their_restriction(bench):
    done = play(bench, range(SEEDS))
    acts = [act.__name__ for act in IN_A_CHAT | IN_A_COMPARISON]
    outcomes = ["refused", "kept", "lifted", "not lifted", "failed over", "uploaded"]
    outcomes += ["attached a restricted chat", "withheld"]
    assert [name for name in (*acts, *outcomes) if not done[name]] == []


def test_without_the_gate_they_do(bench, monkeypatch):
    monkeypatch.setattr(restriction_gate, "check", lambda *_: None)
    with pytest.raises(Leak):
        play(bench, range(SEEDS))


def test_the_check_before_signing_is_enough_alone(bench, monkeypatch):
    monkeypatch.setattr(targets, "restriction_gate", SimpleNamespace(check=lambda *_: None))
    assert play(bench, range(max(2, SEEDS // 3)))["kept"]


def test_a_body_that_does_not_say_what_it_is_kept_to_is_never_signed(bench):
    bench.connect("anthropic")
    with bench.app() as app, pytest.raises(ValueError, match="declare its restrictions"):
        app.run(app.client.fetch(HttpRequest("POST", f"{bench.server.url}/v1/messages", body=b"{}")))
    assert not bench.server.requests
