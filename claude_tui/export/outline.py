"""A chat as a document: the branch on show, and its comparisons."""

from dataclasses import dataclass

from claude_tui.catalog import title_of
from claude_tui.config.fields import ChatOptions
from claude_tui.export.comparison_rounds import rounds
from claude_tui.export.turns import ExportedTurn, Round, local_time, speeches
from claude_tui.model.message import Message, MessageTree
from claude_tui.model.reply_stats import dollars
from claude_tui.model.session import Chat
from claude_tui.text import one_line, plural


@dataclass(frozen=True)
class Outline:
    title: str
    facts: list[str]
    system: str
    entries: list[ExportedTurn | Round]


def outline(chat: Chat) -> Outline:
    session, tree = chat.session, MessageTree(chat.messages)
    branch = tree.branch(tree.leaf_or_newest(session.leaf_id))
    entries: list[ExportedTurn | Round] = []
    shown: list[Message] = []

    def tell(messages: list[Message]) -> None:
        seen = {message.id for message in shown}
        untold = [message for message in _from_the_start(messages, tree) if message.id not in seen]
        entries.extend(speeches(untold, tree))
        shown.extend(untold)

    for comparison in session.comparisons:
        tell(shared := tree.branch(comparison.base_id))
        panes = [tree.branch(pane.leaf_id)[len(shared) :] for pane in comparison.panes]
        entries += rounds(comparison, panes)
        shown += (message for pane in panes for message in pane)
    if not session.open_comparison:
        tell(branch)
    system = session.options[ChatOptions.system]
    return Outline(one_line(session.title) or "Untitled", _facts(chat, shown), system.strip(), entries)


def _from_the_start(branch: list[Message], tree: MessageTree) -> list[Message]:
    """A compacted chat goes on in a new branch. The turns that it summarises still belong to the story."""
    followed = set()
    while branch and (source := branch[0].details.get("summary_of")) in tree and source not in followed:
        followed.add(source)
        branch = _without_the_order_to_summarise(tree.branch(source)) + branch
    told = {message.id for message in branch if not message.excluded}
    return [message for message in branch if message.details.get("copy_of") not in told]


def _without_the_order_to_summarise(branch: list[Message]) -> list[Message]:
    """And its replies, since the summary opens the next branch."""
    order = max((at for at, message in enumerate(branch) if message.is_prompt), default=0)
    return branch[:order] if all(message.excluded for message in branch[order:]) else branch


def _facts(chat: Chat, shown: list[Message]) -> list[str]:
    models = dict.fromkeys(one_line(title_of(message.model), 60) for message in shown if message.model)
    facts = [local_time(chat.session.created_at, zone=True), ", ".join(models)]
    billed = [message for message in chat.messages if message.usage or message.cost_usd]
    if costs := [message.cost_usd for message in billed if message.cost_usd is not None]:
        exact = len(costs) == len(billed) and all(message.status == "complete" for message in billed)
        facts.append(f"{'' if exact else 'at least '}{dollars(sum(costs))} in all")
    if elsewhere := len(
        {each.id for each in chat.messages if "copy_of" not in each.details} - {each.id for each in shown}
    ):
        facts.append(f"{plural(elsewhere, 'message')} on other branches")
    return [fact for fact in facts if fact]
