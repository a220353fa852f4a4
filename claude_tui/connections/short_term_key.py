"""A short-term key for a connection. It blocks."""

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


def mint(platform: Platform, profile: Profile, seconds: int, show: ShowLine) -> ShortTermKey:
    """A key in the shell is passed over, since it may be the one that this is to replace."""
    if platform.key_service is None:
        hint = "Claude Platform on AWS and Bedrock have them: give --platform aws or --platform bedrock."
        raise UsageError(f"There are no short-term keys for {platform.title}.", hint)
    if profile.auth != "sigv4" and (profile.keyring or profile.key_env or profile.key_command):
        raise UsageError(
            f"The profile {profile.name} signs in with a key, and a new key is made from AWS credentials.",
            "Choose a profile that has those.",
        )
    with environment.of(profile):
        identity = AwsIdentity(profile, NetworkSettings(profile.ca_file, profile.proxy, profile.env))
        try:
            identity.frozen()  # first, since a mistyped AWS profile has no region either
            return aws_short_term_key.mint(
                identity, platform.key_service, require_region(profile, platform), seconds
            )
        except AwsNotSignedInError as error:
            if not identity.renew(error, show):
                raise
        return aws_short_term_key.mint(
            identity, platform.key_service, require_region(profile, platform), seconds
        )
