"""Arrange a chat's current branch and its comparisons in reading order, ready to be exported."""

from dataclasses import dataclass

from claude_tui.catalog import title_of
from claude_tui.config.fields import ChatOptions
from claude_tui.export.comparison_rounds import build_rounds
from claude_tui.export.turns import ExportedTurn, Round, build_turns, format_local_time
from claude_tui.model.message import Message, MessageTree
from claude_tui.model.reply_stats import format_dollars
from claude_tui.model.session import Chat
from claude_tui.text import one_line, plural


@dataclass(frozen=True)
class Outline:
    """The content of one exported chat, which the Markdown, HTML and plain text formats all render."""

    title: str
    metadata: list[str]  # The date, the models, the total cost, and the number of messages on other branches.
    system_prompt: str  # The system prompt.
    entries: list[ExportedTurn | Round]


def build_outline(chat: Chat) -> Outline:
    """Return what an export shows of `chat`, in reading order.

    Where a message was edited or retried, only the selected version is included. In a side-by-side comparison
    of models, each prompt is grouped with all the models' replies.
    """
    session = chat.session
    tree = MessageTree(chat.messages)
    current_branch = tree.branch(tree.leaf_or_newest(session.leaf_id))
    entries: list[ExportedTurn | Round] = []
    included: list[Message] = []

    def add_branch(branch: list[Message]) -> None:
        included_ids = {message.id for message in included}
        history = _with_summarized_history(branch, tree)
        new_messages = [message for message in history if message.id not in included_ids]
        entries.extend(build_turns(new_messages, tree))
        included.extend(new_messages)

    for comparison in session.comparisons:
        shared_messages = tree.branch(comparison.base_id)
        add_branch(shared_messages)
        pane_branches = [tree.branch(pane.leaf_id)[len(shared_messages) :] for pane in comparison.panes]
        entries += build_rounds(comparison, pane_branches)
        for pane_branch in pane_branches:
            included += pane_branch
    if not session.open_comparison:
        add_branch(current_branch)
    system = session.options[ChatOptions.system]
    return Outline(
        one_line(session.title) or "Untitled", _format_metadata(chat, included), system.strip(), entries
    )


def _with_summarized_history(branch: list[Message], tree: MessageTree) -> list[Message]:
    """Return the messages in `branch`, with any older messages that were summarized put back in front.

    A long chat can restart from a summary to save tokens, but an export should still show the older messages.
    A message that was copied at the restart appears only once.
    """
    visited_ids = set()
    while branch:
        summarized_id = branch[0].details.get("summary_of")
        if summarized_id not in tree or summarized_id in visited_ids:
            break
        visited_ids.add(summarized_id)
        branch = _without_summary_request(tree.branch(summarized_id)) + branch
    original_ids = {message.id for message in branch if not message.excluded}
    return [message for message in branch if message.details.get("copy_of") not in original_ids]


def _without_summary_request(branch: list[Message]) -> list[Message]:
    """Return `branch` without its last prompt and reply, if that prompt asked for a summary of the chat.

    Otherwise return `branch` unchanged. A long chat can restart with such a summary as its first message, and
    an export should not show the summary twice.
    """
    last_prompt_index = max((index for index, message in enumerate(branch) if message.is_prompt), default=0)
    if all(message.excluded for message in branch[last_prompt_index:]):
        return branch[:last_prompt_index]
    return branch


def _format_metadata(chat: Chat, included: list[Message]) -> list[str]:
    """Return the phrases that an export shows under a chat's title.

    They give the date, the models, the cost, and the number of messages on branches that are not exported.
    `included` holds the messages that are exported.
    """
    models = dict.fromkeys(one_line(title_of(message.model), 60) for message in included if message.model)
    phrases = [format_local_time(chat.session.created_at, with_zone=True), ", ".join(models)]
    billed = [message for message in chat.messages if message.usage or message.cost_usd]
    if costs := [message.cost_usd for message in billed if message.cost_usd is not None]:
        is_exact = len(costs) == len(billed) and all(message.status == "complete" for message in billed)
        prefix = "" if is_exact else "at least "
        phrases.append(f"{prefix}{format_dollars(sum(costs))} in total")
    original_ids = {message.id for message in chat.messages if "copy_of" not in message.details}
    if omitted_ids := original_ids - {message.id for message in included}:
        phrases.append(f"{plural(len(omitted_ids), 'message')} on other branches")
    return [phrase for phrase in phrases if phrase]
