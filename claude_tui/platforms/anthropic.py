"""The Claude API, which is Anthropic's own platform."""

from collections.abc import Mapping, Sequence
from urllib.parse import urlsplit

from claude_tui.auth import api_keys, sdk_profile
from claude_tui.auth.credential import Credential, CustomHeader
from claude_tui.config import environment
from claude_tui.config.environment import get_variable
from claude_tui.config.fields import Profile
from claude_tui.config.layers import Layer, merge
from claude_tui.errors import RequestError, UsageError
from claude_tui.platforms import aws_common, aws_endpoints
from claude_tui.platforms.base import Platform, Route
from claude_tui.wire.proxy_and_tls import NetworkSettings

_KEY_VARIABLES = ("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN")
_CREDENTIAL_SETTINGS = (Profile.keyring, Profile.key_env, Profile.key_command, Profile.auth)
_TOKEN_FILE_AUTH = Profile.auth.to_layer("wif-file")
_FEDERATION_VARIABLES: environment.Variables = {
    Profile.federation_rule: ("ANTHROPIC_FEDERATION_RULE_ID",),
    Profile.organization: ("ANTHROPIC_ORGANIZATION_ID",),
    Profile.service_account: ("ANTHROPIC_SERVICE_ACCOUNT_ID",),
    Profile.token_file: ("ANTHROPIC_IDENTITY_TOKEN_FILE",),
    Profile.workspace: ("ANTHROPIC_WORKSPACE_ID",),
}


def _find_matching_sdk_profile(profile: Profile) -> sdk_profile.SdkProfile | None:
    """Return the Anthropic SDK's active profile if it has the same federation settings as `profile`.

    Federation is a way to sign in by exchanging an identity token for an API token. Return None if the
    settings differ, or if the SDK has no active profile that uses federation.
    """
    try:
        sdk = sdk_profile.find_active_profile()
    except UsageError:  # If the settings came from this SDK profile, the error has already been reported.
        return None
    if sdk is None or not sdk.is_federated:
        return None
    sdk_values = environment.read_settings(_FEDERATION_VARIABLES).to_json() | sdk.settings()
    is_same = all(profile.layer[setting] == sdk_values.get(setting.name) for setting in _FEDERATION_VARIABLES)
    if is_same and "federation_rule" in sdk.settings():
        return sdk
    return None


def _sdk_profile_to_layer(sdk: sdk_profile.SdkProfile) -> Layer:
    """Convert a profile of the official Anthropic SDK to this app's settings, validating each value."""
    values = sdk.settings()
    origin = f"In the SDK profile {sdk.name},"
    settings = (setting for setting in Profile.fields() if setting.name in values)
    return merge(
        *(setting.validate_to_layer(values[setting.name], f"{origin} {setting.name}") for setting in settings)
    )


class NotSignedInError(UsageError):
    """No credential is configured for reaching Claude, as is usual on the first run."""


