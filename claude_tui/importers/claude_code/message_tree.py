"""Turn the lines of a Claude Code session into a tree of messages, and find its current branch."""

from collections.abc import Collection, Mapping

from claude_tui.importers.chat_builder import SourceMessage, find_visible_parents


def fix_missing_parents(lines: Mapping[str, SourceMessage], ignored_keys: Collection[str]) -> None:
    """Give a new parent to each line whose parent is missing from `lines`: the line before it.

    `lines` are the lines of a Claude Code session file. Those with keys in `ignored_keys` are neither changed
    nor used as parents.
    """
    previous = None
    for key, node in lines.items():
        if key not in ignored_keys:
            if node.parent is not None and node.parent not in lines:
                node.parent = previous
            previous = key


def merge_lines(
    lines: Mapping[str, SourceMessage], reply_ids: Mapping[str, str]
) -> tuple[dict[str, SourceMessage], dict[str, str]]:
    """Combine the lines of a Claude Code session file into whole messages.

    Claude Code writes one reply as several lines. `reply_ids` maps the ID of each such line to the ID of its
    reply. Each reply becomes one message, and the reply's tool results become a second message.

    Return two dicts: `{message ID: message}` and `{line ID: message ID}`. The second dict gives the message
    that replaces each line as a parent.
    """
    blocks = ((key, block) for key in reply_ids for block in lines[key].content)
    # The reply ID and the position of each tool call, by the call's ID.
    calls = {
        block["id"]: (reply_ids[key], position)
        for position, (key, block) in enumerate(blocks)
        if block["type"] == "tool_use"
    }
    nodes: dict[str, SourceMessage] = {}
    node_key_by_line: dict[str, str] = {}
    for key, line in lines.items():
        answered_calls = [
            calls[block["tool_use_id"]] for block in line.content if block.get("tool_use_id") in calls
        ]
        if key in reply_ids:
            node_key = f"reply {reply_ids[key]}"
        elif answered_calls:
            node_key = f"results of reply {answered_calls[0][0]}"
        else:
            node_key = key
        node_key_by_line[key] = node_key
        node = nodes.setdefault(node_key, line)
        if node is not line:
            node.content += line.content
            node.usage = line.usage or node.usage  # Every line repeats the usage so far.
            node.stop_reason = line.stop_reason or node.stop_reason
            node.status = line.status
    # If a reply has tool results, the next message follows those results, whichever line it points to.
    parent_key_by_line = {}
    for key, node_key in node_key_by_line.items():
        results_key = f"results of {node_key}"
        parent_key_by_line[key] = results_key if results_key in nodes else node_key
    for node_key, node in nodes.items():
        node.parent = parent_key_by_line.get(node.parent or "")
        if node_key.startswith("results of "):
            node.parent = node_key.removeprefix("results of ")
            # Put the results in the order of their calls, and any other blocks last.
            node.content.sort(key=lambda block: calls.get(block.get("tool_use_id"), ("", float("inf")))[1])
    return nodes, parent_key_by_line


def insert_interjections(nodes: Mapping[str, SourceMessage], interjections: Collection[str]) -> None:
    """Change the parents in `nodes` so that interjections are part of the chat instead of dead ends.

    An interjection is a prompt that was typed during a reply, or a command that Claude Code ran locally.
    `interjections` holds the IDs of these messages.

    For example, suppose that A has the children X and B, and X is an interjection with no children. The order
    then becomes A, X, B.
    """
    parents = find_visible_parents(nodes)
    keys_with_children = {
        parents[key] for key, node in nodes.items() if node.is_visible and key not in interjections
    }
    inserted_after: dict[str | None, str] = {}
    for key, node in nodes.items():
        if not node.is_visible:
            continue
        parent = parents[key]
        while parent in inserted_after:
            parent = inserted_after[parent]
        node.parent = parent
        if key in interjections and key not in keys_with_children and parent != key:
            inserted_after[parent] = key


def find_current_leaf(nodes: Mapping[str, SourceMessage], summarized_keys: Collection[str]) -> str | None:
    """Return the ID of the last message on the current branch of a Claude Code chat, or None if it is empty.

    The current branch is the branch with the newest answered prompt. If several branches share that prompt,
    prefer one whose last message has its ID in `summarized_keys`.
    """
    # The file's last line does not tell which branch is current, because it may be a late tool result or a
    # copied message. `summarized_keys` holds the messages at which a summary ends.
    position = {key: index for index, key in enumerate(nodes)}
    # A moment is a timestamp and a position in the file.
    never = (0.0, -1)
    last_prompt_at: dict[str | None, tuple[float, int]] = {None: never}
    ranks: dict[str | None, tuple[tuple[float, int], bool, tuple[float, int]]] = {None: (never, False, never)}
    parents = {key: parent for key, parent in find_visible_parents(nodes).items() if nodes[key].is_visible}
    keys_with_children = set(parents.values())
    for key, parent in parents.items():
        node = nodes[key]
        answered_prompt_at, _, last_reply_at = ranks[parent]
        moment = (node.time or 0.0, position[key])
        is_prompt = node.role == "user" and any(block["type"] == "text" for block in node.content)
        last_prompt_at[key] = max(last_prompt_at[parent], moment) if is_prompt else last_prompt_at[parent]
        if node.role == "assistant":
            answered_prompt_at = last_prompt_at[key]
            last_reply_at = max(last_reply_at, moment)
        # The best ending has the latest answered prompt. Ties go to a summary, then to the latest reply.
        ranks[key] = (answered_prompt_at, key in summarized_keys, last_reply_at)
    leaves = (key for key in parents if key not in keys_with_children)
    return max(leaves, key=lambda key: (ranks[key], position[key]), default=None)
