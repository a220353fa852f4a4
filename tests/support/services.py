"""The routes beside inference: listings, files and token services. Each takes (server, request)."""

import base64
import json
import mimetypes
import re
import time
import uuid
from urllib.parse import unquote

from tests.support.replies import Failure

JWT_GRANT = "urn:ietf:params:oauth:grant-type:jwt-bearer"
OAUTH_BETA = "oauth-2025-04-20"
OAUTH_PREFIX = "sk-ant-oat01-"


class Refusal(Exception):
    """The server turning a request down of its own accord. Takes the arguments of `Failure`."""

    def __init__(self, status, type, message, **options):
        super().__init__(message)
        self.failure = Failure(status, type, message, **options)


def invalid(message):
    return Refusal(400, "invalid_request_error", message)


def _page(server, entries, start, asked):
    if not asked.isdigit() or not 1 <= int(asked) <= 1000:
        raise invalid("The page size must be between 1 and 1000")
    end = start + min(int(asked), server.page_size)
    return entries[start:end], end < len(entries)


def _require_listing(server, action):
    if not server.lists:
        raise Refusal(403, "permission_error", f"This identity is not authorized to perform: {action}")


def list_models(server, request):
    _require_listing(server, "bedrock-mantle:ListModels")
    ids, after = [model["id"] for model in server.models], request.query.get("after_id")
    if after and after not in ids:
        raise invalid("after_id: no such model")
    page, more = _page(
        server, server.models, ids.index(after) + 1 if after else 0, request.query.get("limit", "20")
    )
    first, last = (page[0]["id"], page[-1]["id"]) if page else (None, None)
    return 200, {"data": page, "has_more": more, "first_id": first, "last_id": last}


def list_profiles(server, request):
    _require_listing(server, "bedrock:ListInferenceProfiles")
    kind = request.query.get("type", "SYSTEM_DEFINED")
    profiles = [entry for entry in server.inference_profiles if entry.get("type", "SYSTEM_DEFINED") == kind]
    # Real tokens hold characters that need encoding, which puts the signed query to the test.
    token = re.fullmatch(r"(\d+)\+/=", request.query.get("nextToken", "0+/="))
    if not token:
        raise invalid("nextToken: not a token that this listing gave")
    start = int(token[1])
    page, more = _page(server, profiles, start, request.query.get("maxResults", "20"))
    onward = {"nextToken": f"{start + len(page)}+/="} if more else {}
    return 200, {"inferenceProfileSummaries": page, **onward}


def get_profile(server, request):
    wanted = unquote(request.path.rpartition("/")[2])
    for profile in server.inference_profiles:
        if wanted in (profile.get("inferenceProfileId"), profile.get("inferenceProfileArn")):
            return 200, profile
    return Failure(404, "not_found_error", f"Inference profile not found: {wanted}")


def upload_file(server, request):
    boundary = re.search(r'boundary="?([^";]+)', request.headers.get("content-type", ""))
    parts = (b"\r\n" + request.raw).split(b"\r\n--" + boundary[1].encode()) if boundary else []
    for part in parts:
        head, _, data = part.partition(b"\r\n\r\n")
        if named := re.search(r'name="file"; filename="([^"]*)"', head.decode(errors="replace")):
            file_id = f"file_upload_{len(server.uploads) + 1}"
            server.files[file_id] = (named[1], data)
            server.uploads.append(file_id)
            return 200, metadata(server, file_id)
    raise invalid("file: Field required")


def get_file(server, request):
    file_id, _, content = request.path.rpartition("/v1/files/")[2].partition("/")
    if file_id not in server.files:
        return Failure(404, "not_found_error", f"File not found: {file_id}")
    if not content:
        return 200, metadata(server, file_id)
    if file_id in server.uploads:
        raise invalid("Uploaded files cannot be downloaded")
    return 200, server.files[file_id][1]


def metadata(server, file_id):
    filename, data = server.files[file_id]
    return {
        "type": "file",
        "id": file_id,
        "filename": filename,
        "mime_type": mimetypes.guess_type(filename)[0] or "application/octet-stream",
        "size_bytes": len(data),
        "created_at": "2026-01-01T00:00:00Z",
        "downloadable": file_id not in server.uploads,
    }


def _mint(server, prefix):
    token = prefix + uuid.uuid4().hex
    server.keys.add(token)
    return {"access_token": token, "token_type": "Bearer", "expires_in": server.token_lifetime}


def oauth_token(server, request):
    fields = request.fields
    if OAUTH_BETA not in request.betas:
        raise invalid(f"The token endpoint requires the beta {OAUTH_BETA}")
    if fields.get("grant_type") == "refresh_token":
        proof, needed = "refresh_token", ["client_id"]
    elif fields.get("grant_type") == JWT_GRANT and "oidc-federation-2026-04-01" in request.betas:
        proof, needed = "assertion", ["federation_rule_id", "organization_id"]
    else:
        raise invalid("grant_type: unsupported, or its beta is missing")
    for name in [proof, *needed]:
        if not fields.get(name):
            raise invalid(f"{name}: Field required")
    if fields[proof] in server.spent:
        raise Refusal(401, "authentication_error", f"The {proof} was already exchanged", body=b"")
    server.spent.add(fields[proof])
    rotated = {"refresh_token": uuid.uuid4().hex} if proof == "refresh_token" else {}
    return 200, _mint(server, OAUTH_PREFIX) | rotated


def google_token(server, request):
    if "grant_type" not in (request.fields or request.form):
        raise invalid("grant_type: Field required")
    return 200, _mint(server, "ya29.test-")


def sts_refusal(status, code, message):
    body = f"<ErrorResponse><Error><Code>{code}</Code><Message>{message}</Message></Error></ErrorResponse>"
    return Refusal(status, code, message, body=body, headers={"content-type": "text/xml"})


def web_identity_token(server, request):
    form = request.form
    lifetime = int(form.get("DurationSeconds", 300))
    if not (form.get("Audience.member.1") and form.get("SigningAlgorithm") and 60 <= lifetime <= 3600):
        raise sts_refusal(400, "ValidationError", "Audience, SigningAlgorithm or DurationSeconds is invalid")
    expiry = int(time.time()) + lifetime
    claims = {"aud": form["Audience.member.1"], "exp": expiry, "jti": uuid.uuid4().hex}
    parts = [json.dumps({"alg": form["SigningAlgorithm"]}), json.dumps(claims), "unsigned"]
    jwt = ".".join(base64.urlsafe_b64encode(part.encode()).decode().rstrip("=") for part in parts)
    body = (
        '<GetWebIdentityTokenResponse xmlns="https://sts.amazonaws.com/doc/2011-06-15/">'
        f"<GetWebIdentityTokenResult><WebIdentityToken>{jwt}</WebIdentityToken>"
        f"<Expiration>{time.strftime('%Y-%m-%dT%H:%M:%SZ', time.gmtime(expiry))}</Expiration>"
        "</GetWebIdentityTokenResult></GetWebIdentityTokenResponse>"
    )
    return 200, body, {"content-type": "text/xml"}


OPEN_ROUTES = [
    ("POST", r"/v1/oauth/token$", oauth_token),
    ("POST", r"/token$", google_token),
]
SIGNED_IN_ROUTES = [
    ("GET", r"/v1/models$", list_models),
    ("GET", r"/inference-profiles$", list_profiles),
    ("GET", r"/inference-profiles/[^/]+$", get_profile),
    ("POST", r"/v1/files$", upload_file),
    ("GET", r"/v1/files/[^/]+(/content)?$", get_file),
]
