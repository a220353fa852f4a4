"""What one run of the program shares: settings, the history, connections, tools and the backend."""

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
    connections: Connections
    backend: Backend
    responder_for: Callable[
        [Any], Responder
    ]  # It takes a `Conversation`, which is defined above this module.
    notices: list[str] = field(default_factory=list)  # for the user, once there is somewhere to show them
    clean_up: Callable[[], None] = lambda: None
    approved_tools: dict[str, set[str]] = field(default_factory=dict)  # by session, until the program ends

    def __post_init__(self) -> None:
        self.history = self.connections.history
        self.settings_file = self.connections.settings_file
        self.paths = self.settings_file.paths
        self.folder = working_folder()
        self.writers = SessionWriters(self.history)
        known_secrets.remember(self.settings)

    @property
    def settings(self) -> Settings:
        return self.settings_file.current

    def can(self, ability: Capability) -> bool:
        return ability not in self.backend.lacks

    def require(self, ability: Capability) -> None:
        if reason := self.backend.lacks.get(ability):
            raise UsageError(reason)

    def take_notices(self) -> list[str]:
        taken = self.notices.copy()
        self.notices.clear()
        return taken

    async def disconnect(self) -> None:
        await self.connections.tools.close()
        await self.connections.close()

    def close(self) -> None:
        self.history.close()
        self.clean_up()
