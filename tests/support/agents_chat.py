"""A made-up agent's session that has come to rest, for a chat to catch up with."""

from claude_tui.demo.demo_agent import ScriptedService, ScriptedSession
from claude_tui.model.agent_link import OUTPUTS_FOLDER, AgentLink
from claude_tui.model.session import Chat, Session

FINDING = """Throttling comes in bursts on the hour, when every client's cron job starts at once.

| Minute | Requests | Throttled |
|---|--:|--:|
| :00 | 41,200 | 18.4% |
| :01 | 12,950 | 2.1% |
| Any other | 3,080 | 0.0% |

Spreading the jobs over five minutes would keep you under the limit. The chart is in `bursts.png`."""
CALLS = [
    ("bash", {"command": "zcat gateway-2026-11.log.gz | wc -l"}),
    ("bash", {"command": "python by_minute.py --status 429"}),
    ("write", {"file_path": f"{OUTPUTS_FOLDER}/bursts.png"}),
]


def serve_the_agents_chat(core, now):
    def words(text):
        return [{"type": "text", "text": text}]

    budget = {"max_list_cost": {"amount": "200"}}
    remote = ScriptedSession({"agent": "agent_1", "budget": budget})
    remote._emit(
        type="user.message", content=words("Find out when and why the gateway throttled us in November.")
    )
    remote._emit(type="agent.message", content=words("I will count the 429s by the minute of the hour."))
    for name, arguments in CALLS:
        call = remote._emit(type="agent.tool_use", name=name, input=arguments)
        remote._emit(type="agent.tool_result", tool_use_id=call["id"], content=words("done"))
    remote._emit(type="agent.message", content=words(FINDING))
    remote._emit(type="span.model_request_end", model_usage={"input_tokens": 48_000, "output_tokens": 5_200})
    remote._emit(type="session.usage", usage={"list_cost": {"amount": "31"}})
    remote._emit(type="session.status_idle", stop_reason={"type": "end_turn"})
    for event in remote.events:
        event["processed_at"] = "2025-06-15T12:00:00Z"

    async def service(selection, progress):
        scripted = ScriptedService(
            await core.connections.client_async(core.connections.resolve(selection).profile)
        )
        scripted.sessions["sesn_1"] = remote
        return scripted

    core.connections.service_client = service
    link = AgentLink("analyst", "claude-sonnet-5-5", "us", "sesn_1", "running")
    core.history.open().add_chat(Chat(Session("agent", "Throttling in November", now, now, agent=link), []))
