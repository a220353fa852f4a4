"""Claude in Amazon Bedrock, on the Mantle endpoint."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from claude_tui.catalog import Model
from claude_tui.config.fields import Profile
from claude_tui.errors import RequestError
from claude_tui.json_values import Json
from claude_tui.platforms import aws_endpoints, bedrock
from claude_tui.platforms.account_models import AccountModels, ModelNotOfferedError
from claude_tui.platforms.aws_common import AwsPlatform
from claude_tui.platforms.base import Features, Fetch, Route, check_deployment_geo, objects_with_key
from claude_tui.wire.http_request import HttpRequest

_REGIONS = (
    *("us-east-1", "us-east-2", "us-west-2", "us-gov-west-1", "sa-east-1"),
    *("eu-central-1", "eu-north-1", "eu-south-1", "eu-west-1", "eu-west-2"),
    *("ap-northeast-1", "ap-south-1", "ap-southeast-2", "ap-southeast-3"),
)


class BedrockMantle(AwsPlatform):
    """Amazon Bedrock's Mantle endpoint, which accepts requests in the format of the Claude API."""

    name = "bedrock-mantle"
    title = "Bedrock Mantle"
    service = "bedrock-mantle"
    key_service = "bedrock"
    invoke_action = "bedrock-mantle:CreateInference"
    form_fields = (Profile.aws_profile, Profile.region, Profile.deployment_geo)
    enable_variable = "CLAUDE_CODE_USE_MANTLE"
    skip_auth_variable = "CLAUDE_CODE_SKIP_MANTLE_AUTH"
    key_variables = ("AWS_BEARER_TOKEN_BEDROCK", "ANTHROPIC_AWS_API_KEY")
    detection_variables = ("ANTHROPIC_BEDROCK_MANTLE_BASE_URL",)
    variables = {Profile.base_url: detection_variables}
    retirement_key = "bedrock"
    models_vary_by_account = True

    def default_url(self, profile: Profile, route: Route | None) -> str:
        return f"https://bedrock-mantle.{profile.region}.{aws_endpoints.find_dns_suffix(profile.region)}/anthropic"

    def features(self, profile: Profile) -> Features:
        return bedrock.FEATURES._replace(structured_output=False)

    def list_regions(self) -> Mapping[str, str]:
        return {
            name: place for name, place in aws_endpoints.list_regions("bedrock").items() if name in _REGIONS
        }

    def geographies(self, profile: Profile) -> Sequence[str]:
        return [profile.deployment_geo] if profile.deployment_geo else []

    def route_by_name(self, profile: Profile, model: Model, geo: str | None, account: AccountModels) -> Route:
        # Prefer an ID that the server has not rejected before.
        listed_id = min(account.ids_of(model), key=account.rejected_ids.__contains__, default=None)
        route = replace(self.build_route(profile, model, listed_id, geo), is_auto_selected=True)
        if listed_id:
            return route
        if reason := self.unsupported_reason(model, profile):
            raise ModelNotOfferedError(
                f"{reason} The bedrock platform has more models.",
                "Run `claude-tui models` to list the available models.",
            )
        return route

    def build_route(self, profile: Profile, model: Model, typed_id: str | None, geo: str | None) -> Route:
        runs_in = check_deployment_geo(profile, geo, self.title)
        is_gov_cloud = (profile.region or "").startswith("us-gov-")
        pricing_geo = "us-gov" if is_gov_cloud else None
        premium = bedrock.price_factor(model, pricing_geo)
        return Route(model.with_cloud_limit(), typed_id or f"anthropic.{model.name}", runs_in, premium)

    def headers(self, profile: Profile, route: Route | None, betas: Sequence[str] = ()) -> dict[str, str]:
        headers = super().headers(profile, route, betas)
        if route and not bedrock.accepts_current_api_version(route.model):
            headers["anthropic-version"] = "2023-06-01"
        return headers

    async def list_models(self, profile: Profile, fetch: Fetch) -> list[Json]:
        page = await fetch(
            HttpRequest("GET", f"{self.base_url(profile).removesuffix('/anthropic')}/v1/models")
        )
        return [
            entry
            for entry in objects_with_key(page.get("data"), "id")
            if entry["id"].startswith("anthropic.")
        ]

    def error_hint(self, error: RequestError, profile: Profile, route: Route | None) -> str | None:
        return self.aws_hint(error, profile)
