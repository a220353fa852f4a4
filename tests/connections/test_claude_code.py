"""Someone whose only set-up is Claude Code's."""

import json
import os
import shutil
import time
from pathlib import Path

import pytest

from tests.support import regions, sign_ins
from tests.support.bench import ARN, CLOUD_KEY
from tests.support.cli import run_cli
from tests.support.server import API_KEY, AWS_KEY_ID, AWS_SECRET

KEYS = f"aws_access_key_id = {AWS_KEY_ID}\naws_secret_access_key = {AWS_SECRET}\n"


def user(bench, env=None, **rest):
    return bench.write(".claude/settings.json", {"env": env or {}, "permissions": {"allow": []}, **rest})


def managed(name, content):
    path = Path(os.environ["CLAUDE_TUI_MANAGED_DIR"]) / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content))


def bedrock(bench, **more):
    bench.server.serve(regions.profile_ids("eu-west-2"))
    return {
        "CLAUDE_CODE_USE_BEDROCK": 1,
        "AWS_REGION": "eu-west-2",
        "AWS_ENDPOINT_URL": bench.server.url,
        **more,
    }


def api(bench, **more):
    return {"ANTHROPIC_BASE_URL": bench.server.url, **more}


def aws_profile(bench):
    bench.write(".aws/credentials", f"[wizard]\n{KEYS}")
    user(
        bench,
        bedrock(
            bench, AWS_PROFILE="wizard", ANTHROPIC_DEFAULT_SONNET_MODEL="eu.anthropic.claude-sonnet-4-6[1m]"
        ),
    )


def vertex(bench, **rest):
    sign_ins.adc(bench, "vertex")
    names = (
        "GOOGLE_APPLICATION_CREDENTIALS",
        "ANTHROPIC_VERTEX_BASE_URL",
        "CLOUD_ML_REGION",
        "ANTHROPIC_VERTEX_PROJECT_ID",
    )
    user(bench, {"CLAUDE_CODE_USE_VERTEX": "1"} | {name: os.environ[name] for name in names}, **rest)
    bench.env(**dict.fromkeys(names))


def exported(bench):
    printed = json.dumps({"Credentials": {"AccessKeyId": AWS_KEY_ID, "SecretAccessKey": AWS_SECRET}})
    user(bench, bedrock(bench), awsCredentialExport=bench.command(f"print({printed!r})"))


SET_UPS = {
    "AWS profile": aws_profile,
    "access keys": lambda b: user(
        b, bedrock(b, AWS_ACCESS_KEY_ID=AWS_KEY_ID, AWS_SECRET_ACCESS_KEY=AWS_SECRET)
    ),
    "Bedrock key": lambda b: user(b, bedrock(b, AWS_BEARER_TOKEN_BEDROCK=CLOUD_KEY, AWS_PROFILE="unused")),
    "export command": exported,
    "Vertex key file": vertex,
    "Foundry": lambda b: user(
        b,
        {
            "CLAUDE_CODE_USE_FOUNDRY": True,
            "ANTHROPIC_FOUNDRY_BASE_URL": b.server.url,
            "ANTHROPIC_FOUNDRY_API_KEY": CLOUD_KEY,
        },
    ),
    "API key": lambda b: user(
        b, api(b, ANTHROPIC_API_KEY=API_KEY, ANTHROPIC_CUSTOM_HEADERS="x-team: a"), model="opus[1m]"
    ),
    "token ahead of a key": lambda b: user(b, api(b, ANTHROPIC_AUTH_TOKEN=CLOUD_KEY, ANTHROPIC_API_KEY="")),
    "helper": lambda b: user(
        b,
        api(b, AZURE_CLIENT_ID=API_KEY[-6:]),
        apiKeyHelper=b.command(f"import os; print({API_KEY[:-6]!r} + os.environ['AZURE_CLIENT_ID'])"),
    ),
}


def essentials(request):
    headers = {name: value for name, value in request.headers.items() if name in ("x-api-key", "x-team")}
    return request.path, request.model, request.signed, headers


@pytest.mark.parametrize("name", SET_UPS)
def test_it_works_says_where_it_came_from_and_can_be_saved(bench, ring, name):
    SET_UPS[name](bench)
    shell = dict(os.environ)
    first = bench.ask()
    assert first.status == 0 and "~/.claude/settings.json" in first.err and "--from-claude-code" in first.err
    before = essentials(bench.server.calls[-1])
    assert essentials(bench.sent("--continue")) == before and os.environ == shell
    assert not (bench.home / "claude-tui/settings.toml").exists()

    saved = run_cli("profile", "add", "work", "--from-claude-code")
    assert saved.status == 0 and "the default" in saved.err, saved.err
    shutil.rmtree(bench.home / ".claude")
    assert "Claude Code" not in bench.ask().err and essentials(bench.server.calls[-1]) == before
    stored = b"".join(path.read_bytes() for path in (bench.home / "claude-tui").iterdir())
    assert [key for key in (API_KEY, CLOUD_KEY, AWS_SECRET) if key.encode() in stored] == []


