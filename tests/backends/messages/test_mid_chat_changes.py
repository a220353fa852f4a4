"""Changes of effort, tools, instructions and date keep the prompt cache and the thinking where they can."""

import json
import random
from contextlib import suppress

import anthropic
import pytest

from claude_tui.chat import branches, chat_options, compact, instructions, load_chat, send
from claude_tui.chat.conversation import Conversation
from claude_tui.config.fields import ChatOptions, ProfileChoice
from claude_tui.errors import UsageError
from claude_tui.tools.local_tool import LocalTool, ToolOutput
from claude_tui.tools.registry import FileTools
from claude_tui.tools.tool_protocol import Toolbox
from tests.support import history
from tests.support.cli import run_cli
from tests.support.replies import Failure, Reply, filtered_fetch, thinking, tool_search, tool_use, web_search
from tests.support.server import API_KEY


class ManyTools(FileTools):
    """Stands for an MCP server with 30 tools."""

    async def open(self, context):
        async def run(arguments):
            return ToolOutput([{"type": "text", "text": "done"}])

        tools = tuple(LocalTool(f"job_{n}", "Does a job.", {"type": "object"}, run) for n in range(30))
        return Toolbox(local=tools, deferrable=frozenset(tool.name for tool in tools))


def offered_tools(body):
    """The tools that the model can use at the end of the request, with or without a search."""
    names = {tool["name"] for tool in body.get("tools", ())}
    for _, _, block in history.every_block(body):
        if block["type"] in ("tool_addition", "tool_removal"):
            name = block["tool"].get("definition", block["tool"])["name"]
            names = names | {name} if block["type"] == "tool_addition" else names - {name}
    return names


def final_effort(body):
    return [each.get("output_config") for each in (body, *body["messages"]) if "output_config" in each][-1:]


def prefix(body):
    """What the prompt cache depends on, in order."""
    tools = [tool for tool in body.get("tools", ()) if not tool.get("defer_loading")]
    items = [tools, body.get("system"), body.get("output_config")]
    for message in body["messages"]:
        items += [(message["role"], message.get("output_config")), *message["content"]]
    return [json.dumps(item).replace(', "cache_control": {"type": "ephemeral"}', "") for item in items]


def extends(body, earlier):
    return prefix(body)[: len(prefix(earlier))] == prefix(earlier)


@pytest.fixture
def chat(bench, api):
    def answer(body):
        offered = offered_tools(body)
        if '"tool_result"' in json.dumps(body["messages"][-2:]) or "summar" in json.dumps(
            body["messages"][-2:]
        ):
            return Reply(thinking("Hmm."), "Done.")
        if "tool_search_tool_bm25" in offered:
            return Reply(tool_search("job", "job_1"), tool_use("job_1", {}), stop_reason="tool_use")
        if "web_fetch" in offered and "web_fetch_20260318" in json.dumps(history.defined_tools(body)):
            return Reply(thinking("Hmm."), filtered_fetch("https://example.com/"), "Read.", container="box")
        return Reply(thinking("Hmm."), "Yes.")

    async def approve(*request):
        return "once"

    def change(**values):
        for name, value in values.items():
            setting = ProfileChoice.profile if name == "profile" else getattr(ChatOptions, name)
            app.run(chat_options.change_options(app.conversation, setting.to_layer(value), None))

    def ask():
        app.conversation.approver = approve
        turn = app.say()
        assert not turn.error and not api.refusals
        return api.calls[-1].body

    for platform in ("anthropic", "bedrock", "aws"):
        bench.connect(platform, platform)
    bench.configure(tools={"web_fetch": {"filter": True}})
    api.unscripted = answer
    with bench.app() as app:
        app.core.connections.tools.add("many", ManyTools())
        app.conversation = Conversation(app.core)
        app.conversation.uses_instructions = True
        app.change, app.ask = change, ask
        yield app


