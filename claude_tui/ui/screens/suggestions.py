"""What `/` and `@` offer: commands, the project's files, and the prompts and resources of MCP servers."""

import asyncio
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from claude_tui.attachments.mentions import complete_path, mention_of
from claude_tui.chat import draft_attachments, mcp_prompts
from claude_tui.chat.conversation import Conversation
from claude_tui.connections.targets import Target
from claude_tui.store.drafts import AttachmentSource
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui.actions import Action
from claude_tui.ui.widgets import completion_menu
from claude_tui.ui.widgets.completion_menu import Completion

if TYPE_CHECKING:
    from claude_tui.project.fuzzy_finder import FileFinder, Match

_OFFERED = 30
_MOMENT_SECONDS = 0.1
_LONGEST_WAIT_OF_ENTER = 1.0
_LINES = re.compile(r"(.*?)(:\d+(?:-\d*)?)?$")
_OUTSIDE_THE_PROJECT = re.compile(r"[~/\\]|\.\.?[/\\]|\.\.$|[A-Za-z]:[/\\]")


class Suggestions:
    def __init__(
        self,
        conversation: Callable[[], Conversation],
        target: Callable[[], Target | None],
        actions: Callable[[], list[Action]],
    ) -> None:
        self._conversation, self._target, self._actions = conversation, target, actions
        self._finder: FileFinder | None = None
        self._was_waiting = False  # for the list of files or for a server, when it last looked
        self._reaching: dict[str, asyncio.Task[None]] = {}

    @property
    def folder(self) -> Path:
        return self._conversation().folder

    def close(self) -> None:
        if self._finder:
            self._finder.close()

    def takes_mentions(self, draft: str) -> bool:
        first = draft[:200].partition(" ")[0]
        is_ours = any(action.slash == first for action in self._actions())
        return not is_ours and not (
            first[:1] == "/" and mcp_prompts.server_named_in(self._conversation(), first[1:])
        )

    async def has_learnt_more(self) -> bool:
        listing = self._finder and self._finder.listing
        under_way: list[asyncio.Future[Any]] = [task for task in self._reaching.values() if not task.done()]
        under_way += [asyncio.wrap_future(listing)] if listing and not listing.done() else []
        if under_way:
            await asyncio.wait(under_way, timeout=_MOMENT_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        was_waiting, self._was_waiting = self._was_waiting, False
        return was_waiting or bool(under_way)

    def commands(self, typed: str) -> list[Completion]:
        conversation = self._conversation()
        prompts = [
            Completion(
                f"/{name}" + (" " if prompt.arguments else ""),
                " ".join(
                    [
                        f"/{name}",
                        *(
                            a.name.upper() if a.is_required else f"[{a.name.upper()}]"
                            for a in prompt.arguments
                        ),
                    ]
                ),
                prompt.description,
            )
            for name, prompt in mcp_prompts.known_prompts(conversation).items()
            if typed[1:].lower() in name.lower()
        ]
        prompts.sort(key=lambda each: each.text.strip() != typed)
        found = [*completion_menu.commands(typed, self._actions()), *prompts]
        return [*found, *self._servers(typed, "prompts", has_any=bool(prompts))]

    async def mentions(self, typed: str, *, is_new: bool, patiently: bool = False) -> list[Completion]:
        """A new mention has the files listed again. With `patiently`, that is given a moment."""
        conversation, resources = self._conversation(), mcp_prompts.known_resources(self._conversation())
        names = {name: resource.name for name, resource in resources.items()}
        # A server may become ready during the waits below, after `resources` was read.
        is_starting = any(not task.done() for task in self._reaching.values())
        finder = await in_thread(lambda: self._finder_for(conversation.folder, is_new=is_new))
        is_listing = bool(finder.listing and not finder.listing.done())
        self._was_waiting = is_listing or is_starting
        found = await in_thread(lambda: _find(conversation, finder, names, typed))
        if patiently and not (found and found[0].is_whole) and is_listing and finder.listing:
            with suppress(TimeoutError):
                await asyncio.wait_for(
                    asyncio.shield(asyncio.wrap_future(finder.listing)), _LONGEST_WAIT_OF_ENTER
                )
            found = await in_thread(lambda: _find(conversation, finder, names, typed))
        found += self._servers(
            typed, "resources", has_any=any(e.source and e.source.kind == "resource" for e in found)
        )
        if finder.problem:
            found.append(
                Completion(
                    "", f"This chat's folder cannot be read: {finder.problem}. /folder chooses another."
                )
            )
        elif not found:
            found.append(Completion("", "Looking…" if is_listing else "No file matches."))
        elif finder.is_cut:
            found.append(
                Completion("", "The project is too large to list whole. Type the path of a deeper file.")
            )
        return found

    def _finder_for(self, folder: Path, *, is_new: bool) -> "FileFinder":
        """Blocks."""
        from claude_tui.project.fuzzy_finder import FileFinder

        if self._finder is None or self._finder.root != folder:
            self.close()
            self._finder = FileFinder(folder)
        if is_new or not self._finder.listing:
            self._finder.refresh()
        return self._finder

    def _servers(self, typed: str, what: str, *, has_any: bool) -> list[Completion]:
        """It starts those that are wanted. The others are offered by name."""
        conversation, sign, words = self._conversation(), typed[0], typed[1:]
        rows = []
        for tool in mcp_prompts.wanted(conversation, self._target(), words):
            if (
                tool.status().state in ("not started", "stopped", "remote")
                and tool.name not in self._reaching
            ):
                self._reaching[tool.name] = asyncio.create_task(mcp_prompts.reach(tool))
            status = tool.status()
            self._was_waiting |= tool.name in self._reaching and not self._reaching[tool.name].done()
            if words.startswith(f"{tool.name}:") and not has_any:
                said = {
                    "ready": f"{tool.name} has no such {what}.",
                    "failed": status.last_error,
                    "invalid": status.last_error,
                }
                rows.append(Completion("", one_line(said.get(status.state) or f"Starting {tool.name}…")))
        unreached = [
            name for name, tool in mcp_prompts.servers(conversation).items() if tool.status().state != "ready"
        ]
        by_name = [
            Completion(f"{sign}{name}:", f"{sign}{name}:", f"The {what} of this MCP server", is_open=True)
            for name in unreached
            if words and name.startswith(words)
        ]
        return [*by_name, *rows]


def _find(
    conversation: Conversation, finder: "FileFinder", resources: dict[str, str], typed: str
) -> list[Completion]:
    """Blocks. What the word names as it stands comes first, even if the project ignores it."""
    from claude_tui.attachments import typed_paths
    from claude_tui.project.fuzzy_finder import Match, best

    folder, found = conversation.folder, []
    if exact := draft_attachments.named_by(conversation, typed):
        what = typed_paths.named(exact.name, folder) if exact.kind == "path" else None
        if what and what.is_many and not what.glob:
            found.append(_path(Match(exact.name.rstrip("/") + "/"), "", folder))
        else:
            detail = "every text file that matches" if what and what.glob else resources.get(exact.name, "")
            letters = tuple(range(len(exact.name)))
            found.append(
                Completion(typed, exact.name, detail, letters, exact, is_whole=not (what and what.glob))
            )
    query, lines = _LINES.findall(typed[1:].replace('"', "").replace("\\ ", " "))[0]
    matches = [] if _OUTSIDE_THE_PROJECT.match(query) else finder.find(query, _OFFERED)
    if "/" in query or _OUTSIDE_THE_PROJECT.match(query):
        listed = [Match(path) for path in complete_path(query, folder, _OFFERED)]
        matches = [*listed, *matches] if query.endswith("/") and not matches else [*matches, *listed]
    of_servers = [
        Completion(
            mention_of(each.path),
            each.path,
            resources[each.path],
            each.letters,
            AttachmentSource("resource", each.path, mention=mention_of(each.path)),
        )
        for each in best(typed[1:], resources, _OFFERED)
    ]
    paths = [_path(match, lines, folder) for match in matches]
    found += sorted([*paths, *of_servers], key=lambda each: query.lower() not in each.label.lower())
    unique: dict[str, Completion] = {}
    for each in found:
        unique.setdefault(each.label, each)
    return list(unique.values())


def _path(match: "Match", lines: str, folder: Path) -> Completion:
    is_a_folder = match.path.endswith("/")
    name = match.path + ("" if is_a_folder else lines)
    mention = mention_of(match.path) + ("" if is_a_folder else lines)
    source = AttachmentSource("path", name, str(folder), mention)
    text = mention.removesuffix('"') if is_a_folder else mention
    return Completion(text, name, "", match.letters, source, is_open=is_a_folder)
