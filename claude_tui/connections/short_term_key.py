"""A short-term key for a connection. It blocks."""

from claude_tui.auth import aws_short_term_key
from claude_tui.auth.aws import AwsIdentity, NotSignedInToAws
from claude_tui.auth.aws_short_term_key import ShortTermKey
from claude_tui.auth.credential import Show
from claude_tui.config import environment
from claude_tui.config.fields import Profile
from claude_tui.errors import UsageProblem
from claude_tui.platforms.aws_common import require_region
from claude_tui.platforms.base import Platform
from claude_tui.wire.proxy_and_tls import Network


def mint(platform: Platform, profile: Profile, seconds: int, show: Show) -> ShortTermKey:
    """A key in the shell is passed over, since it may be the one that this is to replace."""
    if platform.key_service is None:
        hint = "Claude Platform on AWS and Bedrock have them: give --platform aws or --platform bedrock."
        raise UsageProblem(f"There are no short-term keys for {platform.title}.", hint)
    if profile.auth != "sigv4" and (profile.keyring or profile.key_env or profile.key_command):
        raise UsageProblem(
            f"The profile {profile.name} signs in with a key, and a new key is made from AWS credentials.",
            "Choose a profile that has those.",
        )
    with environment.of(profile):
        identity = AwsIdentity(profile, Network(profile.ca_file, profile.proxy, profile.env))
        try:
            identity.frozen()  # first, since a mistyped AWS profile has no region either
            return aws_short_term_key.mint(
                identity, platform.key_service, require_region(profile, platform), seconds
            )
        except NotSignedInToAws as problem:
            if not identity.renew(problem, show):
                raise
        return aws_short_term_key.mint(
            identity, platform.key_service, require_region(profile, platform), seconds
        )
