"""Code shared by the two Google platforms, Vertex AI and Claude Platform on Google Cloud."""

from dataclasses import replace

from claude_tui.auth import api_keys
from claude_tui.auth.credential import Credential
from claude_tui.config.fields import Profile
from claude_tui.errors import RequestError
from claude_tui.platforms.base import Platform, Route, missing_setting_error
from claude_tui.wire.proxy_and_tls import NetworkSettings

# A placeholder for URLs that are shown before the credential has provided the project.
UNKNOWN_PROJECT = "PROJECT"


class GooglePlatform(Platform):
    """The base class of the platforms that sign in with Google credentials."""

    auth_methods = ("google",)
    cloud = "google"

    def create_credential(self, profile: Profile, network: NetworkSettings) -> Credential:
        from claude_tui.auth.google import GoogleDefault

        if profile.token_command:
            return api_keys.from_command(profile.token_command, "token_command")
        return self.gateway_credential(profile) or GoogleDefault(network, profile.refresh_command)

    def complete_profile(self, profile: Profile, credential: Credential) -> Profile:
        if profile.project:
            return profile
        project = credential.project()
        if not project:
            raise missing_setting_error("a project", "--project", self.variables[Profile.project][0], self)
        return replace(
            profile,
            layer=profile.layer | Profile.project.validate_to_layer(project, "The credential's project"),
        )

    def error_hint(self, error: RequestError, profile: Profile, route: Route | None) -> str | None:
        if error.mentions("SERVICE_DISABLED", "has not been used in project"):
            return f"Enable the API for the project {profile.project} in the Google Cloud console."
        if error.status == 403:
            return f"Check that this identity has permission to call Claude in the project {profile.project}."
        return None
