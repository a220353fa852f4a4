"""Amazon Bedrock, reached through its InvokeModel API."""

import base64
import datetime
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from urllib.parse import quote, urlencode, urlsplit

from claude_tui import catalog
from claude_tui.catalog import Model
from claude_tui.config.fields import ChatOptions, Profile
from claude_tui.config.guardrail import GUARDRAIL_HEADER, GUARDRAIL_VERSION_HEADER
from claude_tui.config.layers import Layer
from claude_tui.errors import RequestError, UsageError
from claude_tui.json_values import Json
from claude_tui.model.restrictions import GLOBAL, is_within_geo
from claude_tui.platforms import aws_endpoints, inference_profiles
from claude_tui.platforms.account_models import AccountModels
from claude_tui.platforms.aws_common import AwsPlatform
from claude_tui.platforms.base import (
    API_VERSION,
    MAX_PAGES,
    REGIONAL_PREMIUM,
    Features,
    Fetch,
    Route,
    advance_page,
    check_deployment_geo,
    objects_with_key,
)
from claude_tui.platforms.restriction_gate import LIFT_GEOGRAPHY_HINT, geography_error
from claude_tui.threads import in_thread
from claude_tui.wire.http_request import HttpRequest, build_json_post, encode_json
from claude_tui.wire.stream_decoders import Decoder, EventStream

FEATURES = Features(
    web_search=False,
    web_fetch=False,
    code_execution=False,
    remote_mcp=False,
    services=False,
    structured_output_versions=((4, 5), (4, 6)),
    request_bytes=20_000_000,
    image_bytes=5_000_000,
)
_RUNTIME_HOST = re.compile(r"^https://bedrock-runtime((-fips)?\.[a-z0-9-]+\.amazonaws\.com)$")
_AWS_HOST = re.compile(r"(^|\.)bedrock(-runtime)?(-fips)?\.[a-z]+(-[a-z]+)+-\d+\.")
_OUTSIDE_THE_EU = {"eu-west-2": "London", "eu-central-2": "Zürich"}


def accepts_current_api_version(model: Model) -> bool:
    """Return True if Bedrock requests for `model` can use `API_VERSION`.

    Claude 4.7 and later accept that version. Requests for older models must use an older API version.
    """
    return bool(model.version) and not model.is_older_than(4, 7)


def price_factor(model: Model, geo: str | None) -> float:
    """Return the factor by which Bedrock multiplies the model's list price.

    The factor depends on `geo`, which says where the request runs, such as "eu" or "global".
    """
    if geo == "us-gov":
        return 1.2
    if geo == "global" or model.is_older_than(4, 5):
        return 1
    return REGIONAL_PREMIUM


def _require_region_inside(region: str | None, geo: str | None) -> None:
    """Raise `RestrictionError` if the AWS region is outside `geo`.

    `geo` is the area where requests must run, such as "eu".
    """
    region_geo = inference_profiles.narrowest_geo(region)
    if is_within_geo(region_geo, geo):
        return
    hint = "Choose a region in that geography."
    if geo in inference_profiles.usual_prefixes(region):
        hint = (
            f"This region's {geo} inference profiles also run in {region_geo}. To allow both, use --geo "
            f"{geo}+{region_geo}."
        )
    raise geography_error(
        geo, f"The region {region} is outside the geography {geo}.", f"{hint} {LIFT_GEOGRAPHY_HINT}"
    )


def _find_model_list_url(profile: Profile) -> str:
    """Return the base URL to request Bedrock's model list from.

    If chat requests go to a gateway (a proxy), use the gateway instead of an AWS host. The credential is
    meant for the gateway, so it must not be sent to AWS.

    This reads the AWS config files, so call it off the event loop.
    """
    list_url = aws_endpoints.find_endpoint_url("bedrock", profile)
    runtime_url = aws_endpoints.find_endpoint_url("bedrock-runtime", profile)
    list_is_on_aws = _AWS_HOST.search(urlsplit(list_url).netloc)
    runtime_is_on_aws = _AWS_HOST.search(urlsplit(runtime_url).netloc)
    if list_is_on_aws and not runtime_is_on_aws:
        return runtime_url
    return list_url


