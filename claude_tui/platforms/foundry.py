"""Claude in Microsoft Foundry."""

import re
from collections.abc import Sequence

from claude_tui.auth import api_keys
from claude_tui.auth.credential import Credential
from claude_tui.catalog import Model
from claude_tui.config.fields import Profile
from claude_tui.config.layers import EMPTY_LAYER, Layer
from claude_tui.errors import RequestError, UsageError
from claude_tui.json_values import Json
from claude_tui.platforms.base import (
    REGIONAL_PREMIUM,
    Features,
    Fetch,
    Platform,
    Route,
    check_deployment_geo,
    missing_setting_error,
)
from claude_tui.wire.proxy_and_tls import NetworkSettings

_AZURE_HOST = re.compile(
    r"(?:https://)?([a-z0-9-]+)\.(?:services\.ai|cognitiveservices|openai)\.azure\.com(/.*)?", re.I
)


def extract_resource_name(pasted: str) -> str:
    """Return the resource name in a URL copied from the Azure portal. Other text is returned unchanged."""
    match = _AZURE_HOST.fullmatch(pasted.strip())
    return match[1] if match else pasted


class Foundry(Platform):
    """Microsoft Foundry, where a model is reached through a deployment in an Azure resource."""

    name = "foundry"
    title = "Microsoft Foundry"
    auth_methods = ("key", "entra")
    form_fields = (Profile.resource, Profile.deployment_geo)
    required_fields = (Profile.resource,)
    enable_variable = "CLAUDE_CODE_USE_FOUNDRY"
    skip_auth_variable = "CLAUDE_CODE_SKIP_FOUNDRY_AUTH"
    key_variables = ("ANTHROPIC_FOUNDRY_API_KEY",)
    detection_variables = ("ANTHROPIC_FOUNDRY_RESOURCE", "ANTHROPIC_FOUNDRY_BASE_URL")
    variables = {Profile.resource: detection_variables[:1], Profile.base_url: detection_variables[1:]}
    lists_usable_models = False
    has_deployments = True

    def from_environment(self, given: Layer) -> Layer:
        if Profile.resource in given or Profile.base_url in given:
            return EMPTY_LAYER
        layer = super().from_environment(given)
        if len(layer.entries) > 1:
            raise UsageError(f"Both {' and '.join(self.detection_variables)} are set.", "Unset one of them.")
        return layer

    def validate_profile(self, profile: Profile) -> None:
        if not profile.resource and not profile.base_url:
            raise missing_setting_error(
                "a resource name or a base URL", "--resource", self.detection_variables[0], self
            )
        azure_url = _AZURE_HOST.fullmatch(profile.base_url or "")
        if azure_url and azure_url[2] != "/anthropic":
            raise UsageError(
                f"{profile.base_url} is not Foundry's endpoint for Claude.",
                f"Use --resource {azure_url[1]} instead, which sets a base URL that ends in /anthropic.",
            )

    def default_url(self, profile: Profile, route: Route | None) -> str:
        return f"https://{profile.resource}.services.ai.azure.com/anthropic"

    def connection_label(self, profile: Profile) -> str:
        return f"{self.name} {profile.resource or ''}".strip()

    def create_credential(self, profile: Profile, network: NetworkSettings) -> Credential:
        from claude_tui.auth.entra import Entra

        if profile.token_command:
            return api_keys.from_command(profile.token_command, "token_command")
        key = api_keys.from_profile(profile)
        if not key and profile.auth != "key":
            token = api_keys.from_variable("ANTHROPIC_FOUNDRY_AUTH_TOKEN")
            if token:
                return token
        key = key or api_keys.from_variable(*self.key_variables)
        if key and profile.auth != "entra":
            key.header_names = ("x-api-key", "api-key")
            return key
        if profile.auth == "key":
            raise UsageError(
                "No key was found for Foundry.", "Set ANTHROPIC_FOUNDRY_API_KEY, or save a key in a profile."
            )
        return self.gateway_credential(profile) or Entra(network)

    def features(self, profile: Profile) -> Features:
        return Features(code_execution=profile.hosting != "azure", services=False)

    def geographies(self, profile: Profile) -> Sequence[str]:
        return [profile.deployment_geo] if profile.deployment_geo else []

    def build_route(self, profile: Profile, model: Model, typed_id: str | None, geo: str | None) -> Route:
        runs_in = check_deployment_geo(profile, geo, "a Foundry deployment")
        premium = REGIONAL_PREMIUM if runs_in == "us" else 1
        return Route(model, typed_id or model.name, runs_in, premium)

    async def list_models(self, profile: Profile, fetch: Fetch) -> list[Json]:
        return []

    def error_hint(self, error: RequestError, profile: Profile, route: Route | None) -> str | None:
        if route and error.status == 404:
            return (
                f"This resource has no deployment named {route.model_id}. Pass the name of your deployment "
                "to --model. The Foundry portal lists deployments under Models + endpoints."
            )
        if error.status == 403 or error.mentions("lacks the required data action"):
            return "Give this identity the role Foundry User (formerly Azure AI User) on the resource."
        return None
