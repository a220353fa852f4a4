"""Managed Agents on the loopback server. What it takes and what it sends must both pass the SDK's types."""

import json
import queue
import threading
from datetime import UTC, datetime, timedelta
from functools import cache

from tests.support.account import Account, by_cursor, checked, now, serve
from tests.support.replies import Failure

BETA, MEMORY_BETA = "managed-agents-2026-04-01", "agent-memory-2026-07-22"
USAGE = {
    "input_tokens": 100,
    "output_tokens": 20,
    "cache_creation_input_tokens": 0,
    "cache_read_input_tokens": 0,
}
PATIENCE = 30


@cache
def _adapter(name):
    import anthropic.types.beta as beta
    from anthropic.types.beta import sessions
    from pydantic import TypeAdapter

    return TypeAdapter(getattr(sessions, name, None) or getattr(beta, name))


def valid(name, value):
    """A request's lists are checked lazily and its unknown keys dropped, so it must also come back whole."""
    adapter = _adapter(name)
    parsed = adapter.validate_python(value)
    if name.endswith("Params"):
        assert json.loads(json.dumps(parsed, default=list)) == value
    return value


def refusal(message):
    return Failure(400, "invalid_request_error", message)


class InterruptedTurn(Exception):
    pass


class Session:
    """A turn is a function that is given the session and the prompt, and runs on a thread of its own."""

    def __init__(self, agents, about):
        self.agents, self.about, self.id = agents, about, about["id"]
        self.events, self.queued, self.streams, self.received = [], [], [], []
        self.cents = self.sent = 0
        self.changed = threading.Condition()
        self.is_interrupted = self.is_in_a_turn = False

    # For a turn to call

    def emit(self, kind, **fields):
        with self.changed:
            moment = (datetime.now(UTC) - self.agents.clock_is_behind).isoformat()
            event = {"type": kind, "id": self.new_id(), "processed_at": moment, **fields}
            self.events.append(valid("BetaManagedAgentsSessionEvent", event))
            self._pass_on(event)
            return event

    def say(self, text, then=lambda: None):
        """`then` runs when half of it has streamed."""
        start, message_id = self.emit("span.model_request_start"), self.new_id()
        try:
            self._pass_on({"type": "event_start", "event": {"type": "agent.message", "id": message_id}})
            for number, part in enumerate((text[: len(text) // 2], text[len(text) // 2 :])):
                delta = {"type": "content_delta", "index": 0, "content": {"type": "text", "text": part}}
                self._pass_on({"type": "event_delta", "event_id": message_id, "delta": delta})
                if not number:
                    then()
            self.emit("agent.message", id=message_id, content=[{"type": "text", "text": text}])
        finally:
            self.emit("span.model_request_end", model_request_start_id=start["id"], model_usage=USAGE)
            self.cents += 3

    def use(self, name, arguments, output="done", permission="ask", server=None):
        """Returns whether it was allowed."""
        kind, of_a_server = ("mcp_tool", {"mcp_server_name": server}) if server else ("tool", {})
        call = self.emit(
            f"agent.{kind}_use", name=name, input=arguments, evaluated_permission=permission, **of_a_server
        )
        answer = self.wait_for_an_answer(call) if permission == "ask" else {"result": permission}
        denial = f"{name} was rejected, with the message: {answer.get('deny_message')}"
        content = [{"type": "text", "text": output if answer["result"] == "allow" else denial}]
        self.emit(
            f"agent.{kind}_result",
            **{f"{kind}_use_id": call["id"]},
            content=content,
            is_error=answer["result"] != "allow",
        )
        return answer["result"] == "allow"

    def wait_for_an_answer(self, call):
        def answer():
            return next(
                (
                    e
                    for e in self.received
                    if call["id"] in (e.get("tool_use_id"), e.get("custom_tool_use_id"))
                ),
                None,
            )

        self.rest("requires_action", event_ids=[call["id"]])
        self.wait_until(answer)
        self._set("running")
        return answer()

    def wait_until(self, condition=lambda: False):
        with self.changed:
            self.changed.wait_for(
                lambda: self.is_interrupted or self.agents.is_closed or condition(), PATIENCE
            )
        if self.is_interrupted or self.agents.is_closed:
            raise InterruptedTurn

    def write_output(self, name, data):
        self.agents.server.files[file_id := f"file_{self.new_id()}"] = (name, data)
        self.agents.scopes[file_id] = self.id

    def take_the_next_message(self):
        with self.changed:
            event = self.queued.pop(0)
            return self.emit("user.message", id=event["id"], content=event["content"])

    def rest(self, reason="end_turn", **fields):
        self.about["usage"] = {"list_cost": {"amount": str(self.cents), "currency": "USD"}}
        self.emit("session.usage", usage=self.about["usage"])
        self._set("idle", stop_reason={"type": reason, **fields})

    # Its life

    def new_id(self):
        with self.changed:
            self.agents.count += 1
            return f"sevt_{self.agents.count:05}"

    def _set(self, status, **fields):
        self.about["status"] = status
        self.emit(f"session.status_{status}", **fields)

    def _pass_on(self, event):
        valid("BetaManagedAgentsStreamSessionEvents", event)
        with self.changed:
            self.sent += 1
            for stream, with_deltas in list(self.streams):
                if self.agents.drops(self.sent):
                    self.streams.remove((stream, with_deltas))
                    stream.put(None)
                elif with_deltas or not event["type"].startswith("event_"):
                    stream.put(event)

    def take(self, event):
        with self.changed:
            self.received.append(event)
            if event["type"] == "user.message":
                self.queued.append(echo := event | {"id": self.new_id()})
                self._pass_on(echo)
            else:
                is_an_interrupt = event["type"] == "user.interrupt"
                self.is_interrupted |= is_an_interrupt and bool(self.queued or self.is_in_a_turn)
                fields = {key: value for key, value in event.items() if key != "type"}
                echo = self.emit(event["type"], **fields | ({"id": ""} if is_an_interrupt else {}))
            self.changed.notify_all()
            return echo

    def run(self):
        while True:
            with self.changed:
                self.changed.wait_for(lambda: self.queued or self.agents.is_closed)
                if self.agents.is_closed:
                    return
                self.is_in_a_turn = True
            self._set("running")
            self.agents.before_the_prompt(self)
            prompt = self.take_the_next_message()["content"][-1].get("text")
            try:
                reason = self.agents.turn(self, prompt)
            except InterruptedTurn:
                reason = None
            except Exception as crash:
                self.agents.server._crashes.append(crash)
                return
            self.is_interrupted = self.is_in_a_turn = False
            if self.about["status"] != "terminated":
                self.rest(reason if isinstance(reason, str) else "end_turn")

    def go_on(self, event):
        event.set()
        with self.changed:
            self.changed.notify_all()

    def stream(self, with_deltas):
        with self.changed:
            self.streams.append((events := queue.Queue(), with_deltas))

        def frames():
            while not self.agents.is_closed:
                try:
                    event = events.get(timeout=0.2)
                except queue.Empty:
                    yield b": waiting\n\n"
                    continue
                if event is None:
                    if self.sent % 2:
                        raise ConnectionAbortedError
                    return
                yield f"event: message\ndata: {json.dumps(event)}\n\n".encode()

        return frames()


def answer_briefly(session, prompt):
    session.say(f"You said {prompt}.")


class Agents(Account):
    def __init__(self, server):
        super().__init__(server)
        self.lists = {"agents": {}, "environments": {}, "vaults": {}, "memory_stores": {}}
        self.sessions, self.threads = {}, []
        self.turn = answer_briefly
        self.before_the_prompt = lambda session: None
        self.drops = lambda number: False  # the stream ends in place of the event of that number
        self.faults = []  # for the next messages sent: (whether it arrives all the same, the answer)
        self.clock_is_behind, self.count, self.is_closed = timedelta(), 0, False
        session = r"sessions/(\w+)"
        routes = [
            ("GET", "(agents|environments|vaults|memory_stores)", self._list),
            (
                "POST",
                "agents",
                lambda request: (200, self.add_agent(**valid("AgentCreateParams", request.body))),
            ),
            (
                "POST",
                "environments",
                lambda request: (200, self.add_environment(**valid("EnvironmentCreateParams", request.body))),
            ),
            (
                "POST",
                "sessions",
                lambda request: (200, self.add_session(**valid("SessionCreateParams", request.body)).about),
            ),
            (
                "GET",
                "sessions",
                lambda request: by_cursor(
                    server, request, [each.about for each in reversed(self.sessions.values())]
                ),
            ),
            ("GET", session, lambda request, id_: (200, self.sessions[id_].about)),
            ("POST", session, self._update),
            ("DELETE", session, self._delete),
            ("GET", f"{session}/events", self._history),
            ("POST", f"{session}/events", self._send),
            (
                "GET",
                f"{session}/events/stream",
                lambda request, id_: self.sessions[id_].stream("event_deltas[]" in request.query),
            ),
            ("POST", f"{session}/resources", self._mount),
        ]
        serve(server, [(method, path, self._in_beta(handler)) for method, path, handler in routes])

    def _in_beta(self, handler):
        def handle(request, *ids):
            wanted = [MEMORY_BETA if ids == ("memory_stores",) else BETA]
            is_right = [beta for beta in request.betas if beta in (BETA, MEMORY_BETA)] == wanted
            return handler(request, *ids) if is_right else refusal(f"It takes the beta {wanted}")

        return handle

    def close(self):
        self.is_closed = True
        for session, thread in self.threads:
            session.go_on(threading.Event())
            thread.join()

    @property
    def last(self):
        return [*self.sessions.values()][-1]

    def _add(self, kind, sdk_type, **fields):
        entry = {
            "id": f"{kind.replace('_', '')}_{len(self.lists[f'{kind}s']) + 1}",
            "type": kind,
            "metadata": {},
        }
        entry |= {"created_at": now(), "updated_at": now(), **fields}
        self.lists[f"{kind}s"][entry["id"]] = valid(sdk_type, entry)
        return entry

    def add_agent(self, name, model="claude-sonnet-5-5", tools=(), **fields):
        tools = [
            each | {"configs": [], "default_config": {"enabled": True, **each["default_config"]}}
            for each in tools
        ]
        usual = {
            "execution_identity": {"type": "service_account"},
            "mcp_servers": [],
            "skills": [],
            "version": 1,
        }
        return self._add(
            "agent", "BetaManagedAgentsAgent", name=name, model=_model(model), tools=tools, **usual | fields
        )

    def add_environment(self, name, config=None):
        packages = {kind: [] for kind in ("apt", "cargo", "gem", "go", "npm", "pip")}
        config = {"type": "cloud", "networking": {"type": "unrestricted"}, "packages": packages} | (
            config or {}
        )
        return self._add("environment", "BetaEnvironment", name=name, config=config)

    def add_vault(self, name):
        return self._add("vault", "BetaManagedAgentsVault", display_name=name)

    def add_memory_store(self, name):
        return self._add("memory_store", "BetaManagedAgentsMemoryStore", name=name, description="")

    def add_session(self, agent="agent_1", environment_id="environment_1", **fields):
        from anthropic.types.beta import BetaManagedAgentsSession

        given = agent if isinstance(agent, dict) else {"id": agent}
        agent = self.lists["agents"][given["id"]] | {
            key: value for key, value in given.items() if key != "type"
        }
        assert environment_id in self.lists["environments"]
        about = {
            "id": f"sesn_{len(self.threads) + 1}",
            "type": "session",
            "status": "idle",
            "environment_id": environment_id,
        }
        about |= {"agent": agent | {"model": _model(agent["model"])}, "async_tools": {"type": "disabled"}}
        about |= {"created_at": now(), "updated_at": now(), "metadata": {}, "stats": {}, "usage": {}}
        about |= {"outcome_evaluations": [], "resources": [], "vault_ids": [], **fields}
        self.sessions[about["id"]] = session = Session(self, checked(BetaManagedAgentsSession, about))
        self.threads.append((session, threading.Thread(target=session.run, daemon=True)))
        self.threads[-1][1].start()
        return session

    def _list(self, request, kind):
        assert int(request.query.get("limit", 20)) <= 100
        return by_cursor(self.server, request, [*self.lists[kind].values()])

    def _update(self, request, session_id):
        self.sessions[session_id].about |= valid("SessionUpdateParams", request.body)
        return 200, self.sessions[session_id].about

    def _delete(self, request, session_id):
        if self.sessions[session_id].about["status"] == "running":
            return refusal("The session is running")
        del self.sessions[session_id]
        return 200, {"id": session_id, "type": "session_deleted"}

    def _history(self, request, session_id):
        session, since = self.sessions[session_id], request.query.get("created_at[gte]")
        with session.changed:
            events = [each for each in session.events if each["processed_at"] >= (since or "")]
            events += [] if since else session.queued
        return by_cursor(
            self.server, request, [e for e in events if request.query.get("types[]", e["type"]) == e["type"]]
        )

    def _send(self, request, session_id):
        session, events = self.sessions[session_id], valid("EventSendParams", request.body)["events"]
        is_a_message = events[0]["type"] == "user.message"
        cap = (session.about.get("budget") or {}).get("max_list_cost", {}).get("amount")
        if is_a_message and cap and session.cents >= int(cap):
            return refusal("The session has reached its limit")
        arrives, fault = self.faults.pop(0) if self.faults and is_a_message else (True, None)
        with session.changed:
            echoes = [session.take(event) for event in events if arrives]
        if fault == "hang up":
            raise ConnectionAbortedError
        return fault or (200, valid("BetaManagedAgentsSendSessionEvents", {"data": echoes}))

    def _mount(self, request, session_id):
        resource = valid("ResourceAddParams", request.body) | {
            "id": "sesrsc_1",
            "created_at": now(),
            "updated_at": now(),
        }
        self.sessions[session_id].about["resources"].append(valid("BetaManagedAgentsFileResource", resource))
        self.scopes[resource["file_id"]] = session_id
        return 200, resource


def _model(given):
    model = {"id": given} if isinstance(given, str) else given
    return model | ({"effort": {"type": model["effort"]}} if isinstance(model.get("effort"), str) else {})
