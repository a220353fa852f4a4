"""The services that all chats of one running program share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from claude_tui.backends.backend_protocol import Backend, Capability
from claude_tui.chat.responder import Responder
from claude_tui.chat.session_writer import SessionWriters
from claude_tui.config.settings import Settings
from claude_tui.connections.targets import Connections
from claude_tui.errors import UsageError
from claude_tui.file_utils import working_folder
from claude_tui.tools import known_secrets


@dataclass
class Core:
    """The application object that gives every chat access to shared services, such as the database."""

    connections: Connections
    backend: Backend
    # The argument is a `Conversation`, which cannot be imported here because its module imports this one.
    responder_for: Callable[[Any], Responder]
    # Messages for the user, held until there is somewhere to show them.
    notices: list[str] = field(default_factory=list)
    clean_up: Callable[[], None] = lambda: None
    # The tools that the user has allowed, by session ID. They are remembered until the program exits.
    approved_tools: dict[str, set[str]] = field(default_factory=dict)
    # The warnings about instruction files that have been shown, so that not every new chat repeats them.
    shown_warnings: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.history = self.connections.history
        self.settings_file = self.connections.settings_file
        self.paths = self.settings_file.paths
        self.folder = working_folder()
        self.writers = SessionWriters(self.history)
        known_secrets.register_known_secrets(self.settings)

    @property
    def settings(self) -> Settings:
        return self.settings_file.current

    def supports(self, capability: Capability) -> bool:
        """Return whether the backend (the component that produces the replies) supports `capability`."""
        return capability not in self.backend.unsupported_capabilities

    def require(self, capability: Capability) -> None:
        """Raise `UsageError` if the backend (the component that produces the replies) lacks `capability`."""
        if reason := self.backend.unsupported_capabilities.get(capability):
            raise UsageError(reason)

    def take_notices(self) -> list[str]:
        """Return the pending messages for the user, and clear them."""
        notices = self.notices.copy()
        self.notices.clear()
        return notices

    async def disconnect(self) -> None:
        await self.connections.tools.close()
        await self.connections.close()

    def close(self) -> None:
        self.history.close()
        self.clean_up()
