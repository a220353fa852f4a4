"""What one run of the program shares: settings, the history, connections, tools and the backend."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from claude_tui.backends.backend_protocol import Ability, Backend
from claude_tui.backends.messages.backend import MessagesBackend
from claude_tui.chat.session_writer import Writers
from claude_tui.config.paths import Paths
from claude_tui.config.settings import Settings, SettingsFile
from claude_tui.connections.targets import Connections
from claude_tui.errors import UsageProblem
from claude_tui.file_utils import working_folder
from claude_tui.store.history import History
from claude_tui.tools import known_secrets
from claude_tui.tools.registry import Tools


@dataclass
class Core:
    connections: Connections
    backend: Backend
    notices: list[str] = field(default_factory=list)  # for the user, once there is somewhere to show them
    clean_up: Callable[[], None] = lambda: None
    approved_tools: dict[str, set[str]] = field(default_factory=dict)  # by session, until the program ends

    def __post_init__(self) -> None:
        self.history = self.connections.history
        self.settings_file = self.connections.settings_file
        self.paths = self.settings_file.paths
        self.folder = working_folder()
        self.writers = Writers(self.history)
        known_secrets.remember(self.settings)

    @property
    def settings(self) -> Settings:
        return self.settings_file.current

    def can(self, ability: Ability) -> bool:
        return ability not in self.backend.lacks

    def require(self, ability: Ability) -> None:
        if reason := self.backend.lacks.get(ability):
            raise UsageProblem(reason)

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


def open_core(paths: Paths, *, replace_damaged: bool = False) -> Core:
    """Blocks."""
    notices: list[str] = []

    def set_aside(kept: Path) -> None:
        notices.append(f"The history was damaged. It is kept as {kept}, and a new one was started.")

    file = SettingsFile(paths)
    history = History(paths, set_aside if replace_damaged else None)
    connections = Connections(file, history, Tools(lambda: file.current))
    return Core(connections, MessagesBackend(connections), notices)


def open_demo(paths: Paths) -> Core:
    """Blocks. It has the user's looks and keys, and a history that goes when it does."""
    from claude_tui.backends.demo.backend import DemoBackend
    from claude_tui.backends.demo.connections import DemoConnections

    file, folder = SettingsFile(paths), TemporaryDirectory(prefix="claude-tui-demo-")
    history = History(Paths.inside(Path(folder.name)))
    connections = DemoConnections(file, history, Tools(lambda: file.current))
    return Core(connections, DemoBackend(), clean_up=folder.cleanup)
