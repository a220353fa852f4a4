"""Amazon Bedrock through InvokeModel."""

import base64
import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import quote, urlencode

from claude_tui.catalog import Model
from claude_tui.config.fields import ChatOptions, Profile
from claude_tui.errors import RequestProblem, UsageProblem
from claude_tui.json_values import Json
from claude_tui.platforms.aws_common import AwsPlatform
from claude_tui.platforms.base import (
    API_VERSION,
    MAX_PAGES,
    REGIONAL_PREMIUM,
    Features,
    Fetch,
    Route,
    declared_geo,
    objects,
    turn_page,
)
from claude_tui.platforms.gate import LIFT_THE_GEOGRAPHY, cannot_keep
from claude_tui.restrictions import GUARDRAIL_HEADER, GUARDRAIL_VERSION_HEADER, restricts
from claude_tui.wire.call import Call, encode, post_json
from claude_tui.wire.framing import Decoder, EventStream

FEATURES = Features(
    web_search=False,
    web_fetch=False,
    code_execution=False,
    remote_mcp=False,
    request_bytes=20_000_000,
    image_bytes=5_000_000,
)
_PREFIXED_ID = re.compile(r"(?:^|inference-profile/)([a-z-]+)\.anthropic\.")
_RUNTIME_HOST = re.compile(r"^https://bedrock-runtime((-fips)?\.[a-z0-9-]+\.amazonaws\.com)$")
# The geographies that a region lies in, narrowest first. The first pattern that matches decides.
_GEOGRAPHIES = (
    ("us-gov-", ("us-gov",)),
    ("us-", ("us",)),
    ("eu-", ("eu",)),
    ("ca-", ("ca",)),
    ("ap-northeast-[13]", ("jp", "apac")),
    ("ap-southeast-[24]", ("au", "apac")),
    ("ap-south-", ("in", "apac")),
    ("ap-", ("apac",)),
)
_UNCATALOGUED = ("ca", "in", "us-gov")  # only a few models have them, and only the live list says which


def serves_current_version(model: Model) -> bool:
    return bool(model.version) and not model.older_than(4, 7)


def premium(model: Model, geo: str | None) -> float:
    if geo == "us-gov":
        return 1.2
    return 1 if geo == "global" or model.older_than(4, 5) else REGIONAL_PREMIUM


def _geographies(region: str | None) -> tuple[str, ...]:
    return next((geos for pattern, geos in _GEOGRAPHIES if re.match(pattern, region or "")), ())


def _base_id(model: Model) -> str:
    return (
        f"anthropic.{model.bedrock_name or (f'{model.name}-{model.date}-v1:0' if model.date else model.name)}"
    )


