"""Completions for `/` and `@` in the input box: commands, prompts, files, saved chats and MCP resources."""

import asyncio
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from claude_tui.attachments.mentions import complete_path, format_mention, is_url, url_in_mention
from claude_tui.chat import draft_attachments, mcp_prompts
from claude_tui.chat.conversation import Conversation
from claude_tui.connections.targets import Target
from claude_tui.errors import StoreError
from claude_tui.model.message import CHAT_PREFIX
from claude_tui.store import Store
from claude_tui.store.drafts import AttachmentSource
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui.actions import Action
from claude_tui.ui.widgets import completion_menu
from claude_tui.ui.widgets.completion_menu import Completion

if TYPE_CHECKING:
    from claude_tui.project.fuzzy_finder import FileFinder, Match
    from claude_tui.prompt_files.saved_prompts import SavedPrompt

_MAX_CHATS_AMONG_FILES = 3
_FILES_BEFORE_CHATS = 5
_MAX_MATCHES = 30
_POLL_SECONDS = 0.1
_MAX_LISTING_WAIT_SECONDS = 1.0  # How long Enter or Tab waits for the list of files.
_PATH_AND_LINE_RANGE = re.compile(r"(.*?)(:\d+(?:-\d*)?)?$")
_OUTSIDE_THE_PROJECT = re.compile(r"[~/\\]|\.\.?[/\\]|\.\.$|[A-Za-z]:[/\\]")