def test_every_kind_of_change_goes_into_one_system_message_that_equals_the_sdks(chat, api, monkeypatch):
    chat.change(tools=("web_search",), effort="low")
    first = chat.ask()
    chat.change(tools=("code_execution",), effort="max")
    chat.run(instructions.remember(chat.conversation, "Use uv."))
    monkeypatch.setattr(instructions, "today", lambda: "2030-01-02")
    second, betas = chat.ask(), api.calls[-1].betas
    assert extends(second, first) and "thinking" in [
        each["type"] for each in second["messages"][1]["content"]
    ]
    definition = {"type": "code_execution_20250825", "name": "code_execution"}
    told = second["messages"][-1]["content"][0]["text"]
    change = anthropic.types.beta.BetaSystemMessageParam(
        role="system",
        content=[
            {"type": "text", "text": told},
            {"type": "text", "text": "Today's date is 2030-01-02."},
            {"type": "tool_removal", "tool": {"type": "tool_reference", "name": "web_search"}},
            {"type": "tool_addition", "tool": {"type": "tool_definition", "definition": definition}},
        ],
        output_config={"effort": "max"},
    )
    with anthropic.Anthropic(api_key=API_KEY, base_url=api.url) as client:
        fields = second | {"messages": [*second["messages"][:-1], change]}
        sdk_betas = ["inline-tools-2026-09-15", "mid-conversation-output-config-2026-07-01"]
        list(client.beta.messages.create(**fields, betas=sdk_betas))
    assert "- Use uv." in told and (api.calls[-1].body, api.calls[-1].betas) == (second, betas)
    marks = "Effort: max · Tools on: code_execution · Tools off: web_search · Instructions added · Date: 2030"
    assert marks in run_cli("export", "last", "--format", "text", "--tools").out

    chat.change(model="claude-sonnet-4-6")
    folded = chat.ask()
    assert "system" not in [message["role"] for message in folded["messages"]]
    assert (folded["tools"], folded["output_config"]) == ([definition], {"effort": "max"})
    assert "Use uv." in folded["system"][0]["text"] and "2030-01-02" in json.dumps(folded["messages"])


def test_elsewhere_a_new_tool_is_deferred_and_added_by_name(chat, api):
    chat.change(profile="bedrock", tools=("fetch_url",))
    first = chat.ask()
    chat.change(tools=("fetch_url", "past_chats"))
    second = chat.ask()
    assert extends(second, first) and second["tools"][-1]["defer_loading"]
    assert second["messages"][-1]["content"][0]["tool"] == {"type": "tool_reference", "name": "past_chats"}
    assert second["anthropic_beta"] == ["mid-conversation-tool-changes-2026-07-01"]


def test_a_server_that_rejects_the_change_gets_the_latest_settings_from_then_on(chat, api):
    chat.ask()
    chat.change(effort="low")
    api.script(Failure(400, "invalid_request_error", 'Unexpected role "system"'))
    assert chat.ask()["output_config"] == {"effort": "low"}
    assert "rejected a change" in chat.conversation.branch()[-1].details["notices"][0]
    assert extends(chat.ask(), api.calls[-2].body) and len(api.calls) == 4


def test_many_tools_are_deferred_and_can_be_turned_off_again(chat):
    chat.change(tools=("many",), model="claude-sonnet-4-6")
    tools = chat.ask()["tools"]
    assert [tool["name"] for tool in tools if not tool.get("defer_loading")] == ["tool_search_tool_bm25"]
    assert "saves about 628 tokens" in chat.conversation.branch()[1].details["notices"][0]
    assert 'Searched the tools: "job" · job_1' in run_cli("export", "last", "--format", "text", "--tools").out
    chat.change(tools=("files",))
    assert "tool_search_tool_result" not in json.dumps(chat.ask())


def test_a_chat_keeps_its_version_of_the_web_tools(chat, bench):
    chat.change(tools=("web_fetch", "code_execution"))
    first = chat.ask()
    assert [tool["type"] for tool in first["tools"]] == ["web_fetch_20260318", "code_execution_20260120"]
    reply = chat.conversation.branch()[-1]
    bench.configure(tools={})
    chat.core.connections.settings_file.reload()
    second = chat.ask()
    assert extends(second, first) and second["messages"][1]["content"] == reply.content
    assert "↳ Fetched https://example.com/" in run_cli("export", "last", "--format", "text", "--tools").out
    chat.change(model="claude-haiku-4-5")
    assert chat.ask()["tools"][0]["type"] == "web_fetch_20250910"
    assert "not filtered" in " ".join(chat.conversation.branch()[-1].details["notices"])


