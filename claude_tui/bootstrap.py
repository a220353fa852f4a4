"""Build the `Core` (the services that all chats share), for real use or for the demo."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from claude_tui.backends.backend_protocol import Backend, BlobReader, Capability, Job
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.chat.model_responder import ModelResponder
from claude_tui.chat.responder import Responder
from claude_tui.config.paths import Paths
from claude_tui.config.settings import SettingsFile
from claude_tui.connections.targets import Connections, Target
from claude_tui.model.message import Message
from claude_tui.store.history import History
from claude_tui.tools.registry import ToolRegistry


def open_core(paths: Paths, *, replace_damaged: bool = False) -> Core:
    """Read the settings and return the `Core`, which holds the services that all chats share.

    If `replace_damaged` is true, a damaged database is moved aside and a new one is started. This reads
    files, so call it off the event loop.
    """
    notices: list[str] = []

    def report_damage(moved_to: Path) -> None:
        notices.append(
            f"The chat history database was damaged. It was moved to {moved_to}, and a new one was created."
        )

    file = SettingsFile(paths)
    history = History(paths, report_damage if replace_damaged else None)
    connections = Connections(file, history, ToolRegistry(lambda: file.current, paths.mcp_sign_ins))
    return Core(connections, _LazyMessagesBackend(connections), _responder_for, notices)


def open_demo(paths: Paths) -> Core:
    """Return a `Core` for the demo mode, in which the replies are scripted.

    The demo uses the user's own theme and key bindings. Its chats are saved in a temporary database. This
    function reads files, so call it off the event loop.
    """
    from claude_tui.demo.demo_backend import DemoBackend
    from claude_tui.demo.demo_connections import DemoConnections

    file = SettingsFile(paths)
    folder = TemporaryDirectory(prefix="claude-tui-demo-")
    history = History(Paths.in_folder(Path(folder.name)))
    connections = DemoConnections(file, history, ToolRegistry(lambda: file.current))
    return Core(connections, DemoBackend(history), _responder_for, clean_up=folder.cleanup)


def _responder_for(conversation: Conversation) -> Responder:
    if conversation.session.agent is None:
        return ModelResponder(conversation)
    from claude_tui.agents.agent_responder import AgentResponder

    return AgentResponder(conversation)


class _LazyMessagesBackend:
    """A backend that imports the real Messages API backend only when the first request is made.

    The app starts faster this way, because drawing the first screen does not need that code.
    """

    unsupported_capabilities: Mapping[Capability, str] = {}
    disclaimer = None

    def __init__(self, connections: Connections) -> None:
        self._connections = connections

    @cached_property
    def _backend(self) -> Backend:
        from claude_tui.backends.messages.backend import MessagesBackend

        return MessagesBackend(self._connections)

    async def generate(self, job: Job) -> None:
        await self._backend.generate(job)

    async def count_tokens(self, target: Target, branch: Sequence[Message], blobs: BlobReader) -> int:
        return await self._backend.count_tokens(target, branch, blobs)
