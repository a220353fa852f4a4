"""Creates a short-term API key from AWS credentials. The key is a presigned request, made offline."""

import base64
import time
from typing import NamedTuple

from claude_tui.auth.aws import AwsIdentity, AwsNotSignedInError

MAX_LIFETIME_SECONDS = 12 * 3600


class ShortTermKey(NamedTuple):
    """A short-term API key and the time at which it expires."""

    value: str
    ends_at: float
    # True if the AWS credentials expire before the time that the key itself states.
    ends_with_its_credentials: bool
    may_end_earlier: bool  # True if the AWS credentials are temporary and their expiry is unknown.


def create_key(identity: AwsIdentity, service: str, region: str, seconds: int) -> ShortTermKey:
    """Create an API key for an AWS service that is valid for at most `seconds`.

    Loading the AWS credentials may run a command or use the network, so call this off the event loop.
    """
    from botocore.auth import SigV4QueryAuth
    from botocore.awsrequest import AWSRequest

    credentials = identity.get_credentials()
    host = f"{service}.amazonaws.com"
    request = AWSRequest("POST", f"https://{host}/", {"host": host}, params={"Action": "CallWithBearerToken"})
    SigV4QueryAuth(credentials, service, region, expires=seconds).add_auth(request)
    presigned = f"{request.url.removeprefix('https://')}&Version=1"
    value = f"{service}-api-key-{base64.b64encode(presigned.encode()).decode()}"
    key_expiry = time.time() + seconds
    credentials_expiry = identity.get_expiry()
    if credentials_expiry is None:
        return ShortTermKey(value, key_expiry, False, bool(credentials.token))
    if credentials_expiry <= time.time():
        raise AwsNotSignedInError(
            f"The {identity.source} have expired, so a key created from them would not work.",
            identity.fix_hint,
        )
    return ShortTermKey(value, min(key_expiry, credentials_expiry), credentials_expiry < key_expiry, False)
