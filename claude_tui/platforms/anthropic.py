"""The Claude API."""

from collections.abc import Mapping, Sequence
from urllib.parse import urlsplit

from claude_tui.auth import api_keys, sdk_profile
from claude_tui.auth.credential import Credential, CustomHeader
from claude_tui.config import environment
from claude_tui.config.environment import variable
from claude_tui.config.fields import Profile
from claude_tui.config.layers import Layer, merge
from claude_tui.errors import RequestError, UsageError
from claude_tui.platforms import aws_common, aws_endpoints
from claude_tui.platforms.base import Platform, Route
from claude_tui.wire.proxy_and_tls import NetworkSettings

_KEY_VARIABLES = ("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN")
_OWN_CREDENTIAL = (Profile.keyring, Profile.key_env, Profile.key_command, Profile.auth)
_FROM_A_FILE = Profile.auth.to("wif-file")
_FEDERATION_VARIABLES: environment.Variables = {
    Profile.federation_rule: ("ANTHROPIC_FEDERATION_RULE_ID",),
    Profile.organization: ("ANTHROPIC_ORGANIZATION_ID",),
    Profile.service_account: ("ANTHROPIC_SERVICE_ACCOUNT_ID",),
    Profile.token_file: ("ANTHROPIC_IDENTITY_TOKEN_FILE",),
    Profile.workspace: ("ANTHROPIC_WORKSPACE_ID",),
}


def _sdk_profile_behind(profile: Profile) -> sdk_profile.SdkProfile | None:
    try:
        shared = sdk_profile.find()
    except UsageError:  # had it been the source of the settings, that would have been said already
        return None
    if shared is None or not shared.federated:
        return None
    theirs = environment.read(_FEDERATION_VARIABLES).to_json() | shared.settings()
    same = all(profile.layer[setting] == theirs.get(setting.name) for setting in _FEDERATION_VARIABLES)
    return shared if same and "federation_rule" in shared.settings() else None


def _settings_of(shared: sdk_profile.SdkProfile) -> Layer:
    values, origin = shared.settings(), f"In the SDK profile {shared.name},"
    given = (setting for setting in Profile.fields() if setting.name in values)
    return merge(*(setting.given(values[setting.name], f"{origin} {setting.name}") for setting in given))


class NotSignedInError(UsageError):
    """Nothing says how to reach Claude, as on a first run."""


class Anthropic(Platform):
    name = "anthropic"
    title = "the Claude API"
    auth_methods = ("key", "wif-sts", "wif-file")
    form_fields = (Profile.workspace,)
    first_party = True
    key_variables = _KEY_VARIABLES
    evidence = (*_KEY_VARIABLES, "ANTHROPIC_PROFILE", "ANTHROPIC_FEDERATION_RULE_ID")
    variables = {Profile.base_url: ("ANTHROPIC_BASE_URL",)}

    def from_environment(self, given: Layer) -> Layer:
        found = super().from_environment(given)
        federation = environment.read(_FEDERATION_VARIABLES)
        if given[Profile.auth] == "wif-sts":
            return aws_common.region_from_environment(given) | federation | found
        if given[Profile.auth] == "wif-file" or Profile.federation_rule in given:
            return _FROM_A_FILE | federation | found
        if any(key in given for key in _OWN_CREDENTIAL) or any(map(variable, _KEY_VARIABLES)):
            return found
        has_token = Profile.token_file in federation or variable("ANTHROPIC_IDENTITY_TOKEN")
        complete = has_token and Profile.federation_rule in federation and Profile.organization in federation
        if complete and not variable("ANTHROPIC_PROFILE"):
            return _FROM_A_FILE | federation | found
        if shared := sdk_profile.find():
            values = _settings_of(shared)
            if shared.federated:
                return _FROM_A_FILE | federation | values | found
            return federation.only(Profile.workspace) | values | found
        return found

    def regions(self) -> Mapping[str, str]:
        return aws_endpoints.regions()  # of STS

    def default_url(self, profile: Profile, route: Route | None) -> str:
        return "https://api.anthropic.com"

    def _federation(self, profile: Profile, network: NetworkSettings) -> Credential:
        from claude_tui.auth.aws import AwsIdentity
        from claude_tui.auth.federation import Federation, StsToken, TokenFile

        url = self.base_url(profile)
        if profile.auth == "wif-sts":
            aws_common.require_region(profile, self)
            return Federation(profile, url, StsToken(AwsIdentity(profile, network)), network)
        if not profile.token_file and not variable("ANTHROPIC_IDENTITY_TOKEN"):
            raise UsageError(
                "Federation from a file needs the file's path.",
                "Set token_file in the profile, or ANTHROPIC_IDENTITY_TOKEN_FILE.",
            )
        # An SDK profile shares its access token with the SDK, since either may spend the identity token.
        shared = _sdk_profile_behind(profile)
        url = shared.token_url(url) if shared else url
        return Federation(profile, url, TokenFile(profile.token_file), network, shared)

    def credential(self, profile: Profile, network: NetworkSettings) -> Credential:
        if profile.auth in ("wif-sts", "wif-file"):
            return self._federation(profile, network)
        url = self.base_url(profile)
        if key := api_keys.from_profile(profile) or api_keys.from_variable(*_KEY_VARIABLES):
            key.first_party = True
            if profile.base_url and "authorization" in profile.headers:  # that one is for the gateway
                key.header_names = api_keys.HEADERS["x-api-key"]
            if (
                profile.base_url
                and not api_keys.from_profile(profile)
                and len(set(map(variable, _KEY_VARIABLES)) - {None}) > 1
            ):
                key.remark = (
                    f"ANTHROPIC_API_KEY goes to {urlsplit(url).netloc}, and ANTHROPIC_AUTH_TOKEN is passed "
                    "over. If the token is the one for that host, unset ANTHROPIC_API_KEY."
                )
            return key
        if profile.auth is None and (shared := sdk_profile.find()):
            return sdk_profile.UserOAuth(shared, url, network)
        if profile.base_url and {"authorization", "x-api-key"} & profile.headers.keys():
            return CustomHeader()
        raise NotSignedInError(
            "No credential was found for the Claude API.",
            "Set ANTHROPIC_API_KEY, use /connect in the app, or see "
            "`claude-tui profile add --help`. To look around first, add --demo.",
        )

    def headers(self, profile: Profile, route: Route | None, betas: Sequence[str] = ()) -> dict[str, str]:
        headers = super().headers(profile, route, betas)
        if profile.workspace and profile.auth not in ("wif-sts", "wif-file"):  # a federated token has its own
            headers["anthropic-workspace-id"] = profile.workspace
        return headers

    def hint(self, error: RequestError, profile: Profile, route: Route | None) -> str | None:
        if error.mentions("anthropic-workspace-id"):
            return "This key spans several workspaces. Name one with --workspace."
        return None
