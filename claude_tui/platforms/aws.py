"""Claude Platform on AWS."""

from collections.abc import Sequence

from claude_tui.config.fields import Profile
from claude_tui.errors import RequestError
from claude_tui.json_values import Json
from claude_tui.platforms import aws_endpoints
from claude_tui.platforms.aws_common import AwsPlatform, require_region
from claude_tui.platforms.base import Fetch, Route, fetch_all_pages, missing_setting_error


class ClaudeOnAws(AwsPlatform):
    """Claude Platform on AWS: the Claude API, reached through an AWS endpoint with AWS credentials."""

    name = "aws"
    title = "Claude Platform on AWS"
    service = key_service = "aws-external-anthropic"
    invoke_action = "aws-external-anthropic:CreateInference"
    form_fields = (Profile.aws_profile, Profile.region, Profile.workspace)
    required_fields = (Profile.region, Profile.workspace)
    enable_variable = "CLAUDE_CODE_USE_ANTHROPIC_AWS"
    skip_auth_variable = "CLAUDE_CODE_SKIP_ANTHROPIC_AWS_AUTH"
    can_list_workspaces = True
    key_variables = ("ANTHROPIC_AWS_API_KEY",)
    detection_variables = ("ANTHROPIC_AWS_WORKSPACE_ID", *key_variables)
    variables = {
        Profile.workspace: ("ANTHROPIC_AWS_WORKSPACE_ID",),
        Profile.base_url: ("ANTHROPIC_AWS_BASE_URL",),
    }

    def validate_profile(self, profile: Profile) -> None:
        if not profile.base_url:  # With a base URL, only SigV4 signing needs a region.
            require_region(profile, self)
        if not profile.workspace:
            raise missing_setting_error("a workspace ID", "--workspace", "ANTHROPIC_AWS_WORKSPACE_ID", self)

    def default_url(self, profile: Profile, route: Route | None) -> str:
        region = require_region(profile, self)
        return f"https://aws-external-anthropic.{region}.{aws_endpoints.find_dns_suffix(region)}"

    def headers(self, profile: Profile, route: Route | None, betas: Sequence[str] = ()) -> dict[str, str]:
        workspace = {"anthropic-workspace-id": profile.workspace} if profile.workspace else {}
        return super().headers(profile, route, betas) | workspace

    async def list_workspaces(self, profile: Profile, fetch: Fetch) -> list[Json]:
        url = f"{self.base_url(profile)}/v1/organizations/workspaces"
        workspaces = await fetch_all_pages(url, self.headers(profile, None), fetch)
        return [workspace for workspace in workspaces if not workspace.get("archived_at")]

    def error_hint(self, error: RequestError, profile: Profile, route: Route | None) -> str | None:
        if hint := self.aws_hint(error, profile):
            return hint
        may_be_wrong_region = error.mentions("workspace") and error.status in (400, 403, 404)
        if may_be_wrong_region or error.mentions(
            "signature we calculated", "valid region", "InvalidSignature"
        ):
            return (
                "A workspace works only in its own region, and a wrong region can cause a signature error. "
                f"Check that {profile.workspace} is in {profile.region}, then check the secret key."
            )
        return None
