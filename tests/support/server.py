"""A loopback server that answers as every Claude platform does, and refuses what they refuse."""

import base64
import json
import re
import threading
from collections.abc import Iterator
from contextlib import closing

from tests.support import models, services, sigv4
from tests.support.connection import Listener
from tests.support.framing import SSE, EventStream
from tests.support.history import MEGABYTE, every_block
from tests.support.replies import Failure, Reply
from tests.support.rules import is_served, tokens_in, violation
from tests.support.services import Refusal, invalid

API_KEY = "sk-ant-test-not-a-real-key"
AWS_KEY_ID = "AKIDTESTONLY"
AWS_SECRET = "test-only-aws-secret"

SIGNING_SERVICES = {
    "messages": ("aws-external-anthropic", "bedrock-mantle", "bedrock"),
    "invoke": ("bedrock",),
    "vertex": (),
}
REQUEST_MEGABYTES = {"messages": 32, "invoke": 20, "vertex": 30}


class Server:
    """Listens from the moment it is made. `tls` is a server-side `ssl.SSLContext`."""

    def __init__(self, tls=None):
        self.requests = []
        self.calls = []
        self.refusals = []
        self.proxied = []
        self.keys = {API_KEY}
        self.aws_secrets = {AWS_KEY_ID: AWS_SECRET}
        self.token_lifetime = 3600
        self.spent = set()  # Assertions and refresh tokens, which are good once.
        self.models = []
        self.inference_profiles = []
        self.page_size = 1000  # Lower it to make a listing page, whatever the client asks for.
        self.served = None  # The only model IDs that it knows, if not all.
        self.lists = True
        self.deployments = {}  # The model that a reply names, by the ID that was asked for.
        self.window = None  # In tokens, in place of the model's own. Replies then count their input too.
        self.expired = set()  # Containers.
        self.refuses = lambda block: False  # With a 400 that no client has heard of.
        self.unscripted = lambda body: Reply("pong")
        self.files = {}
        self.uploads = []
        self._script = []
        self._routes = []
        self._crashes = []
        self._lock = threading.RLock()
        self._listener = Listener(self._serve, tls)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._listener.server_address[1]}"

    def __enter__(self):
        return self

    def __exit__(self, *exc_info):
        self.close()

    def close(self):
        self._listener.stop()
        # A fault on a server thread would otherwise pass for a dropped connection.
        if self._crashes:
            raise self._crashes.pop(0)

    def script(self, *answers, model=None):
        """Queue answers. Those with `model` serve only IDs that contain it, and go ahead of the rest."""
        with self._lock:
            self._script += [(model, Reply(a) if isinstance(a, str) else a) for a in answers]

    def serve(self, ids, *, lists=True):
        """Be an account of Bedrock or Mantle with just these models."""
        self.served, self.lists = set(ids), lists
        self.models = [{"id": each} for each in ids]
        arn = "arn:aws:bedrock:::foundation-model/anthropic.{}"
        self.inference_profiles = [
            {
                "inferenceProfileId": each,
                "models": [{"modelArn": arn.format(each.partition("anthropic.")[2])}],
            }
            for each in ids
        ]

    def route(self, method, path_regex, handler):
        """Let `handler(request)` answer wherever the regex is found in the path, with no checks made.

        It returns (status, body), (status, body, headers), a `Reply`, a `Failure`, or None to decline.
        """
        self._routes.insert(0, (method, path_regex, handler))

    def _serve(self, request, connection):
        with self._lock:
            self.requests.append(request)
            number = len(self.requests)
        ids = {"request-id": f"req_test_{number}", "x-amzn-requestid": f"aws-test-{number}"}
        try:
            try:
                answer = self._answer(request)
            except Refusal as refusal:
                self.refusals.append(str(refusal))
                answer = refusal.failure
            if isinstance(answer, Reply):
                self._play(answer, request, connection, ids | answer.headers)
                return
            if isinstance(answer, Iterator):  # of a stream's bytes
                connection.begin(200, {"content-type": SSE.content_type, "transfer-encoding": "chunked"})
                with closing(answer):
                    for chunk in answer:
                        connection.send_chunk(chunk)
                connection.send_chunk(b"")
                return
            if isinstance(answer, Failure):
                answer = answer.render(request.platform_shape, ids["request-id"])
            status, body, headers = (*answer, {})[:3]
            connection.send_whole(status, body, ids | headers)
        except OSError:
            raise
        except Exception as crash:
            self._crashes.append(crash)
            connection.close_connection = True

    def _answer(self, request):
        if request.method == "CONNECT" or not request.target.startswith("/"):
            self.proxied.append(request)
            return 403, "This server forwards nothing.", {"connection": "close"}
        signature_fault = self._read_signature(request)
        if request.is_call:
            self.calls.append(request)
        for handler in _matching(self._routes, request):
            if (answer := handler(request)) is not None:
                return answer
        with self._lock:
            return self._built_in(request, signature_fault)

    def _built_in(self, request, signature_fault):
        for handler in _matching(services.OPEN_ROUTES, request):
            return handler(self, request)
        if request.body is None and request.form.get("Action") == "GetWebIdentityToken":
            if not request.signed or request.signed[2] != "sts":
                raise services.sts_refusal(403, "SignatureDoesNotMatch", signature_fault or "Sign for sts.")
            return services.web_identity_token(self, request)
        if signature_fault:
            raise Refusal(403, "permission_error", signature_fault)
        if request.is_call or request.is_count:
            self._check_sign_in(request)
            return self._infer(request) if request.is_call else self._count(request)
        for handler in _matching(services.SIGNED_IN_ROUTES, request):
            self._check_sign_in(request)
            return handler(self, request)
        return Failure(404, "not_found_error", f"No route for {request.method} {request.path}")

    def _read_signature(self, request):
        """Fill in `request.signed`, or return what is wrong with the signature."""
        if request.headers.get("authorization", "").startswith("AWS4"):
            try:
                request.signed = sigv4.verify(
                    request.method, request.target, request.headers, request.raw, self.aws_secrets
                )
            except sigv4.BadSignature as fault:
                return str(fault)
        return None

    def _check_sign_in(self, request):
        headers = request.headers
        offered = [headers[name] for name in ("x-api-key", "api-key") if name in headers]
        if request.signed:
            service = request.signed[2]
            if service not in SIGNING_SERVICES[request.platform_shape]:
                raise Refusal(
                    403, "permission_error", f"Credential is scoped to the wrong service: {service}"
                )
            needs_a_workspace = service == "aws-external-anthropic" and "/organizations/" not in request.path
            if needs_a_workspace and not headers.get("anthropic-workspace-id"):
                raise invalid("The anthropic-workspace-id header is required")
        elif "authorization" in headers:
            scheme, _, token = headers["authorization"].partition(" ")
            offered.append(token if scheme == "Bearer" else None)
            minted = token in self.keys and token.startswith(services.OAUTH_PREFIX)
            if minted and services.OAUTH_BETA not in request.betas:
                raise Refusal(401, "authentication_error", f"OAuth needs the beta {services.OAUTH_BETA}")
        elif not offered or request.platform_shape != "messages":
            raise Refusal(401, "authentication_error", "No credentials were sent")
        if not self.keys.issuperset(offered):
            raise Refusal(401, "authentication_error", "Invalid API key or token")

    def _infer(self, request):
        shape = request.platform_shape
        if (
            len(request.raw)
            > REQUEST_MEGABYTES["invoke" if "anthropic." in str(request.model) else shape] * MEGABYTE
        ):
            raise Refusal(413, "request_too_large", "Request exceeds the maximum allowed number of bytes")
        if request.body is not None and not request.version:
            raise invalid(f"anthropic{'-' if shape == 'messages' else '_'}version: Field required")
        if broken := violation(request.body, request.model, shape, request.betas, request.version):
            raise invalid(broken)
        self._check_against_the_account(request)
        fitting = [entry for entry in self._script if entry[0] and entry[0] in request.model]
        for entry in fitting or [entry for entry in self._script if not entry[0]]:
            self._script.remove(entry)
            return entry[1]
        answer = self.unscripted(request.body)
        return Reply(answer) if isinstance(answer, str) else answer

    def _check_against_the_account(self, request):
        body, known = request.body, models.find(request.model)
        if not (request.model in self.served if self.served is not None else is_served(request)):
            if request.platform_shape == "invoke":
                raise invalid("The provided model identifier is invalid.")
            raise Refusal(404, "not_found_error", f"The model '{request.model}' does not exist")
        window = self.window or (200_000 if known and known.version < (4, 6) else 1_000_000)
        if (size := tokens_in(body)) > window and "context-1m-2025-08-07" not in request.betas:
            raise invalid(f"prompt is too long: {size} tokens > {window} maximum")
        if self.window and size + body["max_tokens"] > window:
            sums = f"{size} + {body['max_tokens']} > {window}"
            raise invalid(f"input length and `max_tokens` exceed context limit: {sums}")
        container = body.get("container")
        if (container.get("id") if isinstance(container, dict) else container) in self.expired:
            raise invalid("The container has expired")
        for _, _, block in every_block(body):
            if self.refuses(block):
                raise invalid("E1207: could not process the request")

    def _count(self, request):
        """One token for every four bytes of the prompt."""
        body, betas, version, key = request.body, request.betas, request.version, "input_tokens"
        if request.platform_shape == "invoke":
            try:
                body = json.loads(base64.b64decode(body["input"]["invokeModel"]["body"]))
                betas, version, key = body.get("anthropic_beta", []), body["anthropic_version"], "inputTokens"
            except (KeyError, TypeError, ValueError, AttributeError):
                raise invalid("input.invokeModel.body: must be a whole request in base64") from None
        if broken := violation(body, request.model, request.platform_shape, betas, version, counting=True):
            raise invalid(broken)
        return 200, {key: len(json.dumps([body.get(part) for part in ("system", "tools", "messages")])) // 4}

    def _play(self, reply, request, connection, headers):
        model = self.deployments.get(request.model, request.model)
        usage = {"input_tokens": tokens_in(request.body)} if self.window else {}
        if geo := request.fields.get("inference_geo"):
            usage["inference_geo"] = geo
        try:
            if not request.streams:
                connection.send_whole(
                    200, reply.message_for(request.fields, model, usage) | reply.extra, headers
                )
                return
            framing = EventStream if request.platform_shape == "invoke" else SSE
            events = reply.events_for(request.fields, model, usage)
            connection.begin(
                200, {"content-type": framing.content_type, "transfer-encoding": "chunked", **headers}
            )
            if reply.play(events, framing, connection.send_chunk, self._listener.closing):
                connection.send_chunk(b"")
            else:
                connection.close_connection = True
        finally:
            reply.finish()


def _matching(routes, request):
    return [
        handler
        for method, regex, handler in routes
        if method == request.method and re.search(regex, request.path)
    ]
