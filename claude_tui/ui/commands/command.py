"""The `Command` type, and the `Context` that is passed to the function that handles a command."""

from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeAlias, TypeVar, cast

from textual.app import App

from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.chat.open_chats import OpenChats
from claude_tui.errors import UsageError
from claude_tui.model.message import Message
from claude_tui.ui.actions import Action, Scope
from claude_tui.ui.screens.chat_screen import ChatScreen
from claude_tui.ui.screens.conversation_screen import ConversationScreen
from claude_tui.ui.screens.navigation import Navigation
from claude_tui.ui.screens.window_state import WindowState

if TYPE_CHECKING:
    from claude_tui.ui.screens.compare_screen import CompareScreen

S = TypeVar("S", bound=ConversationScreen)
S_co = TypeVar("S_co", bound=ConversationScreen, covariant=True)


class Context(NamedTuple, Generic[S_co]):
    """The argument of every command handler. It gives access to the app, the screen and the chat."""

    navigation: Navigation
    screen: S_co
    argument: str = ""  # The text that followed the slash command.
    acts_on_cursor: bool = False  # True if the transcript has the focus or was clicked.
    had_notices: bool = False  # True if notices were on screen. Starting most commands clears them.

    @property
    def app(self) -> App[None]:
        return self.navigation.app

    @property
    def window(self) -> WindowState:
        return self.navigation.window

    @property
    def chats(self) -> OpenChats:
        return self.window.chats

    @property
    def conversation(self) -> Conversation:
        return self.screen.conversation

    @property
    def core(self) -> Core:
        return self.conversation.core

    def get_selected_message(self) -> Message:
        """Return the message that the command should act on.

        If the list of messages has the focus or was clicked, this is the message under the cursor. Otherwise
        it is the last message. Raise `UsageError` if the chat is empty.
        """
        transcript = self.screen.transcript
        view = transcript.cursor.view if self.acts_on_cursor else None
        if not view:
            view = next(reversed(transcript.viewport.views), None)
        if view is None:
            raise UsageError("This chat has no messages yet.")
        return view.message


AnyContext = Context[ConversationScreen]
ChatContext = Context[ChatScreen]
ComparisonContext: TypeAlias = "Context[CompareScreen]"
HandlerResult = Coroutine[Any, Any, object] | None
"""The result of a handler: a coroutine to run in the background, or None if the handler has finished.

Handlers that finish at once keep the repeats of a held-down key in order.
"""


@dataclass(frozen=True)
class Command(Action):
    """An action that the user can trigger, together with the function that handles it."""

    run: Callable[[AnyContext], HandlerResult] = field(kw_only=True)


def chat_only(handler: Callable[[ChatContext], HandlerResult]) -> Callable[[AnyContext], HandlerResult]:
    """Wrap a handler so that it raises `UsageError` on any screen except the chat screen."""
    return _restrict_to_screen(
        "chat",
        handler,
        "This command does not work in a comparison.",
        "Use /winner to continue the chat with one model.",
    )


def comparison_only(
    handler: Callable[[ComparisonContext], HandlerResult],
) -> Callable[[AnyContext], HandlerResult]:
    """Wrap a handler so that it raises `UsageError` on any screen except the comparison screen."""
    return _restrict_to_screen(
        "compare", handler, "This command works only in a comparison.", "Use /compare to start one."
    )


def _restrict_to_screen(
    scope: Scope, handler: Callable[[Context[S]], HandlerResult], error_message: str, hint: str
) -> Callable[[AnyContext], HandlerResult]:
    def run(context: AnyContext) -> HandlerResult:
        if context.screen.scope != scope:
            raise UsageError(error_message, hint)
        return handler(cast(Context[S], context))

    return run


class LazyHandlers:
    """A proxy for a module of command handlers. The module is imported when a handler is first called."""

    def __init__(self, module: str) -> None:
        self._module = f"claude_tui.ui.commands.{module}"

    def __getattr__(self, name: str) -> Callable[[AnyContext], HandlerResult]:
        def run(context: AnyContext) -> HandlerResult:
            work: HandlerResult = getattr(import_module(self._module), name)(context)
            return work

        return run