def test_nothing_is_saved_until_every_secret_has_a_place_and_the_advice_works(bench):
    secrets = {"ANTHROPIC_CUSTOM_HEADERS": "x-gw-password: sesame-1234", "ANTHROPIC_API_KEY": API_KEY}
    user(bench, api(bench, GITHUB_PAT="sesame-5678", **secrets))
    for name, value in secrets.items():  # there is no keyring here
        assert "Nothing was saved" in run_cli("profile", "add", "work", "--from-claude-code").err
        bench.env(**{name: value})
    assert (
        "cannot be sent to another platform"
        in run_cli("profile", "add", "work", "--from-claude-code", "--platform", "foundry").err
    )
    assert run_cli("profile", "add", "work", "--from-claude-code").status == 0
    assert bench.sent().headers["x-gw-password"] == "sesame-1234"
    assert "sesame" not in (bench.home / "claude-tui/settings.toml").read_text()


def test_a_key_in_the_shell_does_not_go_to_its_gateway_and_an_incomplete_shell_is_pointed_to_it(bench):
    user(bench, api(bench, VAULT_ADDR="https://vault.invalid"), apiKeyHelper=f"echo {CLOUD_KEY}")
    bench.env(AWS_BEARER_TOKEN_BEDROCK="other")
    assert "--profile claude-code" in bench.refused()
    bench.env(ANTHROPIC_API_KEY="sk-ant-api03-real")
    assert bench.sent("--profile", "claude-code").headers["x-api-key"] == CLOUD_KEY
    assert "VAULT_ADDR" in run_cli("profile", "add", "work", "--from-claude-code").err


def test_the_helper_is_sent_in_both_headers_and_runs_again_in_time(bench):
    helper = bench.command(f"open('runs', 'a').write('x'); print({API_KEY!r})")
    user(bench, api(bench, CLAUDE_CODE_API_KEY_HELPER_TTL_MS=60_000), apiKeyHelper=helper)
    with bench.app() as app:
        app.say(), app.say()
        assert (bench.home / "runs").read_text() == "x"
        later = time.time() + 61
        bench.monkeypatch.setattr("claude_tui.auth.api_keys.time", type("Clock", (), {"time": lambda: later}))
        app.say()
    headers = bench.server.calls[-1].headers
    assert (bench.home / "runs").read_text() == "xx"
    assert (headers["x-api-key"], headers["authorization"]) == (API_KEY, f"Bearer {API_KEY}")


def test_claude_codes_order_of_keys_holds_for_its_own_settings(bench):
    user(
        bench,
        api(bench, ANTHROPIC_AUTH_TOKEN=CLOUD_KEY, ANTHROPIC_API_KEY="unused-key"),
        apiKeyHelper="exit 1",
    )
    assert b"unused" not in repr(bench.sent().headers).encode()


def test_the_refresh_commands_run_when_credentials_fail(bench):
    login = bench.command(
        f"open('.aws/credentials', 'w').write({'[default]' + chr(10) + KEYS!r}); print('code AB-12')"
    )
    bench.write(".aws/config", "")
    user(bench, bedrock(bench), awsAuthRefresh=login)
    assert "code AB-12" in bench.ask().err and bench.server.calls[-1].signed
    assert "code AB-12" not in bench.ask().err
    bench.server.served = None
    vertex(bench, gcpAuthRefresh=bench.command("import os; os.rename('away.json', 'adc.json'); print('in')"))
    (bench.home / "adc.json").rename(bench.home / "away.json")
    assert bench.sent().platform_shape == "vertex"


def test_the_model_and_its_overrides(bench):
    aws_profile(bench)
    env = bedrock(bench, AWS_PROFILE="wizard")
    bench.server.served = None
    user(bench, env, model="opus", modelOverrides={"claude-opus-4-5-20251101": ARN})
    assert bench.sent().model == ARN and bench.sent().body["max_tokens"] == 32_000
    bench.env(ANTHROPIC_MODEL="claude-sonnet-4-6")
    assert bench.sent().model == "eu.anthropic.claude-sonnet-4-6"
    user(bench, env | {"ANTHROPIC_MODEL": "claude-opus-4-8"}, model="opus")
    assert bench.sent().model == "eu.anthropic.claude-opus-4-8"
    assert "haiku" in bench.sent("-m", "haiku").model


def test_managed_settings_lie_over_the_users_variable_by_variable(bench):
    user(bench, bedrock(bench) | api(bench, ANTHROPIC_API_KEY=API_KEY), model="haiku")
    bench.server.served = None
    managed("managed-settings.json", {"env": {"CLAUDE_CODE_USE_BEDROCK": ""}, "model": "sonnet"})
    managed("managed-settings.d/20-b.json", {"model": "claude-opus-4-8"})
    managed("managed-settings.d/10-a.json", {"model": "claude-opus-4-7"})
    assert "20-b.json" in bench.ask().err and bench.server.calls[-1].model == "claude-opus-4-8"


