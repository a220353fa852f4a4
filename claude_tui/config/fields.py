"""Defines every setting. The settings file, the flags, the forms and the manual are all based on this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from claude_tui.catalog import EFFORTS
from claude_tui.config import validators
from claude_tui.config.guardrail import GUARDRAIL_HEADER, GUARDRAIL_VERSION_HEADER, Guardrail
from claude_tui.config.layers import Field, SettingsGroup

PLATFORM_NAMES = ("anthropic", "aws", "bedrock", "bedrock-mantle", "vertex", "foundry", "google-cloud")
AUTH_METHODS = ("key", "sigv4", "wif-sts", "wif-file", "google", "entra")

TextField = Field[str | None]
BoolField = Field[bool]
ListField = Field[tuple[str, ...]]
TableField = Field[Mapping[str, str]]


class ChatOptions(SettingsGroup):
    """The options for a chat's requests, such as the model. For an option that is None, a default applies."""

    model = TextField(
        validators.model_id,
        None,
        "Model",
        "A model name such as `claude-opus-5-5`, a family such as `opus`, or any other model ID",
        flag="--model",
        hint="the newest Sonnet",
    )
    geo = TextField(
        validators.geo,
        None,
        "Geography",
        "Where inference must run: `us`, `eu`, ... or `global`",
        flag="--geo",
        hint="no restriction",
        synonyms="region residency location eu us",
    )
    thinking = Field[str | int | None](
        validators.thinking,
        None,
        "Thinking",
        "How the model thinks: `off`, `adaptive`, or a budget of at least 1024 tokens",
        flag="--thinking",
        hint="model default",
        synonyms="think reasoning extended budget",
    )
    effort = TextField(
        validators.one_of(*EFFORTS),
        None,
        "Effort",
        "How hard the model works",
        flag="--effort",
        hint="model default",
        synonyms="thinking reasoning low medium high max",
    )
    max_tokens = Field[int | None](
        validators.whole_number(1),
        None,
        "Output limit",
        "The output limit in tokens, thinking included",
        flag="--max-tokens",
        hint="model default",
        synonyms="max tokens length",
    )
    system = Field[str](
        validators.text,
        "",
        "System prompt",
        "The system prompt",
        flag="--system",
        synonyms="instructions persona role",
    )
    tools = ListField(
        validators.list_of(validators.matching(r"\w[\w.:@-]*", "tool names")),
        (),
        "Tools",
        "`web_search`, `web_fetch`, `code_execution`, a skill, `files`, `past_chats`, `fetch_url` "
        "or an MCP server",
        flag="--tool",
        synonyms="enable disable plugins",
    )
    cache = Field[str](
        validators.one_of("5m", "1h", "off"),
        "5m",
        "Prompt cache",
        "How long the prompt is cached",
        flag="--cache",
        synonyms="caching ttl",
    )
    fast = BoolField(
        validators.boolean,
        False,
        "Fast mode",
        "Faster replies from the same model, at twice the price",
        flag="--fast",
        synonyms="speed quick",
    )
    fallback = BoolField(
        validators.boolean,
        False,
        "Fallback",
        "Lets another model answer if this one refuses",
        flag="--fallback",
        synonyms="refusal declined",
    )


class ConnectionFields(SettingsGroup):
    """The connection settings that can be given on the command line, such as `--platform` and `--region`.

    These settings are saved with each chat.
    """

    platform = Field[str](
        validators.one_of(*PLATFORM_NAMES), "anthropic", "Platform", "Where Claude runs", flag="--platform"
    )
    auth = TextField(
        validators.one_of(*AUTH_METHODS), None, "Sign-in method", "How to sign in", flag="--auth"
    )
    aws_profile = TextField(
        validators.matching(r"[^\x00-\x1f]+", "the name of an AWS profile"),
        None,
        "AWS profile",
        "A profile in the AWS config files",
        flag="--aws-profile",
        hint="default credential chain",
    )
    project = TextField(
        validators.identifier,
        None,
        "Project",
        "The Google Cloud project",
        flag="--project",
        hint="from the credentials",
    )
    region = TextField(
        validators.matching(validators.HOST_LABEL, "a region such as us-west-2", lower=True),
        None,
        "Region",
        "The AWS region or Google location",
        flag="--region",
    )
    workspace = TextField(validators.identifier, None, "Workspace", "The workspace's ID", flag="--workspace")
    resource = TextField(
        validators.matching(validators.HOST_LABEL, "only the resource name, not a URL", lower=True),
        None,
        "Resource",
        "The Foundry resource's name",
        flag="--resource",
        hint="resource name, or a URL from the portal",
    )
    base_url = TextField(
        validators.url("https", "http"),
        None,
        "Base URL",
        "Replaces the platform's whole base URL",
        flag="--base-url",
        hint="optional: a gateway or private endpoint",
        synonyms="gateway endpoint",
    )


