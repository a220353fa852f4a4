"""A request as the server received it."""

import json
import re
from urllib.parse import parse_qsl, unquote

INVOKE = re.compile(r"/model/(?P<model>[^/]+)/(?P<action>invoke|invoke-with-response-stream|count-tokens)$")
VERTEX = re.compile(
    r"/projects/[^/]+/locations/[^/]+/publishers/anthropic/models/"
    r"(?P<model>[^/:]+):(?P<action>streamRawPredict|rawPredict)$"
)
MESSAGES = re.compile(r"/v1/messages(?P<action>/count_tokens)?$")


class Request:
    """`path` is as sent, still percent-encoded; `query` is a dict; `body` is None unless it is JSON."""

    def __init__(self, method, target, headers, raw):
        self.method = method
        self.target = target
        self.headers = headers
        self.raw = raw
        self.path, _, query = target.partition("?")
        self.query = dict(parse_qsl(query, keep_blank_values=True))
        self.signed = None
        try:
            self.body = json.loads(raw.decode())
        except ValueError:
            self.body = None
        self.fields = self.body if isinstance(self.body, dict) else {}

        self.platform_shape = "invoke" if "/inference-profiles" in self.path else "messages"
        self.model = self.fields.get("model")
        self.betas = [beta.strip() for beta in headers.get("anthropic-beta", "").split(",") if beta.strip()]
        self.version = headers.get("anthropic-version")
        self.streams = self.fields.get("stream") is True
        if match := INVOKE.search(self.path):
            self.platform_shape = "invoke"
            self.model = unquote(match["model"])
            self.betas = self.fields.get("anthropic_beta") or []
            self.version = self.fields.get("anthropic_version")
            self.streams = match["action"].endswith("stream")
            counts = match["action"] == "count-tokens"
        elif match := VERTEX.search(self.path):
            self.platform_shape = "vertex"
            self.version = self.fields.get("anthropic_version")
            counts = match["model"] == "count-tokens"
            if not counts:
                self.model = unquote(match["model"])
        else:
            match = MESSAGES.search(self.path)
            counts = bool(match and match["action"])
        self.is_listing = method == "GET" and self.path.endswith(("/inference-profiles", "/v1/models"))
        self.is_count = method == "POST" and counts
        self.is_call = method == "POST" and bool(match) and not counts

    @property
    def loaded_files(self):
        """What the sandbox takes in: only the uploads after the last reply."""
        last = self.body["messages"][-1]["content"]
        return [block["file_id"] for block in last if block["type"] == "container_upload"]

    @property
    def form(self):
        return dict(parse_qsl(self.raw.decode(errors="replace")))

    def __repr__(self):
        return f"<Request {self.method} {self.target}>"
