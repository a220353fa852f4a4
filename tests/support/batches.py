"""The Message Batches API on the loopback server. All that it sends passes the SDK's types."""

import json
import random
from datetime import UTC, datetime

from tests.support.replies import Failure, Reply
from tests.support.rules import violation

COUNTS = ("processing", "succeeded", "errored", "canceled", "expired")


class Batches:
    def __init__(self, server):
        self.server = server
        self.made = {}  # the requests, by batch
        self.ended = {}  # the lines of results, by batch
        self.canceled = set()
        self.ends_at_once = True
        self.faults = []  # for the next creations: (whether it is made all the same, the answer)
        self.fate = lambda request: None  # or "expired", or "canceled"
        for method, path, handler in [
            ("POST", "", self._create),
            ("GET", "", self._list),
            ("GET", r"/\w+", self._look),
            ("POST", r"/\w+/cancel", self._cancel),
            ("GET", r"/\w+/results", self._results),
        ]:
            server.route(method, f"/v1/messages/batches{path}$", self._signed_in(handler))

    def _signed_in(self, handler):
        def handle(request):
            self.server._check_sign_in(request)
            batch_id = request.path.partition("/batches/")[2].partition("/")[0]
            if batch_id and batch_id not in self.made:
                return Failure(404, "not_found_error", "No such batch")
            return handler(batch_id or request)

        return handle

    @property
    def requests(self):
        return [request for requests in self.made.values() for request in requests]

    def add(self, requests, betas=()):
        self.made[batch_id := f"msgbatch_{len(self.made) + 1:04}"] = requests
        self.betas = betas
        return batch_id

    def end(self, batch_id):
        from anthropic.types.messages import MessageBatchIndividualResponse

        lines = [
            {"custom_id": each["custom_id"], "result": self._result(each)} for each in self.made[batch_id]
        ]
        for line in lines:
            MessageBatchIndividualResponse.model_validate(line)
        random.Random(0).shuffle(lines)
        self.ended[batch_id] = lines

    def _result(self, request):
        params = request["params"]
        if fate := self.fate(request):
            return {"type": fate}
        broken = (
            "stream: not in a batch"
            if params.get("stream")
            else violation(params, params["model"], betas=self.betas)
        )
        answer = Failure(400, "invalid_request_error", broken) if broken else self.server.unscripted(params)
        if isinstance(answer, Failure):
            return {"type": "errored", "error": answer.render("messages", "req_1")[1]}
        usage = {"service_tier": "batch", "inference_geo": params.get("inference_geo", "global")}
        reply = Reply(answer) if isinstance(answer, str) else answer
        return {"type": "succeeded", "message": reply.message_for(params, params["model"], usage)}

    def _about(self, batch_id):
        from anthropic.types.messages import MessageBatch

        now, lines = datetime.now(UTC).isoformat(), self.ended.get(batch_id)
        kinds = (
            [line["result"]["type"] for line in lines] if lines else ["processing"] * len(self.made[batch_id])
        )
        about = {
            "id": batch_id,
            "type": "message_batch",
            "processing_status": "ended"
            if lines
            else "canceling"
            if batch_id in self.canceled
            else "in_progress",
            "request_counts": {kind: kinds.count(kind) for kind in COUNTS},
            "created_at": now,
            "expires_at": now,
            "cancel_initiated_at": now if batch_id in self.canceled else None,
            "results_url": f"{self.server.url}/elsewhere/{batch_id}" if lines else None,
        }
        MessageBatch.model_validate(about)
        return about

    def _create(self, request):
        names = [each["custom_id"] for each in request.body["requests"]]
        assert len({*names}) == len(names) and all(
            len(n) <= 64 and n.replace("-", "").isalnum() for n in names
        )
        is_made, fault = self.faults.pop(0) if self.faults else (True, None)
        batch_id = self.add(request.body["requests"], request.betas) if is_made else None
        if fault == "hang up":
            raise ConnectionAbortedError
        return fault or (200, self._about(batch_id))

    def _list(self, request):
        ids = list(reversed(self.made))
        start = ids.index(request.query["after_id"]) + 1 if "after_id" in request.query else 0
        page = ids[start:][: min(int(request.query.get("limit", 20)), self.server.page_size)]
        more = start + len(page) < len(ids)
        if self.ends_at_once:
            for batch_id in self.made.keys() - self.ended.keys():
                self.end(batch_id)
        return 200, {
            "data": [*map(self._about, page)],
            "has_more": more,
            "last_id": page[-1] if page else None,
        }

    def _look(self, batch_id):
        if self.ends_at_once and batch_id not in self.ended:
            self.end(batch_id)
        return 200, self._about(batch_id)

    def _cancel(self, batch_id):
        self.canceled.add(batch_id)
        return 200, self._about(batch_id)

    def _results(self, batch_id):
        return 200, "".join(json.dumps(line, ensure_ascii=False) + "\n" for line in self.ended[batch_id])