@dataclass(frozen=True)
class Profile(ConnectionFields):
    """All the settings of a connection: the platform, its address, and how to sign in."""

    name: str | None = None  # None if the connection comes only from flags and the environment.
    # A key that the user typed. It is used for this run only and is never saved.
    typed_key: str | None = field(default=None, repr=False)
    # The paths of Claude Code's settings files, if the connection comes from them and is not a saved profile.
    inherited_from: str | None = None

    keyring = BoolField(validators.boolean, False, "Keyring", "The key is in the OS keyring")
    keyring_entry = TextField(
        validators.matching(r"profile:\S+", "in the form profile:NAME"),
        None,
        "Keyring entry",
        "The name of the key's keyring entry, if not `profile:NAME`. Set automatically when you store a key",
    )
    key_env = TextField(
        validators.env_variable_name,
        None,
        "Variable",
        "The environment variable that contains the key",
        flag="--key-env",
        hint="variable name, such as MY_CLAUDE_KEY",
    )
    key_command = TextField(
        validators.text,
        None,
        "Command",
        "A command that prints the key",
        flag="--key-command",
        hint="prints the key, such as: pass show claude",
    )
    key_seconds = Field[int | None](
        validators.whole_number(1),
        None,
        "Key lifetime",
        "Seconds until `key_command` runs again. If not set, it runs again only when the key is rejected",
    )
    key_header = TextField(
        validators.one_of("bearer", "x-api-key", "both"),
        None,
        "Key header",
        "The header in which a gateway expects the key",
    )
    federation_rule = TextField(
        validators.identifier, None, "Rule ID", "The rule for Workload Identity Federation", hint="fdrl_..."
    )
    organization = TextField(
        validators.identifier,
        None,
        "Organization",
        "The organization, for federation",
        hint="organization ID",
    )
    service_account = TextField(
        validators.identifier, None, "Service account", "The service account, for federation", hint="optional"
    )
    token_file = TextField(
        validators.text,
        None,
        "Token file",
        "The file with the identity token, for federation",
        hint="path of the projected token",
    )
    token_command = TextField(
        validators.text,
        None,
        "Token command",
        "A command that prints a Google or Entra token",
        hint="optional, in place of the default credentials",
    )
    refresh_command = TextField(
        validators.text,
        None,
        "Refresh command",
        "A command that renews AWS or Google credentials; its output is shown",
    )
    export_command = TextField(
        validators.text,
        None,
        "Export command",
        "A command that prints AWS credentials as JSON; its output is hidden",
    )
    command_folder = TextField(
        validators.text,
        None,
        "Commands' folder",
        "The folder in which the credential commands run, if not the working folder",
    )
    guardrail = TextField(
        validators.matching(r"[A-Za-z0-9:/._-]+", "a guardrail's ID or ARN"),
        None,
        "Guardrail",
        "A Bedrock guardrail's ID or ARN",
        hint="optional ID or ARN",
    )
    guardrail_version = TextField(
        validators.matching(r"DRAFT|[0-9]+", "a number or DRAFT"),
        None,
        "Guardrail version",
        "The guardrail's version",
        hint="a number or DRAFT",
    )
    guardrail_trace = BoolField(validators.boolean, False, "Trace", "Asks Bedrock for the guardrail's trace")
    deployment_geo = TextField(
        validators.geo,
        None,
        "Runs in",
        "The geography in which the deployment runs, if requests cannot choose one",
        hint="optional: the deployment's geography",
    )
    hosting = TextField(
        validators.one_of("anthropic", "azure"), None, "Hosted by", "Who hosts a Foundry deployment"
    )
    model_ids = TableField(
        validators.table_of(validators.model_id),
        {},
        "Model IDs",
        "A table that maps model names or families to the model IDs that this connection uses",
    )
    headers = TableField(
        validators.table_of(validators.header_value, validators.header_name),
        {},
        "Headers",
        "A table of extra headers",
    )
    extra_body = Field[Mapping[str, Any]](
        validators.extra_body, {}, "Extra body", "A table of extra fields for the request's body"
    )
    env = TableField(
        validators.env_variables, {}, "Variables", "A table of environment variables for this connection only"
    )
    ca_file = TextField(
        validators.text,
        None,
        "CA file",
        "A file with an extra certificate authority (CA) to trust",
        synonyms="certificate tls ssl",
    )
    proxy = TextField(
        validators.url("http", "https", "socks5", "socks5h", "socks"), None, "Proxy", "A proxy's URL"
    )
    allow_http = BoolField(
        validators.boolean, False, "Plain HTTP", "Allows unencrypted HTTP to hosts other than localhost"
    )
    failover = ListField(
        validators.list_of(validators.name),
        (),
        "Failover",
        "Profiles to try in an outage",
        flag="--failover",
        synonyms="backup fallback",
    )
    retries = Field[int](
        validators.whole_number(0), 2, "Retries", "How many times a failed request is retried"
    )
    idle_timeout = Field[float](
        validators.number(0.1),
        300.0,
        "Idle timeout",
        "Seconds without data from the server before a request times out",
    )

    @property
    def applied_guardrail(self) -> Guardrail | None:
        """The Bedrock guardrail (content filter) that requests on this connection use, or None.

        It comes from the `guardrail` setting, or else from a guardrail HTTP header in the `headers` setting.
        """
        name = self.guardrail or self.headers.get(GUARDRAIL_HEADER)
        version = self.guardrail_version or self.headers.get(GUARDRAIL_VERSION_HEADER)
        return Guardrail(name, version) if name else None


