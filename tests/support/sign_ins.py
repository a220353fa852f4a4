"""Every way to sign in, set up as a user would. Each returns a maker of the SDK's client for the same."""

import base64
import time
from functools import partial

import anthropic

from tests.support.server import AWS_KEY_ID, AWS_SECRET

CANARY = "canary"  # in every secret here
OAUTH_TOKEN = "sk-ant-oat01-canary-saved"
SESSION_TOKEN = "canary/session+token=="
FEDERATION = {
    "ANTHROPIC_FEDERATION_RULE_ID": "fdrl_1",
    "ANTHROPIC_ORGANIZATION_ID": "org-1",
    "ANTHROPIC_SERVICE_ACCOUNT_ID": "svac_1",
    "ANTHROPIC_WORKSPACE_ID": "wrkspc_1",
}


def at(bench, platform):
    """The variables that point both clients at the server, and the SDK's class."""
    url = bench.server.url
    variables, client = {
        "anthropic": ({"ANTHROPIC_BASE_URL": url}, anthropic.Anthropic),
        "aws": (
            {"ANTHROPIC_AWS_BASE_URL": url, "ANTHROPIC_AWS_WORKSPACE_ID": "wrkspc_1"},
            anthropic.AnthropicAWS,
        ),
        "bedrock": (
            {"ANTHROPIC_BEDROCK_BASE_URL": url, "CLAUDE_CODE_USE_BEDROCK": 1},
            anthropic.AnthropicBedrock,
        ),
        "bedrock-mantle": (
            {"ANTHROPIC_BEDROCK_MANTLE_BASE_URL": f"{url}/anthropic", "CLAUDE_CODE_USE_MANTLE": 1},
            anthropic.AnthropicBedrockMantle,
        ),
        "vertex": (
            {
                "ANTHROPIC_VERTEX_BASE_URL": f"{url}/v1",
                "CLOUD_ML_REGION": "us",
                "ANTHROPIC_VERTEX_PROJECT_ID": "proj-1",
            },
            anthropic.AnthropicVertex,
        ),
        "foundry": ({"ANTHROPIC_FOUNDRY_BASE_URL": f"{url}/anthropic"}, anthropic.AnthropicFoundry),
        "google-cloud": (
            {
                "ANTHROPIC_GOOGLE_CLOUD_BASE_URL": f"{url}/invoke",
                "ANTHROPIC_GOOGLE_CLOUD_WORKSPACE_ID": "wrkspc_1",
            },
            anthropic.AnthropicGoogleCloud,
        ),
    }[platform]
    bench.env(AWS_REGION="us-west-2", **variables)
    return client


def key(platform, variable, value="canary-key-0123456789"):
    def set_up(bench):
        bench.server.keys.add(value)
        bench.env(**{variable: value})
        return at(bench, platform)

    return set_up


def sigv4(bench, platform):
    bench.env(AWS_ACCESS_KEY_ID=AWS_KEY_ID, AWS_SECRET_ACCESS_KEY=AWS_SECRET, AWS_SESSION_TOKEN=SESSION_TOKEN)
    return at(bench, platform)


def wif_file(bench):
    bench.env(ANTHROPIC_IDENTITY_TOKEN_FILE=bench.write("jwt", "canary.identity.one\n"), **FEDERATION)
    return at(bench, "anthropic")


def wif_sts(bench):
    sigv4(bench, "anthropic")
    bench.env(AWS_ENDPOINT_URL_STS=bench.server.url, **FEDERATION)
    bench.profile(platform="anthropic", auth="wif-sts")

    def identity_token():
        import boto3

        sts = boto3.Session().client("sts", region_name="us-west-2")
        asked = {
            "Audience": ["https://api.anthropic.com"],
            "SigningAlgorithm": "RS256",
            "DurationSeconds": 900,
        }
        return sts.get_web_identity_token(**asked)["WebIdentityToken"]

    return lambda: anthropic.Anthropic(
        credentials=anthropic.WorkloadIdentityCredentials(
            identity_token_provider=identity_token,
            federation_rule_id="fdrl_1",
            organization_id="org-1",
            service_account_id="svac_1",
            workspace_id="wrkspc_1",
        )
    )


