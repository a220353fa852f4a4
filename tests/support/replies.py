"""What a test tells the server to answer."""

import itertools
import json
import threading
import time
from dataclasses import dataclass

from tests.support import models
from tests.support.signatures import sign_thinking

START_ONLY_USAGE = ("cache_creation", "inference_geo", "speed", "service_tier")
END_ONLY_USAGE = ("server_tool_use", "output_tokens_details", "iterations")
AWS_ERRORS = {
    400: "ValidationException",
    401: "UnrecognizedClientException",
    403: "AccessDeniedException",
    404: "ResourceNotFoundException",
    408: "ModelTimeoutException",
    413: "ValidationException",
    424: "ModelErrorException",
    429: "ThrottlingException",
    503: "ServiceUnavailableException",
    529: "ServiceUnavailableException",
}
GOOGLE_ERRORS = {
    401: "UNAUTHENTICATED",
    403: "PERMISSION_DENIED",
    404: "NOT_FOUND",
    429: "RESOURCE_EXHAUSTED",
}

_serial = itertools.count(1)


def text(s, citations=None):
    return {"type": "text", "text": s} | ({"citations": list(citations)} if citations else {})


def thinking(s):
    return {"type": "thinking", "thinking": s}


def tool_use(name, input, id=None):
    return {"type": "tool_use", "id": id or f"toolu_{next(_serial):06}", "name": name, "input": input}


def web_search(query, results=(("Example", "https://example.com/"),)):
    hits = [
        {"type": "web_search_result", "title": title, "url": url, "encrypted_content": f"sealed-{i}"}
        for i, (title, url) in enumerate(results)
    ]
    return _server_tool("web_search", {"query": query}, hits)


def web_fetch(url, title, cites=False):
    page = {
        "type": "document",
        "title": title,
        "source": {"type": "text", "media_type": "text/plain", "data": "words"},
    }
    page |= {"citations": {"enabled": True}} if cites else {}
    return _server_tool("web_fetch", {"url": url}, {"type": "web_fetch_result", "url": url, "content": page})


def citation(title, url, cited_text="Cited words."):
    """For `text(..., citations=[...])`. It can be replayed only after a search that found `url`."""
    source = {"title": title, "url": url, "cited_text": cited_text, "encrypted_index": "sealed"}
    return {"type": "web_search_result_location", **source}


def code_run(command, stdout, file_ids=()):
    result = {
        "type": "bash_code_execution_result",
        "stdout": stdout,
        "stderr": "",
        "return_code": 0,
        "content": [{"type": "bash_code_execution_output", "file_id": file_id} for file_id in file_ids],
    }
    return _server_tool("bash_code_execution", {"command": command}, result)


def _server_tool(name, input, content):
    call = tool_use(name, input, f"srvtoolu_{next(_serial):06}") | {"type": "server_tool_use"}
    return [call, {"type": f"{name}_tool_result", "tool_use_id": call["id"], "content": content}]


