"""Registers the secrets that this program can reach, so that they are redacted from tool output.

A tool may come across a secret that no request has used yet, and that would otherwise be unknown.
"""

from claude_tui.config.environment import get_variable
from claude_tui.config.fields import McpServer, Profile
from claude_tui.config.settings import Settings
from claude_tui.platforms import PLATFORMS
from claude_tui.text import register_secret

_CLOUD_SECRET_VARIABLES = (
    *("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN", "ANTHROPIC_IDENTITY_TOKEN"),
    *("AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AZURE_CLIENT_SECRET"),
)


def register_known_secrets(settings: Settings) -> None:
    """Tell `redact` to hide the secrets that are in environment variables and MCP server settings.

    Secrets from the keyring or from a command's output are added later, by the code that reads them.
    """
    names = [
        *_CLOUD_SECRET_VARIABLES,
        *(name for platform in PLATFORMS.values() for name in platform.key_variables),
        *(profile[Profile.key_env] for profile in settings.profiles.values()),
    ]
    for name in filter(None, names):
        register_secret(get_variable(name) or "")
    for server in settings.mcp_servers.values():
        if isinstance(server, McpServer):
            from claude_tui.tools.mcp.launch_config import register_tokens

            register_tokens(server)
