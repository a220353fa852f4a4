"""Creates a short-term API key from the AWS credentials of a connection."""

from claude_tui.auth import aws_short_term_key
from claude_tui.auth.aws import AwsIdentity, AwsNotSignedInError
from claude_tui.auth.aws_short_term_key import ShortTermKey
from claude_tui.auth.credential import ShowLine
from claude_tui.config import environment
from claude_tui.config.fields import Profile
from claude_tui.errors import UsageError
from claude_tui.platforms.aws_common import require_region
from claude_tui.platforms.base import Platform
from claude_tui.wire.proxy_and_tls import NetworkSettings


def create_key(platform: Platform, profile: Profile, seconds: int, show: ShowLine) -> ShortTermKey:
    """Use the profile's AWS credentials to create an API key that expires after `seconds`.

    An API key in an environment variable is ignored, because it may be the old key that the user wants to
    replace. Getting the credentials can block, so call this off the event loop.
    """
    if platform.key_service is None:
        hint = (
            "Only Claude Platform on AWS and Bedrock support them. Add --platform aws or --platform bedrock."
        )
        raise UsageError(f"{platform.title} does not support short-term keys.", hint)
    if profile.auth != "sigv4" and (profile.keyring or profile.key_env or profile.key_command):
        raise UsageError(
            f"The profile {profile.name} signs in with an API key, but creating a short-term key requires "
            "AWS credentials.",
            "Choose a profile that uses AWS credentials.",
        )
    with environment.use_profile(profile):
        identity = AwsIdentity(profile, NetworkSettings(profile.ca_file, profile.proxy, profile.env))
        try:
            # Load the credentials first. Otherwise a mistyped AWS profile is reported as a missing region.
            identity.get_credentials()
            return aws_short_term_key.create_key(
                identity, platform.key_service, require_region(profile, platform), seconds
            )
        except AwsNotSignedInError as error:
            if not identity.renew(error, show):
                raise
        return aws_short_term_key.create_key(
            identity, platform.key_service, require_region(profile, platform), seconds
        )