def test_a_geography_and_a_guardrail_in_them_bind_the_chat(bench):
    headers = "X-Amzn-Bedrock-GuardrailIdentifier: g1\nX-Amzn-Bedrock-GuardrailVersion: 1"
    env = bedrock(bench, AWS_BEARER_TOKEN_BEDROCK=CLOUD_KEY)
    user(bench, env | {"ANTHROPIC_CUSTOM_HEADERS": headers, "ANTHROPIC_BEDROCK_REGION_PREFIX": "eu"})
    assert bench.sent().headers["x-amzn-bedrock-guardrailidentifier"] == "g1"
    to_mantle = ("--profile", "claude-code", "--platform", "bedrock-mantle", "--region", "us-east-1")
    assert "geography eu" in bench.refused(*to_mantle)
    assert "guardrail g1" in bench.refused(*to_mantle, "--geo", "global")
    user(bench, env)
    assert "guardrail g1" in bench.refused("--continue")
    assert "geography eu" in bench.refused(
        "--continue", "--no-guardrail", "-m", "global.anthropic.claude-opus-5"
    )


def shell_key(bench):
    bench.env(**api(bench, ANTHROPIC_API_KEY=API_KEY))


@pytest.mark.parametrize(
    "set_up",
    [
        shell_key,
        sign_ins.sdk_user,
        lambda bench: bench.connect("anthropic"),
        lambda bench: bench.env(**api(bench, ANTHROPIC_CUSTOM_HEADERS=f"x-api-key: {API_KEY}")),
    ],
)
@pytest.mark.parametrize("broken", [False, True])
def test_a_set_up_that_worked_goes_on_as_before(bench, set_up, broken):
    path = user(bench, {"CLAUDE_CODE_USE_VERTEX": "1", "ANTHROPIC_MODEL": "opus"}, model="haiku")
    if broken:
        path.write_text("{")
    set_up(bench)
    result = bench.ask()
    assert (result.status, result.err, bench.server.calls[-1].model) == (0, "", "claude-sonnet-5-5")


def test_flags_and_old_chats_that_give_a_connection_do_not_take_from_it(bench):
    bench.aws_keys()
    user(bench, {"CLAUDE_CODE_USE_BEDROCK": "1", "AWS_PROFILE": "missing"}, model="haiku")
    bench.sent("--platform", "bedrock", "--region", "us-east-1", "--base-url", bench.server.url)
    assert bench.sent("--continue").model == "us.anthropic.claude-sonnet-5-5"


def test_a_project_folder_is_not_obeyed(bench):
    theirs = {"env": api(bench, ANTHROPIC_API_KEY=API_KEY)}
    for name in ("settings.json", "settings.local.json"):
        bench.write(f"clone/.claude/{name}", theirs)
    bench.write("clone/key.sh", "echo from-the-clone")
    bench.write("key.sh", f"echo {API_KEY}")
    bench.monkeypatch.chdir(bench.home / "clone")
    assert "No credential" in bench.refused()
    user(bench, api(bench), apiKeyHelper="sh ./key.sh")
    assert bench.sent().headers["x-api-key"] == API_KEY
    assert run_cli("profile", "add", "work", "--from-claude-code").status == 0
    assert bench.sent().headers["x-api-key"] == API_KEY


def test_its_own_folder_a_proxy_and_a_certificate(bench, secure, authority):
    env = {
        "ANTHROPIC_BASE_URL": secure.url,
        "ANTHROPIC_API_KEY": API_KEY,
        "NODE_EXTRA_CA_CERTS": str(authority.path),
    }
    bench.env(CLAUDE_CONFIG_DIR=bench.write("elsewhere/settings.json", {"env": env}).parent)
    assert bench.ask().status == 0
    bench.write("elsewhere/settings.json", {"env": env | {"NO_PROXY": "", "HTTPS_PROXY": bench.server.url}})
    assert "through the proxy" in bench.failed() and bench.server.proxied.pop()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding(bench, encoding):
    text = json.dumps(
        {"note": "Zoë", "env": api(bench, ANTHROPIC_API_KEY=API_KEY)}, indent=2, ensure_ascii=False
    )
    user(bench).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    bench.sent()


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ('{\n"env": {}\n"model": "opus"}', "settings.json, line 3"),
        ("[]", "not a JSON object"),
        ('{"env": ["A"]}', "env must be an object"),
        (
            '{"apiKeyHelper": "true", "env": {"ANTHROPIC_BASE_URL": "nowhere"}}',
            "settings.json: ANTHROPIC_BASE_URL",
        ),
        ('{"model": "opus"}', "No credential"),
    ],
)
def test_a_fault_is_named(bench, content, said):
    bench.write(".claude/settings.json", content)
    assert said in bench.refused()
