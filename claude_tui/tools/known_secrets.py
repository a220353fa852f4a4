"""The secrets within this program's reach. A tool may come across one that no request has used yet."""

from claude_tui.config.environment import variable
from claude_tui.config.fields import McpServer, Profile
from claude_tui.config.settings import Settings
from claude_tui.platforms import PLATFORMS
from claude_tui.text import secret

_OF_THE_CLOUDS = (
    *("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN", "ANTHROPIC_IDENTITY_TOKEN"),
    *("AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AZURE_CLIENT_SECRET"),
)


def remember(settings: Settings) -> None:
    """Those in variables. One from the keyring or a command is remembered as it is read."""
    names = [
        *_OF_THE_CLOUDS,
        *(name for platform in PLATFORMS.values() for name in platform.key_variables),
        *(profile[Profile.key_env] for profile in settings.profiles.values()),
    ]
    for name in filter(None, names):
        secret(variable(name) or "")
    for server in settings.mcp_servers.values():
        if isinstance(server, McpServer):
            from claude_tui.tools.mcp.launch_config import remember_tokens

            remember_tokens(server)
