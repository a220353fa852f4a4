"""AWS credentials as people have them."""

import hashlib
import json
import os
import time
from datetime import UTC, datetime, timedelta

import pytest

from claude_tui.auth import credential_commands
from claude_tui.chat.events import Waiting
from tests.support.bench import CLOUD_KEY
from tests.support.cli import run_cli
from tests.support.replies import Failure
from tests.support.server import AWS_KEY_ID

ROLE = "arn:aws:iam::111122223333:role/chat"
EXPIRED = Failure(403, "ExpiredTokenException", "The security token included in the request is expired")
SSO = """
[profile sso]
sso_session = corp
sso_account_id = 111122223333
sso_role_name = Chat
[sso-session corp]
sso_region = us-east-1
sso_start_url = https://corp.example/start
[profile chained]
source_profile = sso
role_arn = arn:aws:iam::111122223333:role/chat
"""


def hours_on(hours):
    return (datetime.now(UTC) + timedelta(hours=hours)).strftime("%Y-%m-%dT%H:%M:%SZ")


def issued(bench, name, hours=2):
    bench.server.aws_secrets[name] = f"secret-of-{name}"
    return {
        "AccessKeyId": name,
        "SecretAccessKey": f"secret-of-{name}",
        "SessionToken": f"token-of-{name}",
        "Expiration": hours_on(hours),
    }


def key_file(bench, name, profile="default"):
    issued(bench, name)
    return f"[{profile}]\naws_access_key_id = {name}\naws_secret_access_key = secret-of-{name}\n"


def signer(request):
    return request.signed[0] if request.signed else request.headers["authorization"]


@pytest.fixture(autouse=True)
def aws(bench):
    def assume_role(request):
        action = request.form["Action"]
        if action.startswith("AssumeRole"):
            assert request.signed or request.form["WebIdentityToken"] == "web.identity.token"
            keys = "".join(f"<{name}>{value}</{name}>" for name, value in issued(bench, "ASSUMED").items())
            result = f"<{action}Result><Credentials>{keys}</Credentials></{action}Result>"
            return 200, f"<{action}Response>{result}</{action}Response>"

    def role_credentials(request):
        assert request.headers["x-amz-sso_bearer_token"] == "sso-access-token"
        keys = {name[0].lower() + name[1:]: value for name, value in issued(bench, "SSO").items()}
        return 200, {"roleCredentials": keys | {"expiration": int(time.time() + 7200) * 1000}}

    bench.server.route("POST", "^/$", assume_role)
    bench.server.route("GET", "/federation/credentials", role_credentials)
    bench.env(AWS_ENDPOINT_URL=bench.server.url)
    bench.connect("aws", key_env=None)


def sso_login(bench, hours=2):
    bench.write(".aws/config", SSO)
    cached = {"accessToken": "sso-access-token", "expiresAt": hours_on(hours)}
    path = bench.write(f".aws/sso/cache/{hashlib.sha1(b'corp').hexdigest()}.json", cached)
    # botocore settles this folder when it is imported.
    for provider in ("credentials.SSOProvider", "tokens.SSOTokenProvider"):
        bench.monkeypatch.setattr(f"botocore.{provider}._SSO_TOKEN_CACHE_DIR", str(path.parent))


def test_a_named_profile_gives_keys_and_region(bench):
    bench.write(".aws/credentials", key_file(bench, "DEFAULT") + key_file(bench, "DEV", "dev"))
    bench.write(".aws/config", "[profile dev]\nregion = eu-west-1\n")
    bench.connect("aws", key_env=None, region=None)
    assert bench.sent("--aws-profile", "dev").signed == ("DEV", "eu-west-1", "aws-external-anthropic")
    assert "AWS_REGION" in bench.refused()
    assert "Profiles: dev, default" in bench.refused("--aws-profile", "typo", "--region", "us-east-1")


@pytest.mark.parametrize(("profile", "key_id"), [("sso", "SSO"), ("chained", "ASSUMED")])
def test_sso_expires_and_is_renewed_without_a_restart(bench, profile, key_id):
    sso_login(bench, hours=-1)
    bench.env(AWS_PROFILE=profile)
    with bench.app() as app:
        assert "`aws sso login --profile sso`" in app.say().error.hint
        sso_login(bench)
        assert app.say().error is None
    assert signer(bench.server.calls[-1]) == key_id
    assert bench.server.calls[-1].headers["x-amz-security-token"] == f"token-of-{key_id}"