async def _list_inference_profiles(host: str, profile_type: str, id_key: str, fetch: Fetch) -> list[Json]:
    """Fetch the account's inference profiles (Bedrock's aliases for models) that point to Claude models.

    Only those of type `profile_type` are fetched. Return `{"id": alias, "model": underlying model}` for each
    one. The alias is read from the response field named `id_key`.
    """
    entries = []
    query = {"maxResults": "1000", "type": profile_type}
    for _ in range(MAX_PAGES):
        page = await fetch(
            HttpRequest("GET", f"{host}/inference-profiles?{urlencode(query, quote_via=quote)}")
        )
        for summary in objects_with_key(page.get("inferenceProfileSummaries"), id_key):
            arns = [model["modelArn"] for model in objects_with_key(summary.get("models"), "modelArn")]
            underlying_model = arns[0] if arns else summary[id_key]
            if "anthropic." in underlying_model:
                entries.append({"id": summary[id_key], "model": underlying_model})
        if not advance_page(query, "nextToken", page.get("nextToken")):
            break
    return entries


class Bedrock(AwsPlatform):
    """Amazon Bedrock, where most model IDs have a prefix, such as "us.", that says where requests may run."""

    name = "bedrock"
    title = "Amazon Bedrock"
    service = key_service = "bedrock"
    invoke_action = "bedrock:InvokeModelWithResponseStream"
    form_fields = (Profile.aws_profile, Profile.region, Profile.guardrail, Profile.guardrail_version)
    enable_variable = "CLAUDE_CODE_USE_BEDROCK"
    skip_auth_variable = "CLAUDE_CODE_SKIP_BEDROCK_AUTH"
    key_variables = detection_variables = ("AWS_BEARER_TOKEN_BEDROCK",)
    variables = {
        Profile.base_url: ("ANTHROPIC_BEDROCK_BASE_URL",),
        ChatOptions.geo: ("ANTHROPIC_BEDROCK_REGION_PREFIX",),
    }
    supports_guardrails = True
    models_vary_by_account = True

    def from_environment(self, given: Layer) -> Layer:
        layer = super().from_environment(given)
        prefix = layer[ChatOptions.geo]
        region = (layer | given)[Profile.region]
        # The variable holds the prefix of an inference profile, which must be converted to a geography.
        if prefix and prefix in inference_profiles.usual_prefixes(region):
            geo = inference_profiles.geo_of(prefix, region)
            return layer | ChatOptions.geo.to_layer(geo, layer.origin(ChatOptions.geo))
        return layer

    def validate_profile(self, profile: Profile) -> None:
        super().validate_profile(profile)
        if bool(profile.guardrail) != bool(profile.guardrail_version):
            raise UsageError("A guardrail needs both guardrail and guardrail_version in the profile.")

    def default_url(self, profile: Profile, route: Route | None) -> str:
        return aws_endpoints.find_endpoint_url("bedrock-runtime", profile)

    def features(self, profile: Profile) -> Features:
        return FEATURES

    def list_regions(self) -> Mapping[str, str]:
        return aws_endpoints.list_regions("bedrock")

    def geographies(self, profile: Profile) -> Sequence[str]:
        region = profile.region
        return [
            inference_profiles.geo_of(prefix, region) for prefix in inference_profiles.usual_prefixes(region)
        ]

    def retirement_date(self, model: Model) -> datetime.date | None:
        if day := model.retires.get("bedrock"):
            return day
        if model.prefixes:
            return None
        return model.retires.get("first-party")

    def geo_of_model_id(self, model_id: str, profile: Profile) -> str | None:
        prefix = inference_profiles.prefix_of(model_id)
        if not prefix:
            return None
        return inference_profiles.geo_of(prefix, profile.region)

    def route_by_name(self, profile: Profile, model: Model, geo: str | None, account: AccountModels) -> Route:
        _require_region_inside(profile.region, geo)
        model_id = inference_profiles.choose_inference_profile_id(self, model, profile.region, geo, account)
        route = replace(self.build_route(profile, model, model_id, geo), is_auto_selected=True)
        if route.geo != GLOBAL or geo:
            return route
        notice = (
            f"{profile.region} has no regional inference profile for any current model, so the global "
            "profile is used. Requests can run in any commercial AWS region. To accept this and hide this "
            "notice, set the geography to global."
        )
        return replace(route, notices=(notice,))

    def build_route(self, profile: Profile, model: Model, typed_id: str | None, geo: str | None) -> Route:
        _require_region_inside(profile.region, geo)
        model_id = typed_id or inference_profiles.base_id(model)
        if runs_in := self.geo_of_model_id(model_id, profile):
            if not is_within_geo(runs_in, geo):
                raise geography_error(
                    geo,
                    f"The model ID {model_id} runs in {runs_in}.",
                    f"Enter the model name without a prefix. {LIFT_GEOGRAPHY_HINT}",
                )
        elif model_id.startswith("anthropic."):
            # A request to an ID without a prefix never leaves its region.
            runs_in = next(iter(inference_profiles.geographies_of_region(profile.region)), None)
        else:
            runs_in = check_deployment_geo(profile, geo, "this inference profile")
        notices: tuple[str, ...] = ()
        if geo == "eu" and profile.region in _OUTSIDE_THE_EU:
            city = _OUTSIDE_THE_EU[profile.region]
            notices = (f"On Bedrock, the eu geography includes {city}, which is outside the EU.",)
        return Route(
            model.with_cloud_limit(), model_id, runs_in, price_factor(model, runs_in), notices=notices
        )

    def with_long_context(self, route: Route) -> Route:
        if beta := route.model.long_context_beta:
            return replace(route, betas=(beta,), model=replace(route.model, context=1_000_000))
        return super().with_long_context(route)

    def headers(self, profile: Profile, route: Route | None, betas: Sequence[str] = ()) -> dict[str, str]:
        headers = {}
        if profile.guardrail and profile.guardrail_version:
            headers[GUARDRAIL_HEADER] = profile.guardrail
            headers[GUARDRAIL_VERSION_HEADER] = profile.guardrail_version
        if profile.guardrail_trace:
            headers["x-amzn-bedrock-trace"] = "ENABLED"
        return headers

    def build_message_request(
        self, profile: Profile, route: Route, body: Json, betas: Sequence[str]
    ) -> HttpRequest:
        url = f"{self.base_url(profile)}/model/{quote(route.model_id, safe=':')}/invoke-with-response-stream"
        return build_json_post(url, self._build_body(route, body, betas), self.headers(profile, route))

    def build_count_request(
        self, profile: Profile, route: Route, body: Json, betas: Sequence[str]
    ) -> HttpRequest:
        base_id = inference_profiles.base_id(route.model) if route.model.prefixes else route.model_id
        encoded_body = base64.b64encode(encode_json(self._build_body(route, body, betas))).decode()
        url = f"{self.base_url(profile)}/model/{quote(base_id, safe=':')}/count-tokens"
        return build_json_post(
            url, {"input": {"invokeModel": {"body": encoded_body}}}, self.headers(profile, route)
        )

    def _build_body(self, route: Route, body: Json, betas: Sequence[str]) -> Json:
        version = API_VERSION if accepts_current_api_version(route.model) else "bedrock-2023-05-31"
        bedrock_body = {"anthropic_version": version, **body}
        if betas:
            bedrock_body["anthropic_beta"] = list(betas)
        return bedrock_body

    def create_decoder(self) -> Decoder:
        return EventStream()

    async def list_models(self, profile: Profile, fetch: Fetch) -> list[Json]:
        # The model list is on a different host from inference, unless a gateway serves both.
        if profile.base_url:
            host = _RUNTIME_HOST.sub(r"https://bedrock\1", profile.base_url)
        else:
            host = await in_thread(lambda: _find_model_list_url(profile))
        entries = await _list_inference_profiles(host, "SYSTEM_DEFINED", "inferenceProfileId", fetch)
        with suppress(RequestError):  # An IAM policy may allow listing only the system-defined profiles.
            entries += await _list_inference_profiles(host, "APPLICATION", "inferenceProfileArn", fetch)
        return entries

    def error_hint(self, error: RequestError, profile: Profile, route: Route | None) -> str | None:
        if route and error.mentions("on-demand throughput"):
            return (
                "Bedrock requires an inference profile for this model. Use the model's short name (--model "
                f"{catalog.extract_model_name(route.model_id) or 'sonnet'}) to select the inference profile "
                "automatically."
            )
        return self.aws_hint(error, profile)
