"""Code shared by the three AWS platforms: finding the region and credentials, and hints for AWS errors."""

import re
from collections.abc import Mapping
from typing import Any

from claude_tui.auth import api_keys, aws_config_files
from claude_tui.auth.credential import Credential
from claude_tui.config import environment
from claude_tui.config.fields import Profile
from claude_tui.config.layers import EMPTY_LAYER, Field, Layer
from claude_tui.errors import RequestError, UsageError
from claude_tui.platforms import aws_endpoints
from claude_tui.platforms.base import Platform, missing_setting_error
from claude_tui.wire.proxy_and_tls import NetworkSettings


def region_from_environment(given: Layer) -> Layer:
    """Look up the AWS region in the environment variables, and then in the AWS config files.

    Return a `Layer` of settings that sets only the region. It is empty if no region is found, or if the
    settings in `given` already have one.
    """
    if Profile.region in given:
        return EMPTY_LAYER
    if from_variables := environment.read_settings({Profile.region: ("AWS_REGION", "AWS_DEFAULT_REGION")}):
        return from_variables
    name = aws_config_files.active_profile(given[Profile.aws_profile])
    region = aws_config_files.list_profiles().get(name)
    if not region:
        return EMPTY_LAYER
    return Profile.region.validate_to_layer(region, f"The region of the AWS profile {name}")


def require_region(profile: Profile, platform: Platform) -> str:
    """Return the profile's AWS region, or raise `UsageError` if the profile has none."""
    if not profile.region:
        raise missing_setting_error("an AWS region", "--region", "AWS_REGION", platform)
    return profile.region


class AwsPlatform(Platform):
    """The base class of the platforms that run on AWS."""

    auth_methods = ("sigv4", "key")
    cloud = "aws"
    required_fields: tuple[Field[Any], ...] = (Profile.region,)
    service: str  # The service name in SigV4 signatures, and the prefix of IAM actions.
    invoke_action: str  # The IAM action that a request for a reply needs.

    def from_environment(self, given: Layer) -> Layer:
        return region_from_environment(given) | super().from_environment(given)

    def validate_profile(self, profile: Profile) -> None:
        require_region(profile, self)

    def list_regions(self) -> Mapping[str, str]:
        return aws_endpoints.list_regions()

    def complete_profile(self, profile: Profile, credential: Credential) -> Profile:
        # Compute the URL in advance, because that may import botocore, which is too slow for the event loop.
        self.base_url(profile)
        return profile

    def create_credential(self, profile: Profile, network: NetworkSettings) -> Credential:
        """Choose how to sign in to AWS, and return the credential.

        Unless `profile.auth` forces a method, the first of these that is set up is used:
        1. An API key from `profile`.
        2. AWS credentials from `profile`.
        3. An API key in an environment variable.
        4. A gateway, which is a proxy that signs in to AWS for the user.
        5. The credentials that the AWS SDK finds by default.
        """
        from claude_tui.auth.aws import AwsIdentity, SigV4

        if profile.auth != "sigv4":
            if key := api_keys.from_profile(profile):
                return key
            names_aws_identity = profile.aws_profile or profile.export_command or profile.refresh_command
            if profile.auth == "key" or not names_aws_identity:
                key = api_keys.from_variable(*self.key_variables)
                if key:
                    return key
            if profile.auth == "key":
                raise UsageError(
                    f"No key was found for {self.title}.",
                    f"Set {self.key_variables[0]}, or save a key in a profile.",
                )
            if not names_aws_identity:
                gateway = self.gateway_credential(profile)
                if gateway:
                    return gateway
        return SigV4(AwsIdentity(profile, network), self.service, require_region(profile, self))

    def aws_hint(self, error: RequestError, profile: Profile) -> str | None:
        """Return advice on how to fix `error`, or None if the error is not recognized.

        Only errors that are common to all the AWS platforms are recognized.
        """
        from claude_tui.auth.federation import ENABLE_FEDERATION_HINT

        if error.mentions("web identity federation", "WebIdentityFederationDisabled"):
            return ENABLE_FEDERATION_HINT
        if error.mentions("Signature expired", "Signature not yet current", "RequestTimeTooSkewed"):
            return "This machine's clock is off by more than five minutes. Correct the clock, then try again."
        if action := re.search(r"not authorized to perform:? ([\w-]+:\w+)", error.message):
            return f"Ask an administrator to allow the IAM action {action[1]} for this identity."
        if error.mentions("data retention"):
            return "This model needs 30-day data retention. An administrator must allow it for the account."
        if error.mentions("access to the model", "use case details", "aws-marketplace"):
            return (
                f"The account has no access to this model in {profile.region}. Ask an administrator to "
                "enable the model in the Bedrock console, under the model catalog."
            )
        if error.mentions("AccessDenied", "not authorized") and not error.mentions("expired", "key"):
            return f"Check that IAM allows {self.invoke_action} for this identity and resource."
        return None