def sdk_user(bench, seconds_left=3600, **config):
    bench.server.keys.add(OAUTH_TOKEN)
    sign_in = {"type": "user_oauth", "client_id": "client-1"}
    bench.write(
        ".config/anthropic/configs/default.json",
        {"workspace_id": "wrkspc_1", "authentication": sign_in} | config,
    )
    saved = {
        "access_token": OAUTH_TOKEN,
        "refresh_token": "canary-refresh",
        "expires_at": int(time.time()) + seconds_left,
    }
    bench.write(".config/anthropic/credentials/default.json", saved)
    return at(bench, "anthropic")


def sdk_federated(bench):
    token = {"source": "file", "path": str(bench.write("jwt", "canary.identity.one"))}
    sign_in = {"type": "oidc_federation", "federation_rule_id": "fdrl_1", "identity_token": token}
    bench.write(".config/anthropic/configs/ci.json", {"organization_id": "org-1", "authentication": sign_in})
    bench.env(ANTHROPIC_PROFILE="ci")
    return at(bench, "anthropic")


def adc(bench, platform, issuer=None):
    # google-auth has no setting for the endpoint of a user's credentials.
    endpoint = f"{(issuer or bench.server).url}/token"
    bench.monkeypatch.setattr("google.oauth2.credentials._GOOGLE_OAUTH2_TOKEN_ENDPOINT", endpoint)
    user = {
        "type": "authorized_user",
        "client_id": "client-1",
        "client_secret": "canary-client-secret",
        "refresh_token": "1//canary-refresh",
        "quota_project_id": "quota-1",
    }
    bench.env(GOOGLE_APPLICATION_CREDENTIALS=bench.write("adc.json", user))
    return at(bench, platform)


def token_command(bench, platform):
    token = "canary-from-a-command"
    bench.server.keys.add(token)
    bench.profile(platform=platform, token_command=bench.command(f"print({token!r})"))
    given = {"access_token": token} if platform == "vertex" else {"token_provider": lambda: token}
    return partial(at(bench, platform), **given)


def entra(bench):
    bench.env(
        AZURE_TOKEN_CREDENTIALS="WorkloadIdentityCredential",
        AZURE_AUTHORITY_HOST=bench.fixture("secure").url,
        AZURE_TENANT_ID="tenant-1",
        AZURE_CLIENT_ID="client-1",
        AZURE_FEDERATED_TOKEN_FILE=bench.write("azure-jwt", "canary.azure.assertion"),
        REQUESTS_CA_BUNDLE=bench.fixture("authority").path,
    )
    client = at(bench, "foundry")

    def make():
        from azure.identity import DefaultAzureCredential, get_bearer_token_provider

        tokens = get_bearer_token_provider(DefaultAzureCredential(), "https://ai.azure.com/.default")
        return client(azure_ad_token_provider=tokens)

    return make


SHORT_TERM_KEY = "aws-external-anthropic-api-key-canary" + base64.b64encode(bytes(range(256)) * 8).decode()
SIGN_INS = {
    "anthropic key": key("anthropic", "ANTHROPIC_API_KEY", "sk-ant-api03-canary"),
    "anthropic auth token": key("anthropic", "ANTHROPIC_AUTH_TOKEN"),
    "anthropic wif-file": wif_file,
    "anthropic wif-sts": wif_sts,
    "anthropic SDK user": sdk_user,
    "anthropic SDK user, expired": partial(sdk_user, seconds_left=-5),
    "anthropic SDK federation": sdk_federated,
    "aws sigv4": partial(sigv4, platform="aws"),
    "aws long-term key": key("aws", "ANTHROPIC_AWS_API_KEY"),
    "aws short-term key": key("aws", "ANTHROPIC_AWS_API_KEY", SHORT_TERM_KEY),
    "bedrock sigv4": partial(sigv4, platform="bedrock"),
    "bedrock key": key("bedrock", "AWS_BEARER_TOKEN_BEDROCK"),
    "bedrock-mantle sigv4": partial(sigv4, platform="bedrock-mantle"),
    "bedrock-mantle key": key("bedrock-mantle", "AWS_BEARER_TOKEN_BEDROCK"),
    "vertex ADC": partial(adc, platform="vertex"),
    "vertex command": partial(token_command, platform="vertex"),
    "google-cloud ADC": partial(adc, platform="google-cloud"),
    "google-cloud command": partial(token_command, platform="google-cloud"),
    "foundry key": key("foundry", "ANTHROPIC_FOUNDRY_API_KEY"),
    "foundry Entra": entra,
}
