"""An MCP server over HTTP that answers whatever a test tells it to, valid or not."""

import json

from tests.support.replies import Reply, tool_use

SESSION = {"mcp-session-id": "session-1"}


def tool(name, schema=None, **fields):
    return {"name": name, "inputSchema": {"type": "object"} if schema is None else schema, **fields}


def said(text):
    return {"content": [{"type": "text", "text": text}]}


class OddServer:
    """`answers` maps a method to its result, or to a function of the request.

    That function may also return a whole HTTP answer as a tuple, or an iterator of event stream bytes.
    """

    def __init__(self, bench, **entry):
        self.bench, self.received = bench, []
        about = {"name": "odd", "version": "1"}
        capabilities = {"tools": {}, "resources": {}}
        self.answers = {
            "initialize": {
                "protocolVersion": "2025-06-18",
                "capabilities": capabilities,
                "serverInfo": about,
            },
            "tools/list": {"tools": [tool("act")]},
            "resources/list": {"resources": []},
            "tools/call": said("done"),
        }
        bench.server.route("POST", "^/mcp$", self._answer)
        bench.configure(mcpServers={"odd": {"url": f"{bench.server.url}/mcp", "type": "http", **entry}})

    def _answer(self, request):
        message = request.body
        self.received.append(message["method"])
        if "id" not in message:
            return 202, ""
        if message["method"] not in self.answers:
            return self.error(message, -32601, "Method not found")
        answer = self.answers[message["method"]]
        answer = answer(message) if callable(answer) else answer
        return (200, self.envelope(message, answer), SESSION) if isinstance(answer, dict) else answer

    def envelope(self, message, result):
        return {"jsonrpc": "2.0", "id": message["id"], "result": result}

    def error(self, message, code, text, data=None, status=200):
        error = {"code": code, "message": text, "data": data}
        return status, {"jsonrpc": "2.0", "id": message["id"], "error": error}

    def as_event(self, message, result):
        yield f"data: {json.dumps(self.envelope(message, result))}\n\n".encode()

    def call(self, times=1):
        """Let the model call `act`. Return the outcome of `ask`, and the results that the model was given."""
        api = self.bench.server
        api.script(*(Reply(tool_use("odd__act", {}), stop_reason="tool_use") for _ in range(times)))
        outcome = self.bench.ask("--tool", "odd")
        assert outcome.status == 0, outcome.err
        return outcome, [message["content"][0] for message in api.calls[-1].body["messages"][2::2]]

    def offered(self):
        return {each["name"]: each for each in self.bench.sent("--tool", "odd").body["tools"]}