class ProfileChoice(SettingsGroup):
    """Holds the `profile` setting: the name of the saved connection that a chat uses.

    If `profile` is None, the connection is set by command-line flags and environment variables instead.
    """

    profile = TextField(validators.name, None, "Profile", "A saved connection", flag="--profile")


class UiSettings(SettingsGroup):
    """The settings of the user interface."""

    theme = Field[str](
        validators.text,
        "ember",
        "Theme",
        "`ember`, `tide`, `paper`, `contrast`, `terminal` (your terminal's colors), or your own",
    )
    sidebar = BoolField(
        validators.boolean,
        True,
        "Sidebar",
        "Shows the sidebar if the terminal is at least 100 columns wide",
        synonyms="recent chats",
    )
    mouse = BoolField(
        validators.boolean,
        True,
        "Mouse",
        "`false` lets the terminal handle text selection. `/mouse` toggles this while the app is running",
    )
    kitty_keyboard = BoolField(
        validators.boolean,
        True,
        "Extended keyboard",
        "Set to `false` if text from an input method (IME) is lost, as in iTerm2. That disables Shift+Enter",
    )
    diff = BoolField(
        validators.boolean,
        True,
        "Write only changes",
        "Sends only screen changes to the terminal. Set to `false` if you see stray characters",
        synonyms="stray characters redraw",
    )
    follow = BoolField(
        validators.boolean,
        True,
        "Follow the reply",
        "Scrolls down as a reply arrives; `false` keeps the start of a long reply on screen",
        synonyms="scroll autoscroll streaming stay top",
    )
    bell = BoolField(
        validators.boolean,
        True,
        "Bell",
        "Rings the bell and shows a desktop notification when a long reply ends or a tool needs approval, "
        "if the window is not active",
        synonyms="notification sound beep alert",
    )
    auto_title = BoolField(
        validators.boolean,
        False,
        "Automatic titles",
        "After a chat's first reply, has the connection's cheapest model write a title, which is billed",
        synonyms="retitle rename name generate",
    )


class AgentSettings(SettingsGroup):
    """The settings for Managed Agents sessions."""

    budget = Field[float](
        validators.number(0.01), 5.0, "Budget", "The spending limit of a new agent session, in US dollars"
    )