@pytest.mark.parametrize("order", [1, -1])
def test_code_execution_and_a_filter_can_replace_each_other(chat, order):
    for tool in ("code_execution", "web_fetch")[::order]:
        chat.change(tools=(tool,))
        assert offered_tools(chat.ask()) == {tool}


def test_a_reply_that_is_cut_during_a_search_does_not_cost_the_cache(chat, api):
    chat.change(tools=("web_search",))
    first = chat.ask()
    chat.change(effort="low")
    api.script(Reply(web_search("tea"), cut_after=4))
    assert chat.say().error and extends(chat.ask(), first)


TOOL_NAMES = {"past_chats": "past_chats", "web_fetch": "web_fetch", "many": "job_1", "files": "read_file"}
MODELS = ("claude-opus-5-5", "claude-sonnet-5-5", "claude-opus-4-8", "claude-sonnet-4-6")


@pytest.mark.parametrize("seed", range(10))
def test_random_changes_are_accepted_and_keep_the_prefix_where_they_can(chat, api, monkeypatch, seed):
    rng = random.Random(seed)
    model, profile, effort, tools = MODELS[0], rng.choice(["anthropic", "aws"]), None, {"files"}
    chat.change(model=model, profile=profile, tools=("files",))
    before, was_searchable = chat.ask(), False
    for step in range(14):
        action = rng.choice(
            ["effort", "tool", "tool", "remember", "date", "retry", "fork", "plain"] * 2
            + ["compact", "model", "profile", "system"]
        )
        has_messages, is_new_model = model != MODELS[3], model in MODELS[:2]
        could_survive = action in ("plain", "fork", "date") or (action == "remember" and has_messages)
        if action == "effort":
            chat.change(effort=(effort := rng.choice(["low", "high", "max"])))
            could_survive = is_new_model
        elif action == "tool":
            tools ^= {name := rng.choice(["past_chats", "web_fetch", "many"])}
            chat.change(tools=tuple(sorted(tools)))
            could_survive = has_messages and not (name == "many" and name in tools and was_searchable)
            was_searchable |= "many" in tools
        elif action == "remember":
            chat.run(instructions.remember(chat.conversation, f"Fact {step}."))
        elif action == "date":
            monkeypatch.setattr(instructions, "today", lambda step=step: f"2030-01-{step + 1:02}")
        elif action == "retry":
            chat.finish(send.retry, chat.conversation.branch()[-1])
            before, could_survive = api.calls[-1].body, True
        elif action == "fork":
            old = chat.conversation
            fork_id = chat.run(branches.fork(old, old.session, old.branch()[-1]))
            chat.conversation = load_chat.load_conversation(chat.core, fork_id)
            chat.conversation.uses_instructions = True
        elif action == "compact":
            with suppress(UsageError):
                chat.finish(compact.start_compaction)
        elif action == "model":
            chat.change(model=(model := rng.choice(MODELS)))
        elif action == "profile":
            chat.change(profile=(profile := rng.choice(["anthropic", "aws", "bedrock"])))
        elif action == "system":
            chat.change(system=f"Be number {step}.")
        body = chat.ask()
        wanted = {TOOL_NAMES[name] for name in tools if name != "web_fetch" or profile != "bedrock"}
        assert offered_tools(body) & set(TOOL_NAMES.values()) == wanted, (step, action)
        assert final_effort(body) == ([{"effort": effort}] if effort else []), (step, action)
        assert action != "remember" or f"Fact {step}." in json.dumps(body)
        assert extends(body, before) or not could_survive, (step, action)
        before = body


def test_a_search_location(bench, api):
    bench.configure(tools={"web_search": {"city": "Graz", "country": "AT"}})
    location = anthropic.types.beta.BetaUserLocationParam(type="approximate", city="Graz", country="AT")
    assert bench.sent("--tool", "web_search").body["tools"][0]["user_location"] == location