class Bedrock(AwsPlatform):
    name = "bedrock"
    title = "Amazon Bedrock"
    service = "bedrock"
    invoke_action = "bedrock:InvokeModelWithResponseStream"
    form_fields = (Profile.aws_profile, Profile.region, Profile.guardrail, Profile.guardrail_version)
    switch = "CLAUDE_CODE_USE_BEDROCK"
    skip_auth = "CLAUDE_CODE_SKIP_BEDROCK_AUTH"
    key_variables = evidence = ("AWS_BEARER_TOKEN_BEDROCK",)
    variables = {
        Profile.base_url: ("ANTHROPIC_BEDROCK_BASE_URL",),
        ChatOptions.geo: ("ANTHROPIC_BEDROCK_REGION_PREFIX",),
    }
    takes_guardrails = True

    def check(self, profile: Profile) -> None:
        super().check(profile)
        if bool(profile.guardrail) != bool(profile.guardrail_version):
            raise UsageProblem("A guardrail needs both guardrail and guardrail_version in the profile.")

    def default_url(self, profile: Profile, route: Route | None) -> str:
        return f"https://bedrock-runtime.{profile.region}.amazonaws.com"

    def features(self, profile: Profile) -> Features:
        return FEATURES

    def retired_on(self, model: Model) -> datetime.date | None:
        return model.retires.get("bedrock") or (None if model.prefixes else model.retires.get("first-party"))

    def geo_named_by(self, model_id: str) -> str | None:
        found = _PREFIXED_ID.search(model_id)
        return found[1] if found else None

    def route(self, profile: Profile, model: Model, typed_id: str | None, geo: str | None) -> Route:
        here = _geographies(profile.region)
        if restricts(geo) and geo not in here:
            raise cannot_keep(
                geo,
                f"The region {profile.region} lies outside it.",
                f"Choose a region inside it. {LIFT_THE_GEOGRAPHY}",
            )
        if typed_id is None:
            runs_in: str | None = self._prefix(model, geo, profile)
            typed_id = f"{runs_in}.{_base_id(model)}"
        elif runs_in := self.geo_named_by(typed_id):
            if restricts(geo) and runs_in not in here[: here.index(geo or "") + 1]:
                raise cannot_keep(
                    geo,
                    f"The ID {typed_id} runs in {runs_in}.",
                    f"Name the model without a prefix. {LIFT_THE_GEOGRAPHY}",
                )
        elif typed_id.startswith("anthropic."):  # a base ID never leaves its region
            runs_in = here[0] if here else None
        else:
            runs_in = declared_geo(profile, geo, "this inference profile")
        return Route(model.with_cloud_limit(), typed_id, runs_in, premium(model, runs_in))

    def _prefix(self, model: Model, geo: str | None, profile: Profile) -> str:
        """With no geography set, the region's own is used: it is never widened unasked."""
        here = _geographies(profile.region)
        if restricts(geo):
            wanted = here[: here.index(geo or "") + 1][::-1]
        else:
            wanted = ("global", *here) if geo or not here else here
        if found := next((prefix for prefix in wanted if prefix in model.prefixes), None):
            return found
        if model.prefixes and wanted[0] in _UNCATALOGUED and (geo or wanted[0] == "us-gov"):
            return wanted[0]
        offered = f"It has: {', '.join(model.prefixes)}." if model.prefixes else ""
        raise cannot_keep(
            wanted[-1] if geo is None else geo,
            f"Bedrock has no such inference profile for {model.title}. {offered}".strip(),
            "Allow any region with --geo global, or type an ID from `claude-tui models`.",
        )

    def long_context(self, route: Route) -> Route:
        if beta := route.model.long_context_beta:
            return replace(route, betas=(beta,), model=replace(route.model, context=1_000_000))
        return super().long_context(route)

    def headers(self, profile: Profile, route: Route | None, betas: Sequence[str] = ()) -> dict[str, str]:
        headers = {}
        if profile.guardrail and profile.guardrail_version:
            headers[GUARDRAIL_HEADER] = profile.guardrail
            headers[GUARDRAIL_VERSION_HEADER] = profile.guardrail_version
        if profile.guardrail_trace:
            headers["x-amzn-bedrock-trace"] = "ENABLED"
        return headers

    def message_call(self, profile: Profile, route: Route, body: Json, betas: Sequence[str]) -> Call:
        url = f"{self.base_url(profile)}/model/{quote(route.model_id, safe=':')}/invoke-with-response-stream"
        return post_json(url, self._body(route, body, betas), self.headers(profile, route))

    def count_call(self, profile: Profile, route: Route, body: Json, betas: Sequence[str]) -> Call:
        base_id = _base_id(route.model) if route.model.prefixes else route.model_id
        inner = base64.b64encode(encode(self._body(route, body, betas))).decode()
        url = f"{self.base_url(profile)}/model/{quote(base_id, safe=':')}/count-tokens"
        return post_json(url, {"input": {"invokeModel": {"body": inner}}}, self.headers(profile, route))

    def _body(self, route: Route, body: Json, betas: Sequence[str]) -> Json:
        version = API_VERSION if serves_current_version(route.model) else "bedrock-2023-05-31"
        return {"anthropic_version": version, **body} | ({"anthropic_beta": list(betas)} if betas else {})

    def decoder(self) -> Decoder:
        return EventStream()

    async def list_models(self, profile: Profile, fetch: Fetch) -> list[Json]:
        # The list lives on another host than inference does, unless a gateway serves both.
        host = _RUNTIME_HOST.sub(r"https://bedrock\1", self.base_url(profile))
        entries = []
        for kind in ("SYSTEM_DEFINED", "APPLICATION"):
            query = {"maxResults": "1000", "type": kind}
            for _ in range(MAX_PAGES):
                page = await fetch(
                    Call("GET", f"{host}/inference-profiles?{urlencode(query, quote_via=quote)}")
                )
                name = "inferenceProfileId" if kind == "SYSTEM_DEFINED" else "inferenceProfileArn"
                for summary in objects(page.get("inferenceProfileSummaries"), name):
                    arns = [model["modelArn"] for model in objects(summary.get("models"), "modelArn")]
                    if "anthropic." in (hidden := arns[0] if arns else summary[name]):
                        entries.append({"id": summary[name], "model": hidden})
                if not turn_page(query, "nextToken", page.get("nextToken")):
                    break
        return entries

    def hint(self, problem: RequestProblem, profile: Profile, route: Route | None) -> str | None:
        if route and problem.mentions("on-demand throughput"):
            prefix = next(iter(_geographies(profile.region)), "global")
            return (
                f"Bedrock takes this model only through an inference profile. Use {prefix}.{route.model_id}, "
                "or give the model's plain name and the prefix is added for you."
            )
        return self.aws_hint(problem, profile)