class Anthropic(Platform):
    """The Claude API at api.anthropic.com."""

    name = "anthropic"
    title = "the Claude API"
    auth_methods = ("key", "wif-sts", "wif-file")
    form_fields = (Profile.workspace,)
    is_first_party = True
    key_variables = _KEY_VARIABLES
    detection_variables = (*_KEY_VARIABLES, "ANTHROPIC_PROFILE", "ANTHROPIC_FEDERATION_RULE_ID")
    variables = {Profile.base_url: ("ANTHROPIC_BASE_URL",)}

    def from_environment(self, given: Layer) -> Layer:
        from_variables = super().from_environment(given)
        federation = environment.read_settings(_FEDERATION_VARIABLES)
        if given[Profile.auth] == "wif-sts":
            return aws_common.region_from_environment(given) | federation | from_variables
        if given[Profile.auth] == "wif-file" or Profile.federation_rule in given:
            return _TOKEN_FILE_AUTH | federation | from_variables
        if any(key in given for key in _CREDENTIAL_SETTINGS) or any(map(get_variable, _KEY_VARIABLES)):
            return from_variables
        has_token = Profile.token_file in federation or get_variable("ANTHROPIC_IDENTITY_TOKEN")
        is_complete = (
            has_token and Profile.federation_rule in federation and Profile.organization in federation
        )
        if is_complete and not get_variable("ANTHROPIC_PROFILE"):
            return _TOKEN_FILE_AUTH | federation | from_variables
        if sdk := sdk_profile.find_active_profile():
            values = _sdk_profile_to_layer(sdk)
            if sdk.is_federated:
                return _TOKEN_FILE_AUTH | federation | values | from_variables
            return federation.only(Profile.workspace) | values | from_variables
        return from_variables

    def list_regions(self) -> Mapping[str, str]:
        return aws_endpoints.list_regions()  # These are the regions for AWS STS, which federation uses.

    def default_url(self, profile: Profile, route: Route | None) -> str:
        return "https://api.anthropic.com"

    def _federated_credential(self, profile: Profile, network: NetworkSettings) -> Credential:
        """Return a credential that signs in by exchanging an identity token for a Claude API access token.

        The identity token comes from AWS Security Token Service (STS), a file or an environment variable.
        """
        from claude_tui.auth.aws import AwsIdentity
        from claude_tui.auth.federation import Federation, StsToken, TokenFile

        url = self.base_url(profile)
        if profile.auth == "wif-sts":
            aws_common.require_region(profile, self)
            return Federation(profile, url, StsToken(AwsIdentity(profile, network)), network)
        if not profile.token_file and not get_variable("ANTHROPIC_IDENTITY_TOKEN"):
            raise UsageError(
                "Federation needs the path of the identity token file.",
                "Set token_file in the profile, or ANTHROPIC_IDENTITY_TOKEN_FILE.",
            )
        # The access token is shared with the official SDK through its profile, because either program may use
        # up the single-use identity token.
        sdk = _find_matching_sdk_profile(profile)
        if sdk:
            url = sdk.token_url(url)
        return Federation(profile, url, TokenFile(profile.token_file), network, sdk)

    def create_credential(self, profile: Profile, network: NetworkSettings) -> Credential:
        if profile.auth in ("wif-sts", "wif-file"):
            return self._federated_credential(profile, network)
        url = self.base_url(profile)
        if key := api_keys.from_profile(profile) or api_keys.from_variable(*_KEY_VARIABLES):
            key.allows_claude_api_key = True
            if profile.base_url and "authorization" in profile.headers:  # That header is for the gateway.
                key.header_names = api_keys.KEY_HEADERS["x-api-key"]
            if (
                profile.base_url
                and not api_keys.from_profile(profile)
                and len(set(map(get_variable, _KEY_VARIABLES)) - {None}) > 1
            ):
                key.notice = (
                    f"ANTHROPIC_API_KEY is sent to {urlsplit(url).netloc}, and ANTHROPIC_AUTH_TOKEN is "
                    "ignored. To send the token instead, unset ANTHROPIC_API_KEY."
                )
            return key
        if profile.auth is None and (sdk := sdk_profile.find_active_profile()):
            return sdk_profile.UserOAuth(sdk, url, network)
        if profile.base_url and {"authorization", "x-api-key"} & profile.headers.keys():
            return CustomHeader()
        raise NotSignedInError(
            "No credential was found for the Claude API.",
            "Set ANTHROPIC_API_KEY, use /connect in the app, or see `claude-tui profile add --help`. To "
            "try the app without one, add --demo.",
        )

    def headers(self, profile: Profile, route: Route | None, betas: Sequence[str] = ()) -> dict[str, str]:
        headers = super().headers(profile, route, betas)
        # A federated token already belongs to a workspace.
        if profile.workspace and profile.auth not in ("wif-sts", "wif-file"):
            headers["anthropic-workspace-id"] = profile.workspace
        return headers

    def error_hint(self, error: RequestError, profile: Profile, route: Route | None) -> str | None:
        if error.mentions("anthropic-workspace-id"):
            return "This key has access to several workspaces. Choose one with --workspace."
        return None