def test_a_role_that_needs_mfa_does_not_prompt_over_the_screen(bench):
    bench.write(".aws/credentials", key_file(bench, "BASE", "base"))
    bench.write(".aws/config", f"[default]\nrole_arn = {ROLE}\nsource_profile = base\nmfa_serial = arn:mfa\n")
    assert "export_command" in bench.refused()


def test_credential_process(bench):
    command = bench.command(f"print({json.dumps(issued(bench, 'PROCESS') | {'Version': 1})!r})")
    bench.write(".aws/config", f"[default]\ncredential_process = {command}\n")
    assert signer(bench.sent()) == "PROCESS"
    bench.write(".aws/config", f"[default]\ncredential_process = {bench.command('print([])')}\n")
    assert "Could not use the AWS profile default" in bench.failed()


def test_web_identity(bench):
    bench.env(AWS_ROLE_ARN=ROLE, AWS_WEB_IDENTITY_TOKEN_FILE=bench.write("jwt", "web.identity.token"))
    assert signer(bench.sent()) == "ASSUMED"
    bench.server.route("POST", "^/$", lambda request: (200, "<html>Sign in to the guest network"))
    assert "Could not use the AWS web identity" in bench.failed()


def test_a_container_endpoint(bench):
    keys = issued(bench, "CONTAINER")
    bench.server.route("GET", "/container", lambda request: (200, keys | {"Token": keys["SessionToken"]}))
    bench.env(AWS_CONTAINER_CREDENTIALS_FULL_URI=f"{bench.server.url}/container")
    assert signer(bench.sent()) == "CONTAINER"
    assert "AWS container role" in run_cli("doctor", "--free").out


@pytest.mark.parametrize(
    "stored", ["RING:secret-of-RING\n", '{"AccessKeyId": "RING", "SecretAccessKey": "secret-of-RING"}']
)
def test_access_keys_in_the_keyring_beat_the_environment(bench, ring, stored):
    issued(bench, "RING")
    bench.aws_keys()
    bench.env(ANTHROPIC_AWS_API_KEY=CLOUD_KEY)
    assert (
        run_cli("profile", "add", "main", "--auth", "sigv4", "--key-stdin", stdin=stored.encode()).status == 0
    )
    assert signer(bench.sent()) == "RING"


def test_the_order_of_credentials(bench):
    bench.env(ANTHROPIC_API_KEY="sk-ant-api03-first-party")
    assert "No AWS credentials" in bench.failed()
    bench.write(".aws/credentials", key_file(bench, "DEFAULT") + key_file(bench, "DEV", "dev"))
    assert signer(bench.sent()) == "DEFAULT"
    bench.env(AWS_PROFILE="dev")
    assert signer(bench.sent()) == "DEV"
    bench.aws_keys()
    assert signer(bench.sent()) == AWS_KEY_ID
    bench.env(ANTHROPIC_AWS_API_KEY=CLOUD_KEY)
    assert signer(bench.sent()) == f"Bearer {CLOUD_KEY}"
    assert signer(bench.sent("--auth", "sigv4")) == AWS_KEY_ID
    assert signer(bench.sent("--aws-profile", "default")) == "DEFAULT"
    bench.connect("aws", aws_profile="dev")
    assert signer(bench.sent()) == f"Bearer {CLOUD_KEY}"


def test_rewritten_credentials_are_picked_up_with_one_retry(bench):
    bench.write(".aws/credentials", key_file(bench, "OLD"))
    with bench.app() as app:
        app.say()
        bench.write(".aws/credentials", key_file(bench, "NEW"))
        bench.server.script(EXPIRED)
        assert app.say().error is None
        bench.server.script(EXPIRED, EXPIRED)
        assert "aws sso login" in app.say().error.hint
    assert list(map(signer, bench.server.calls)) == ["OLD", "OLD", "NEW", "NEW", "NEW"]


