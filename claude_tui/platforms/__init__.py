"""The platforms that serve Claude, such as the Claude API and Amazon Bedrock, each in its own module.

To add a platform, subclass `Platform` and list it here and in `fields.PLATFORM_NAMES`.
"""

from claude_tui.config.environment import is_enabled
from claude_tui.platforms.anthropic import Anthropic
from claude_tui.platforms.aws import ClaudeOnAws
from claude_tui.platforms.base import Platform
from claude_tui.platforms.bedrock import Bedrock
from claude_tui.platforms.bedrock_mantle import BedrockMantle
from claude_tui.platforms.foundry import Foundry
from claude_tui.platforms.google_cloud import GoogleCloud
from claude_tui.platforms.vertex import Vertex

PLATFORMS: dict[str, Platform] = {
    platform.name: platform
    for platform in (
        Anthropic(),
        ClaudeOnAws(),
        Bedrock(),
        BedrockMantle(),
        Vertex(),
        Foundry(),
        GoogleCloud(),
    )
}
DEFAULT = PLATFORMS["anthropic"]


def detect() -> Platform | None:
    """Return the platform that the environment variables are set up for, or None.

    Claude Code's variables that select a platform, such as CLAUDE_CODE_USE_BEDROCK, take precedence.
    """
    return find_enabled_platform() or next(filter(Platform.looks_configured, PLATFORMS.values()), None)


def find_enabled_platform() -> Platform | None:
    """Return the platform that one of Claude Code's CLAUDE_CODE_USE_* variables selects, or None."""
    # Claude Code prefers Bedrock and Foundry to Claude Platform on AWS when several are on.
    enabled = [platform for platform in PLATFORMS.values() if is_enabled(platform.enable_variable or "")]
    return min(enabled, key=lambda platform: isinstance(platform, ClaudeOnAws), default=None)