class McpServer(SettingsGroup):
    """The settings of a Model Context Protocol (MCP) server, which has either a `command` or a `url`."""

    command = TextField(validators.text, None, "Command", "The program that starts a local server")
    args = ListField(
        validators.list_of(validators.text_or_scalar), (), "Arguments", "The command's arguments"
    )
    env = TableField(
        validators.table_of(validators.text_or_scalar),
        {},
        "Variables",
        "A table of environment variables for the command",
    )
    cwd = TextField(validators.text, None, "Folder", "The folder in which the command runs")
    url = TextField(
        validators.matching(
            r"https?://[^\s/@]+(/\S*)?|(https?://)?\S*\$\{.+", "an http or https URL without a password"
        ),
        None,
        "URL",
        "The URL of an HTTP server",
    )
    headers = TableField(
        validators.table_of(validators.header_value, validators.header_name),
        {},
        "Headers",
        "A table of headers to send to the server",
    )
    token_env = TextField(
        validators.env_variable_name,
        None,
        "Token",
        "The environment variable that contains the server's bearer token",
    )
    client_id = TextField(
        validators.text, None, "Client ID", "The ID of your OAuth app, if the server needs a registered one"
    )
    client_secret_env = TextField(
        validators.env_variable_name, None, "Client secret", "The environment variable with that app's secret"
    )
    callback_port = Field[int | None](
        validators.whole_number(1),
        None,
        "Callback port",
        "The port in that app's redirect address, `http://localhost:PORT/callback`",
    )
    type = TextField(validators.text, None, "Type", "`http`, or `sse` for the older transport")
    called_by = TextField(
        validators.one_of("client", "platform"), None, "Called by", "Who connects to the `url`"
    )
    allow_http = BoolField(
        validators.boolean, False, "Plain HTTP", "Allows unencrypted HTTP to hosts other than localhost"
    )


class WebTool(SettingsGroup):
    """The settings that web search and web fetch share."""

    filter = BoolField(
        validators.boolean,
        False,
        "Filter results",
        "Lets the model filter results with code in the platform's sandbox, which uses fewer tokens",
    )
    max_uses = Field[int | None](
        validators.whole_number(1), None, "Maximum uses", "The maximum number of uses in one request"
    )
    allowed_domains = ListField(
        validators.list_of(validators.domain),
        (),
        "Allowed domains",
        "The only domains that the tool can access",
    )
    blocked_domains = ListField(
        validators.list_of(validators.domain),
        (),
        "Blocked domains",
        "Domains that the tool cannot access. Cannot be combined with `allowed_domains`",
    )


class WebSearch(WebTool):
    """The settings of the web search tool."""

    city = TextField(validators.text, None, "City", "`web_search` only: the city to find local results for")
    region = TextField(validators.text, None, "State or region", "`web_search` only: its state or region")
    country = TextField(
        validators.matching(r"[A-Z]{2}", "two capital letters, such as DE"),
        None,
        "Country",
        "`web_search` only: its country code, such as `DE`",
    )
    timezone = TextField(
        validators.text, None, "Time zone", "`web_search` only: its time zone, such as `Europe/Berlin`"
    )


class WebFetch(WebTool):
    """The settings of the web fetch tool."""

    max_content_tokens = Field[int](
        validators.whole_number(1),
        50_000,
        "Maximum page size",
        "`web_fetch` only: pages are truncated to this many tokens. PDFs are not truncated",
    )


class FileTool(SettingsGroup):
    """The settings of the tool that gives the model access to local files."""

    allow_in_ask = ListField(
        validators.list_of(validators.text),
        (),
        "Allowed in ask",
        "Paths that the tool can read in `ask` even if they are ignored or seem to contain secrets, "
        "as `.gitignore` patterns",
    )


class FetchUrl(SettingsGroup):
    """The settings of the tool that downloads web pages from this machine."""

    private_hosts = ListField(
        validators.list_of(
            validators.matching(r"[\w.:\[\]-]+", "host names such as wiki.corp or localhost:8000")
        ),
        (),
        "Private hosts",
        "Hosts on this machine or a private network that may be fetched, as `host` or `host:port`",
        synonyms="allow intranet localhost",
    )


@dataclass(frozen=True)
class ToolSettings:
    """The settings of all built-in tools."""

    web_search: WebSearch = field(default_factory=WebSearch)
    web_fetch: WebFetch = field(default_factory=WebFetch)
    files: FileTool = field(default_factory=FileTool)
    fetch_url: FetchUrl = field(default_factory=FetchUrl)


CHAT_FIELDS = ChatOptions.fields()
CONNECTION_FIELDS = ConnectionFields.fields()
PROFILE_FIELDS = (*Profile.fields(), *CHAT_FIELDS)
OPTION_FIELDS = (*ProfileChoice.fields(), *CONNECTION_FIELDS, *CHAT_FIELDS)
"""The settings that a command-line flag or a saved session can set."""
