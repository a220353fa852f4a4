"""A short-term API key from AWS credentials: a presigned request, made offline. It blocks."""

import base64
import time
from typing import NamedTuple

from claude_tui.auth.aws import AwsIdentity, AwsNotSignedInError

LONGEST_SECONDS = 12 * 3600


class ShortTermKey(NamedTuple):
    value: str
    ends_at: float
    ends_with_its_credentials: bool  # so earlier than it states
    may_end_earlier: bool  # its credentials are temporary, and do not say for how long


def mint(identity: AwsIdentity, service: str, region: str, seconds: int) -> ShortTermKey:
    from botocore.auth import SigV4QueryAuth
    from botocore.awsrequest import AWSRequest

    credentials, host = identity.frozen(), f"{service}.amazonaws.com"
    request = AWSRequest("POST", f"https://{host}/", {"host": host}, params={"Action": "CallWithBearerToken"})
    SigV4QueryAuth(credentials, service, region, expires=seconds).add_auth(request)
    presigned = f"{request.url.removeprefix('https://')}&Version=1"
    value = f"{service}-api-key-{base64.b64encode(presigned.encode()).decode()}"
    stated, theirs = time.time() + seconds, identity.ends_at()
    if theirs is None:
        return ShortTermKey(value, stated, False, bool(credentials.token))
    if theirs <= time.time():
        raise AwsNotSignedInError(f"The {identity.source} have expired, so no key would work.", identity.cure)
    return ShortTermKey(value, min(stated, theirs), theirs < stated, False)
