"""From a session's lines to its messages, and the branch on which the chat went on."""

from collections.abc import Collection, Mapping

from claude_tui.importers.chat_builder import SourceMessage, shown_parents


def close_gaps(lines: Mapping[str, SourceMessage], passed_over: Collection[str]) -> None:
    """A line may name a parent that was never written. It follows the line before it."""
    previous = None
    for key, node in lines.items():
        if key not in passed_over:
            if node.parent is not None and node.parent not in lines:
                node.parent = previous
            previous = key


def merged(
    lines: Mapping[str, SourceMessage], reply_ids: Mapping[str, str]
) -> tuple[dict[str, SourceMessage], dict[str, str]]:
    """One node for the lines of a reply and one for its results; and the node that each line leads to."""
    blocks = ((key, block) for key in reply_ids for block in lines[key].content)
    calls = {
        block["id"]: (reply_ids[key], position)
        for position, (key, block) in enumerate(blocks)
        if block["type"] == "tool_use"
    }
    nodes: dict[str, SourceMessage] = {}
    owner: dict[str, str] = {}
    for key, line in lines.items():
        answers = [calls[block["tool_use_id"]] for block in line.content if block.get("tool_use_id") in calls]
        if key in reply_ids:
            owner[key] = f"reply {reply_ids[key]}"
        else:
            owner[key] = f"results of reply {answers[0][0]}" if answers else key
        node = nodes.setdefault(owner[key], line)
        if node is not line:
            node.content += line.content
            # Every line repeats the usage so far.
            node.usage, node.stop_reason = line.usage or node.usage, line.stop_reason or node.stop_reason
            node.status = line.status
    # What follows a reply that has results follows those results, whichever line it points at.
    after = {
        key: f"results of {name}" if f"results of {name}" in nodes else name for key, name in owner.items()
    }
    for name, node in nodes.items():
        node.parent = after.get(node.parent or "")
        if name.startswith("results of "):
            node.parent = name.removeprefix("results of ")
            node.content.sort(key=lambda block: calls.get(block.get("tool_use_id"), ("", float("inf")))[1])
    return nodes, after


def splice(nodes: Mapping[str, SourceMessage], interjections: Collection[str]) -> None:
    """A prompt that no later line points at stands between its parent and what came next, not beside it."""
    parents = shown_parents(nodes)
    followed = {parents[key] for key, node in nodes.items() if node.shown and key not in interjections}
    ends: dict[str | None, str] = {}
    for key, node in nodes.items():
        if not node.shown:
            continue
        parent = parents[key]
        while parent in ends:
            parent = ends[parent]
        node.parent = parent
        if key in interjections and key not in followed and parent != key:
            ends[parent] = key


def real_leaf(nodes: Mapping[str, SourceMessage], named: Collection[str]) -> str | None:
    """The end of the branch with the latest prompt that got an answer.

    The file's last line may be a late result or a copy that hangs off the side. Between equals, the branch
    that a summary has `named` wins, and then the latest reply.
    """
    position = {key: at for at, key in enumerate(nodes)}
    never = (0.0, -1)
    asked: dict[str | None, tuple[float, int]] = {None: never}
    ranks: dict[str | None, tuple[tuple[float, int], bool, tuple[float, int]]] = {None: (never, False, never)}
    parents = {key: parent for key, parent in shown_parents(nodes).items() if nodes[key].shown}
    followed = set(parents.values())
    for key, parent in parents.items():
        node, (answered, _, replied) = nodes[key], ranks[parent]
        moment = (node.time or 0.0, position[key])
        is_typed = node.role == "user" and any(block["type"] == "text" for block in node.content)
        asked[key] = max(asked[parent], moment) if is_typed else asked[parent]
        if node.role == "assistant":
            answered, replied = asked[key], max(replied, moment)
        ranks[key] = (answered, key in named, replied)
    ends = (key for key in parents if key not in followed)
    return max(ends, key=lambda key: (ranks[key], position[key]), default=None)