def login_command(bench, more=""):
    bench.write(".aws/credentials", key_file(bench, "OLD"))
    bench.server.route("POST", "/messages$", lambda request: EXPIRED if signer(request) == "OLD" else None)
    return bench.command(
        f"import os, time\nprint('Open the page', flush=True)\n{more}\n"
        f"open('logins', 'a').write('x')\nopen('.aws/credentials', 'w').write({key_file(bench, 'NEW')!r})"
    )


def test_the_refresh_command_is_shown_while_it_runs(bench):
    def watch(conversation, event):
        if isinstance(event, Waiting) and event.reason.line == "Open the page":
            bench.write("seen", "")

    waits = (
        "end = time.time() + 5\nwhile not os.path.exists('seen'): time.sleep(0.01); assert time.time() < end"
    )
    bench.connect("aws", key_env=None, refresh_command=login_command(bench, waits))
    with bench.app() as app:
        assert app.say(watch).error is None


def test_requests_that_fail_together_share_one_login(bench):
    bench.connect("aws", key_env=None, refresh_command=login_command(bench))
    with bench.app() as app:
        assert [turn.error for turn in app.say_together(3)] == [None] * 3
    assert (bench.home / "logins").read_text() == "x"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_browser_left_open_by_the_login_does_not_hold_up_the_chat(bench, monkeypatch):
    monkeypatch.setattr(credential_commands, "_LAST_OUTPUT_SECONDS", 0.05)
    browser = (
        "if not os.fork():\n end = time.time() + 10\n"
        " while not os.path.exists('done') and time.time() < end: time.sleep(0.02)\n"
        " open('closed', 'w')\n os._exit(0)"
    )
    bench.connect("aws", key_env=None, refresh_command=login_command(bench, browser))
    assert signer(bench.sent()) == "NEW"
    assert not (bench.home / "closed").exists()
    bench.write("done", "")


def test_no_login_runs_for_a_fault_that_it_cannot_mend(bench):
    bench.aws_keys()
    bench.connect("aws", key_env=None, refresh_command=bench.command("open('logins', 'a')"))
    bench.server.script(Failure(403, message="Signature expired"), Failure(403, message="not authorized"))
    bench.failed()
    bench.failed()
    assert run_cli("doctor", "--aws-profile", "typo").status == 1
    assert not (bench.home / "logins").exists()


@pytest.mark.parametrize(("hours", "runs"), [(2, 1), (0.05, 2)])
def test_the_export_command_is_hidden_and_cached_until_near_its_end(bench, hours, runs):
    exported = json.dumps({"Credentials": issued(bench, "EXPORTED", hours)})
    command = bench.command(f"open('runs', 'a').write('x')\nprint({exported!r})")
    bench.connect("aws", key_env=None, export_command=command)
    with bench.app() as app:
        assert (app.say().error, app.say().error) == (None, None)
    assert len((bench.home / "runs").read_text()) == runs
    result = bench.ask()
    assert signer(bench.server.calls[-1]) == "EXPORTED" and "-of-EXPORTED" not in result.out + result.err


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ('print(\'{"SecretAccessKey": "hidden"}\')', "not in a supported format"),
        ("print('hidden'); raise SystemExit('No session')", "exited with status 1: No session"),
        ("pass", "printed nothing"),
        (
            'print(\'{"AccessKeyId": "A\\\\nB", "SecretAccessKey": "hidden"}\')',
            "not allowed in an HTTP header",
        ),
    ],
)
def test_an_export_command_that_fails(bench, source, said):
    bench.connect("aws", key_env=None, export_command=bench.command(source))
    error = bench.failed()
    assert said in error and "hidden" not in error and not bench.server.requests


def test_the_workspace_list_leaves_out_archived_ones(bench):
    bench.aws_keys()
    listed = {"data": [{"id": "wrkspc_1"}, {"id": "wrkspc_2", "archived_at": "2026-01-01"}]}
    bench.server.route(
        "GET", "/v1/organizations/workspaces$", lambda request: request.signed and (200, listed)
    )
    with bench.app() as app:
        client = app.client
        assert app.run(client.platform.list_workspaces(client.profile, client.fetch)) == [{"id": "wrkspc_1"}]