class Reply:
    """A 200 answer.

    The events are message_start; a start, deltas of `delta_size` characters and a stop for each block;
    message_delta; message_stop. `cut_after`, `hold_after` and `error_after` count events already sent, and
    `corrupt_at` is an index from 0. `per_second` paces events. `usage` is laid over the default. With server
    tools its input is a sum, and message_start gives only `first_pass`.
    """

    def __init__(
        self,
        *blocks,
        stop_reason="end_turn",
        usage=None,
        stop_details=None,
        container=None,
        delta_size=20,
        per_second=0,
        cut_after=None,
        hold_after=None,
        error_after=None,
        corrupt_at=None,
        events=None,
        raw=None,
        headers=None,
        extra=None,
        first_pass=None,
    ):
        spliced = [item for block in blocks for item in (block if isinstance(block, list) else [block])]
        self.blocks = [text(block) if isinstance(block, str) else block for block in spliced]
        if isinstance(container, str):
            container = {"id": container, "expires_at": "2099-01-01T00:00:00Z"}
        self.ending = {
            "stop_reason": stop_reason,
            "stop_sequence": None,
            "stop_details": stop_details,
            "container": container,
        }
        self.usage = self._default_usage() | (usage or {})
        self._given_usage = usage or {}
        self._first_pass = {"input_tokens": first_pass} if first_pass else {}
        self.delta_size = delta_size
        self.per_second = per_second
        self.cut_after = cut_after
        self.hold_after = hold_after
        self.error_after = error_after
        self.corrupt_at = corrupt_at
        self.events = None if events is None else list(events)
        self.raw = raw
        self.headers = headers or {}
        self.extra = extra or {}
        self.holding = threading.Event()
        self.finished = threading.Event()
        self.finished_at = None
        self._released = threading.Event()

    def release(self):
        self._released.set()

    def finish(self):
        self.finished_at = time.monotonic()
        self.finished.set()

    def event_count(self):
        """The length of the whole stream, whatever the request and before any cut or error."""
        return len(self.events_for({}, ""))

    def message_for(self, body, model, counted=None):
        """The whole message that answers the request `body`."""
        known = models.find(model)
        default = "omitted" if known and known.version >= (4, 7) else "summarized"
        blocks = self.blocks
        if ((body.get("thinking") or {}).get("display") or default) != "summarized":
            blocks = [block | {"thinking": ""} if block["type"] == "thinking" else block for block in blocks]
        identity = {"id": f"msg_{next(_serial):06}", "type": "message", "role": "assistant", "model": model}
        usage = self.usage | (counted or {}) | self._given_usage
        return identity | self.ending | {"content": sign_thinking(blocks, body), "usage": usage}

    def events_for(self, body, model, counted=None):
        if self.events is not None:
            return self.events
        message = self.message_for(body, model, counted)
        opening = message | dict.fromkeys(self.ending) | {"content": []}
        opening["usage"] = (
            _without(message["usage"], END_ONLY_USAGE) | {"output_tokens": 1} | self._first_pass
        )
        events = [{"type": "message_start", "message": opening}]
        for index, (block, scripted) in enumerate(zip(message["content"], self.blocks, strict=True)):
            start, deltas = self._split(block, scripted)
            events.append({"type": "content_block_start", "index": index, "content_block": start})
            events += [{"type": "content_block_delta", "index": index, "delta": delta} for delta in deltas]
            events.append({"type": "content_block_stop", "index": index})
        usage = _without(message["usage"], START_ONLY_USAGE)
        events.append({"type": "message_delta", "delta": self.ending, "usage": usage})
        return [*events, {"type": "message_stop", **self.extra}]

    def play(self, events, framing, write, closing):
        """Write the stream, and return whether it came to an orderly end."""
        if self.raw is None:
            pieces = (
                framing.garbled(event) if index == self.corrupt_at else framing.event(event)
                for index, event in enumerate(events)
            )
        else:
            pieces = _awkward_pieces(self.raw)
        due = time.monotonic()
        # The final None lets a fault fall after the last event.
        for sent, piece in enumerate(itertools.chain(pieces, [None])):
            if sent == self.hold_after:
                self.holding.set()
                while not (self._released.wait(0.02) or closing.is_set()):
                    pass
                due = time.monotonic()
            if sent == self.cut_after or closing.is_set():
                return False
            if self.error_after and sent == self.error_after[0]:
                write(framing.error(*self.error_after[1:]))
                break
            if piece:
                if self.per_second:
                    closing.wait(max(0, due - time.monotonic()))
                    due += 1 / self.per_second
                write(piece)
        return True

    def _default_usage(self):
        length = sum(len(b.get("text") or b.get("thinking") or str(b.get("input", ""))) for b in self.blocks)
        usage = {"input_tokens": 12, "output_tokens": max(1, length // 4)}
        if searches := sum(block["type"] == "web_search_tool_result" for block in self.blocks):
            usage["server_tool_use"] = {"web_search_requests": searches, "web_fetch_requests": 0}
        return usage

    def _split(self, block, scripted):
        """A block as its start event holds it, and the deltas that complete it."""
        match block["type"]:
            case "text":
                cited = [{"type": "citations_delta", "citation": c} for c in block.get("citations") or []]
                start = block | {"text": ""} | ({"citations": []} if cited else {})
                return start, cited + self._deltas("text_delta", "text", block["text"])
            case "thinking":
                deltas = self._deltas("thinking_delta", "thinking", scripted["thinking"])
                if not block["thinking"]:
                    # Emptied rather than dropped, so that event numbers do not depend on the request.
                    deltas = [delta | {"thinking": ""} for delta in deltas]
                signature = {"type": "signature_delta", "signature": block["signature"]}
                return block | {"thinking": "", "signature": ""}, [*deltas, signature]
            case "tool_use" | "server_tool_use" | "mcp_tool_use":
                source = json.dumps(block["input"], ensure_ascii=False) if block["input"] else ""
                return block | {"input": {}}, self._deltas("input_json_delta", "partial_json", source)
            case "compaction":
                return {"type": "compaction", "content": None}, [block | {"type": "compaction_delta"}]
        return block, []

    def _deltas(self, kind, field, whole):
        size = self.delta_size
        return [{"type": kind, field: whole[at : at + size]} for at in range(0, len(whole), size)]


def _without(mapping, keys):
    return {key: value for key, value in mapping.items() if key not in keys}


def _awkward_pieces(data):
    sizes, at = itertools.cycle((1, 2, 3, 1, 7, 13, 1, 61)), 0
    while at < len(data):
        yield data[at : (at := at + next(sizes))]


@dataclass
class Failure:
    """An HTTP error, in the shape of the platform that was called unless `body` is given."""

    status: int
    type: str = "api_error"
    message: str = "Something went wrong."
    details: dict | None = None
    headers: dict | None = None
    body: str | bytes | dict | None = None

    def render(self, shape, request_id):
        headers = {}
        if self.body is not None:
            body = self.body
        elif shape == "invoke":
            name = AWS_ERRORS.get(self.status, "InternalServerException")
            headers["x-amzn-errortype"] = self.type if self.type.endswith("Exception") else name
            body = {"message": self.message}
        elif shape == "vertex" and self.status in GOOGLE_ERRORS and not self.details:
            # Google's gateway answers these itself, and passes the rest on from Anthropic.
            error = {"code": self.status, "message": self.message, "status": GOOGLE_ERRORS[self.status]}
            body = {"error": error}
        else:
            error = {"type": self.type, "message": self.message}
            if self.details:
                error["details"] = self.details
            body = {"type": "error", "error": error, "request_id": request_id}
        return self.status, body, headers | (self.headers or {})


def tool_search(query, *names):
    references = [{"type": "tool_reference", "tool_name": name} for name in names]
    found = {"type": "tool_search_tool_search_result", "tool_references": references}
    call, result = _server_tool("tool_search", {"query": query}, found)
    return [call | {"name": "tool_search_tool_bm25"}, result]


def filtered_fetch(url):
    """The blocks of a fetch that the model makes from code."""
    output = {
        "type": "code_execution_result",
        "stdout": "title",
        "stderr": "",
        "return_code": 0,
        "content": [],
    }
    call, result = _server_tool("code_execution", {"code": "await web_fetch(url)"}, output)
    caller = {"caller": {"type": "code_execution_20260120", "tool_id": call["id"]}}
    return [call, *(block | caller for block in web_fetch(url, "Page", cites=True)), result]
