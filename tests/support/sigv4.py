"""Signature Version 4, checked without botocore so that signer and checker cannot share a mistake."""

import hashlib
import hmac
import re
from urllib.parse import quote, unquote

AUTHORIZATION = re.compile(
    r"AWS4-HMAC-SHA256 Credential=(?P<key_id>[^/]+)/"
    r"(?P<scope>(?P<day>\d{8})/(?P<region>[^/]+)/(?P<service>[^/]+)/aws4_request), ?"
    r"SignedHeaders=(?P<names>[^,]+), ?Signature=(?P<signature>[0-9a-f]{64})"
)


class BadSignature(Exception):
    pass


def verify(method, target, headers, payload, secrets):
    """Return (access key ID, region, service), or raise `BadSignature`. Header names are lower-case."""
    claim = AUTHORIZATION.fullmatch(headers.get("authorization", ""))
    if not claim:
        raise BadSignature("The Authorization header is not a complete SigV4 signature.")
    if claim["key_id"] not in secrets:
        raise BadSignature("The security token included in the request is invalid.")
    names = claim["names"].split(";")
    required = {"host", "x-amz-date"} | {name for name in headers if name.startswith("x-amz-")}
    if unsigned := required - set(names):
        raise BadSignature(f"These headers must be signed: {', '.join(sorted(unsigned))}.")
    if absent := set(names) - set(headers):
        raise BadSignature(f"These signed headers were not sent: {', '.join(sorted(absent))}.")
    if not headers["x-amz-date"].startswith(claim["day"]):
        raise BadSignature("The date in the credential scope differs from x-amz-date.")

    path, _, query = target.partition("?")
    canonical = [
        method,
        quote(path),  # Already encoded once; every service but S3 encodes it again.
        _canonical_query(query),
        "".join(f"{name}:{' '.join(headers[name].split())}\n" for name in sorted(names)),
        claim["names"],
        hashlib.sha256(payload).hexdigest(),
    ]
    # http.server decodes headers as Latin-1, so this gives back the bytes that were sent.
    digest = hashlib.sha256("\n".join(canonical).encode("latin-1")).hexdigest()
    to_sign = "\n".join(["AWS4-HMAC-SHA256", headers["x-amz-date"], claim["scope"], digest])
    mac = f"AWS4{secrets[claim['key_id']]}".encode()
    for step in [*claim["scope"].split("/"), to_sign]:
        mac = hmac.digest(mac, step.encode(), "sha256")
    if mac.hex() != claim["signature"]:
        raise BadSignature("The request signature we calculated does not match the signature you provided.")
    return claim["key_id"], claim["region"], claim["service"]


def _canonical_query(query):
    pairs = [item.partition("=")[::2] for item in query.split("&") if item]
    encoded = sorted([quote(unquote(part), safe="") for part in pair] for pair in pairs)
    return "&".join("=".join(pair) for pair in encoded)
