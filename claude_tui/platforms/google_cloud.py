"""Claude Platform on Google Cloud."""

from collections.abc import Mapping

from claude_tui.auth.credential import Credential
from claude_tui.config.fields import Profile
from claude_tui.platforms.base import Route, missing_setting_error
from claude_tui.platforms.google_common import UNKNOWN_PROJECT, GooglePlatform


class GoogleCloud(GooglePlatform):
    """The platform named "Claude Platform on Google Cloud".

    Anthropic runs it, and it offers the full Claude API. Requests reach it through Google Cloud.
    """

    name = "google-cloud"
    title = "Claude Platform on Google Cloud"
    form_fields = (Profile.project, Profile.region, Profile.workspace, Profile.token_command)
    required_fields = (Profile.workspace,)
    enable_variable = "CLAUDE_CODE_USE_ANTHROPIC_GOOGLE_CLOUD"
    skip_auth_variable = "CLAUDE_CODE_SKIP_ANTHROPIC_GOOGLE_CLOUD_AUTH"
    detection_variables = ("ANTHROPIC_GOOGLE_CLOUD_WORKSPACE_ID",)
    variables = {
        Profile.project: ("ANTHROPIC_GOOGLE_CLOUD_PROJECT", "GOOGLE_CLOUD_PROJECT"),
        Profile.region: ("ANTHROPIC_GOOGLE_CLOUD_LOCATION",),
        Profile.workspace: detection_variables,
        Profile.base_url: ("ANTHROPIC_GOOGLE_CLOUD_BASE_URL",),
    }

    def validate_profile(self, profile: Profile) -> None:
        if not profile.workspace and not profile.base_url:
            raise missing_setting_error("a workspace ID", "--workspace", self.detection_variables[0], self)

    def list_regions(self) -> Mapping[str, str]:
        return {"global": "Anywhere"}

    def complete_profile(self, profile: Profile, credential: Credential) -> Profile:
        return profile if profile.base_url else super().complete_profile(profile, credential)

    def default_url(self, profile: Profile, route: Route | None) -> str:
        return (
            f"https://claude.googleapis.com/v1/projects/{profile.project or UNKNOWN_PROJECT}"
            f"/locations/{profile.region or 'global'}/workspaces/{profile.workspace}/invoke"
        )
