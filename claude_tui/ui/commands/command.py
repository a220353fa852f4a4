"""An action with its handler, and what the handler is given."""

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
    navigation: Navigation
    screen: S_co
    argument: str = ""  # what followed the slash command
    at_the_cursor: bool = False  # the transcript has the focus, or was clicked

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

    def chosen_message(self) -> Message:
        """The one under the cursor if the transcript is in use, else the last."""
        transcript = self.screen.transcript
        view = (transcript.cursor.view if self.at_the_cursor else None) or next(
            reversed(transcript.viewport.views), None
        )
        if view is None:
            raise UsageError("There is no message yet.")
        return view.message


AnyContext = Context[ConversationScreen]
ChatContext = Context[ChatScreen]
ComparisonContext: TypeAlias = "Context[CompareScreen]"
Work = Coroutine[Any, Any, object] | None
"""A handler that returns nothing has acted at once, so that held keys keep their order."""


@dataclass(frozen=True)
class Command(Action):
    run: Callable[[AnyContext], Work] = field(kw_only=True)


def in_chat(handler: Callable[[ChatContext], Work]) -> Callable[[AnyContext], Work]:
    return _only_on("chat", handler, "That is for a chat.", "Choose a winner to go on as one.")


def in_comparison(handler: Callable[[ComparisonContext], Work]) -> Callable[[AnyContext], Work]:
    return _only_on("compare", handler, "That is for a comparison.", "/compare starts one.")


def _only_on(
    scope: Scope, handler: Callable[[Context[S]], Work], refusal: str, hint: str
) -> Callable[[AnyContext], Work]:
    def run(context: AnyContext) -> Work:
        if context.screen.scope != scope:
            raise UsageError(refusal, hint)
        return handler(cast(Context[S], context))

    return run


class LazyHandlers:
    """Stands for a module of handlers, and imports it only when one of them is called."""

    def __init__(self, module: str) -> None:
        self._module = f"claude_tui.ui.commands.{module}"

    def __getattr__(self, name: str) -> Callable[[AnyContext], Work]:
        def run(context: AnyContext) -> Work:
            work: Work = getattr(import_module(self._module), name)(context)
            return work

        return run