class Suggestions:
    """Finds the entries of the completion menu when the user types `/` or `@` in the input box."""

    def __init__(
        self,
        get_conversation: Callable[[], Conversation],
        get_target: Callable[[], Target | None],
        get_actions: Callable[[], list[Action]],
    ) -> None:
        self._get_conversation = get_conversation
        self._get_target = get_target
        self._get_actions = get_actions
        self._finder: FileFinder | None = None
        self._saved_prompts: dict[str, SavedPrompt] = {}
        self._chat_titles: list[tuple[str, str, float]] = []
        # True if the list of files or an MCP server was not yet ready during the last search.
        self._was_waiting = False
        self._server_tasks: dict[str, asyncio.Task[None]] = {}  # Connection attempts, by MCP server name.

    @property
    def folder(self) -> Path:
        return self._get_conversation().folder

    def close(self) -> None:
        if self._finder:
            self._finder.close()

    def can_attach_mentions(self, draft: str) -> bool:
        """Return True if typing `@name` can attach a file to `draft`, the text in the input box.

        Return False if `draft` starts with a slash command or with the `/name` of an MCP prompt.
        """
        first_word = draft[:200].partition(" ")[0]
        if any(first_word in action.slash_names for action in self._get_actions()):
            return False
        if first_word.startswith("/") and first_word[1:] in self._saved_prompts:
            return False
        if not first_word.startswith("/"):
            return True
        return not mcp_prompts.find_server(self._get_conversation(), first_word[1:])

    async def wait_for_more_completions(self) -> bool:
        """Wait briefly for the background scan of the project's files, or for an MCP server that is loading.

        Return True if the caller should look for completions again, because there may be new ones.
        """
        listing = self._finder.listing if self._finder else None
        pending: list[asyncio.Future[Any]] = [task for task in self._server_tasks.values() if not task.done()]
        if listing and not listing.done():
            pending.append(asyncio.wrap_future(listing))
        if pending:
            await asyncio.wait(pending, timeout=_POLL_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        was_waiting = self._was_waiting
        self._was_waiting = False
        return was_waiting or bool(pending)

    async def load_saved_prompts(self) -> "dict[str, SavedPrompt]":
        """Read the saved prompts for the chat's folder, and return them by name."""
        conversation = self._get_conversation()

        def read() -> "dict[str, SavedPrompt]":
            from claude_tui.prompt_files.saved_prompts import find_saved_prompts

            return find_saved_prompts(conversation.core.paths, conversation.folder)

        self._saved_prompts = await in_thread(read)
        return self._saved_prompts

    def _saved_prompt_completions(self, typed: str) -> list[Completion]:
        built_in = {name for action in self._get_actions() for name in action.slash_names}
        completions = []
        for name, prompt in self._saved_prompts.items():
            if f"/{name}".lower().startswith(typed.lower()) or f":{typed[1:]}" in name:
                command = f"/prompt {name}" if f"/{name}" in built_in else f"/{name}"
                text = f"{command} " if prompt.argument_hint else command
                # Enter on a partly typed name leaves room for the arguments.
                awaits_arguments = bool(prompt.argument_hint) and command != typed
                completions.append(
                    Completion(
                        text, text + prompt.argument_hint, prompt.description, can_continue=awaits_arguments
                    )
                )
        return completions

    def commands(self, typed: str) -> list[Completion]:
        """Return the commands, saved prompts and MCP prompts that match `typed`, which starts with `/`."""
        prompts = []
        for name, prompt in mcp_prompts.known_prompts(self._get_conversation()).items():
            if typed[1:].lower() not in name.lower():
                continue
            text = f"/{name} " if prompt.arguments else f"/{name}"
            usage = [f"/{name}"]
            for argument in prompt.arguments:
                placeholder = argument.name.upper()
                usage.append(placeholder if argument.is_required else f"[{placeholder}]")
            prompts.append(Completion(text, " ".join(usage), prompt.description))
        commands = completion_menu.command_completions(typed, self._get_actions())
        matches = [*commands, *self._saved_prompt_completions(typed), *prompts]
        matches.sort(key=lambda completion: completion.text.strip() != typed)  # An exact match comes first.
        return [*matches, *self._suggest_servers(typed, "prompts", has_matches=bool(prompts))]

    async def mentions(self, typed: str, *, is_new: bool, wait_for_listing: bool = False) -> list[Completion]:
        """Return menu entries for the files, folders and MCP resources that match `typed`, such as "@src".

        Pass `is_new=True` when the user has just typed the `@`. This starts a new background scan of the
        project's files. If `wait_for_listing` is true and there is no exact match yet, wait briefly for the
        scan to finish.
        """
        conversation = self._get_conversation()
        if is_url(url := url_in_mention(typed)):
            source = AttachmentSource("url", url, mention=f"@{url}")
            return [Completion(typed, url, "fetched from this machine", source=source, is_exact_match=True)]
        if is_new:
            with suppress(StoreError):
                self._chat_titles = await in_thread(
                    lambda: conversation.core.history.read_if_exists(Store.titles, [])
                )
        if typed.startswith(f"@{CHAT_PREFIX}"):
            chats = await in_thread(
                lambda: self._chat_completions(typed.removeprefix(f"@{CHAT_PREFIX}"), _MAX_MATCHES)
            )
            return chats or [Completion("", "No chat has that in its title.")]
        resources = mcp_prompts.known_resources(conversation)
        names = {name: resource.name for name, resource in resources.items()}
        # A server may become ready during the waits below, after `resources` was read.
        is_starting = any(not task.done() for task in self._server_tasks.values())
        finder = await in_thread(lambda: self._get_finder(conversation.folder, is_new=is_new))
        is_listing = bool(finder.listing and not finder.listing.done())
        self._was_waiting = is_listing or is_starting
        completions = await in_thread(lambda: _find_mentions(conversation, finder, names, typed))
        has_exact_match = bool(completions) and completions[0].is_exact_match
        if wait_for_listing and not has_exact_match and is_listing and finder.listing:
            with suppress(TimeoutError):
                await asyncio.wait_for(
                    asyncio.shield(asyncio.wrap_future(finder.listing)), _MAX_LISTING_WAIT_SECONDS
                )
            completions = await in_thread(lambda: _find_mentions(conversation, finder, names, typed))
        if len(typed) > len("@ab"):
            chats = await in_thread(lambda: self._chat_completions(typed[1:], _MAX_CHATS_AMONG_FILES))
            completions[_FILES_BEFORE_CHATS:_FILES_BEFORE_CHATS] = chats
        if self._chat_titles and CHAT_PREFIX.startswith(typed[1:]):
            entry = Completion(
                f"@{CHAT_PREFIX}", CHAT_PREFIX, "Attach one of your saved chats", can_continue=True
            )
            completions.insert(_FILES_BEFORE_CHATS, entry)
        has_resources = any(entry.source and entry.source.kind == "resource" for entry in completions)
        completions += self._suggest_servers(typed, "resources", has_matches=has_resources)
        if finder.error:
            note = f"This chat's folder cannot be read: {finder.error}. Use /folder to change it."
        elif not completions:
            note = "Looking…" if is_listing else "No file matches."
        elif finder.is_truncated:
            note = "The project is too large to list fully. Type the path of an unlisted file."
        else:
            return completions
        return [*completions, Completion("", note)]

    def _chat_completions(self, typed: str, limit: int) -> list[Completion]:
        """Return entries for the saved chats whose ID is `typed`, or whose title has all its words."""
        words = re.findall(r"[^\W_]+", typed.casefold())
        current_id = self._get_conversation().session.id
        matches = (
            (session_id, title, updated_at)
            for session_id, title, updated_at in self._chat_titles
            if session_id != current_id
            and (session_id == typed or all(word in title.casefold() for word in words))
        )
        return [
            Completion(
                f"@{CHAT_PREFIX}{session_id}",
                one_line(title, 60),
                f"Chat, {datetime.fromtimestamp(updated_at):%d %b %Y}",
                source=AttachmentSource(
                    "chat", CHAT_PREFIX + session_id, mention=f"@{CHAT_PREFIX}{session_id}"
                ),
                is_exact_match=session_id == typed,
            )
            for session_id, title, updated_at in islice(matches, limit)
        ]

    def _get_finder(self, folder: Path, *, is_new: bool) -> "FileFinder":
        """Return the `FileFinder` that searches `folder` for file names.

        Start a scan of the folder if none has been started, or if `is_new` is true. This does blocking I/O,
        so call it off the event loop.
        """
        from claude_tui.project.fuzzy_finder import FileFinder

        if self._finder is None or self._finder.root != folder:
            self.close()
            self._finder = FileFinder(folder)
        if is_new or not self._finder.listing:
            self._finder.refresh()
        return self._finder

    def _suggest_servers(self, typed: str, kind: str, *, has_matches: bool) -> list[Completion]:
        """Return completion menu entries that show the name or the status of an MCP server.

        Typing "@do" offers the name "@docs:" if that server is not ready yet. Typing "@docs:" shows a status
        such as "Starting docs…", but only if `has_matches` is false. `kind` is the word to use in the
        entries: "prompts" or "resources".

        This also starts the servers that are enabled in the chat or named in `typed`.
        """
        conversation = self._get_conversation()
        trigger, query = typed[0], typed[1:]
        status_entries = []
        for tool in mcp_prompts.relevant_servers(conversation, self._get_target(), query):
            needs_connecting = tool.status().state in ("not started", "stopped", "remote")
            if needs_connecting and tool.name not in self._server_tasks:
                self._server_tasks[tool.name] = asyncio.create_task(mcp_prompts.load_offerings(tool))
            status = tool.status()
            if tool.name in self._server_tasks and not self._server_tasks[tool.name].done():
                self._was_waiting = True
            if query.startswith(f"{tool.name}:") and not has_matches:
                text_by_state = {
                    "ready": f"{tool.name} has no matching {kind}.",
                    "failed": status.last_error,
                    "invalid": status.last_error,
                }
                text = text_by_state.get(status.state) or f"Starting {tool.name}…"
                status_entries.append(Completion("", one_line(text)))
        not_ready = [
            name
            for name, tool in mcp_prompts.callable_servers(conversation).items()
            if tool.status().state != "ready"
        ]
        name_entries = []
        for name in not_ready:
            if query and name.startswith(query):
                text = f"{trigger}{name}:"
                name_entries.append(
                    Completion(text, text, f"The {kind} of this MCP server", can_continue=True)
                )
        return [*name_entries, *status_entries]


def _find_mentions(
    conversation: Conversation, finder: "FileFinder", resources: dict[str, str], typed: str
) -> list[Completion]:
    """Return the files, folders and MCP resources that match the typed `@` mention, best first.

    If `typed` is the exact name of an item, that item comes first, even if a file such as `.gitignore`
    excludes it. This reads the file system, so call it off the event loop.
    """
    from claude_tui.attachments import typed_paths
    from claude_tui.project.fuzzy_finder import Match, best_matches

    folder = conversation.folder
    completions = []
    if exact := draft_attachments.resolve_mention(conversation, typed):
        named_path = typed_paths.parse_path(exact.name, folder) if exact.kind == "path" else None
        is_glob = bool(named_path and named_path.glob)
        if named_path and named_path.is_folder_or_glob and not is_glob:
            completions.append(_make_path_completion(Match(exact.name.rstrip("/") + "/"), "", folder))
        else:
            detail = "every text file that matches" if is_glob else resources.get(exact.name, "")
            letters = tuple(range(len(exact.name)))
            completions.append(
                Completion(typed, exact.name, detail, letters, exact, is_exact_match=not is_glob)
            )
    unquoted = typed[1:].replace('"', "").replace("\\ ", " ")
    query, line_range = _PATH_AND_LINE_RANGE.findall(unquoted)[0]
    is_outside_project = bool(_OUTSIDE_THE_PROJECT.match(query))
    matches = [] if is_outside_project else finder.find(query, _MAX_MATCHES)
    if "/" in query or is_outside_project:
        folder_entries = [Match(path) for path in complete_path(query, folder, _MAX_MATCHES)]
        matches = [*matches, *folder_entries]
    resource_completions = [
        Completion(
            format_mention(match.path),
            match.path,
            resources[match.path],
            match.positions,
            AttachmentSource("resource", match.path, mention=format_mention(match.path)),
        )
        for match in best_matches(typed[1:], resources, _MAX_MATCHES)
    ]
    path_completions = [_make_path_completion(match, line_range, folder) for match in matches]
    # Labels that contain the query come before those that only match fuzzily.
    completions += sorted(
        [*path_completions, *resource_completions],
        key=lambda completion: query.lower() not in completion.label.lower(),
    )
    by_label: dict[str, Completion] = {}
    for completion in completions:
        by_label.setdefault(completion.label, completion)
    return list(by_label.values())


def _make_path_completion(match: "Match", line_range: str, folder: Path) -> Completion:
    """Return the completion menu's entry for the file or folder in `match`.

    `line_range`, such as ":10-20", is appended to a file's path. It is ignored for a folder.
    """
    is_folder = match.path.endswith("/")
    suffix = "" if is_folder else line_range
    name = match.path + suffix
    mention = format_mention(match.path) + suffix
    source = AttachmentSource("path", name, str(folder), mention)
    # A folder's closing quote is left off, so that the user can continue typing the path.
    text = mention.removesuffix('"') if is_folder else mention
    return Completion(text, name, "", match.positions, source, can_continue=is_folder)
