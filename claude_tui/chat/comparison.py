"""One prompt to several targets. Each pane is a branch of the same session."""

from collections.abc import Sequence

from claude_tui.chat.conversation import Conversation
from claude_tui.chat.listener import Listener
from claude_tui.chat.turn import Turn
from claude_tui.chat.workspace import Target, Workspace
from claude_tui.config import fields
from claude_tui.config.values import restricts
from claude_tui.connections import choice
from claude_tui.errors import Problem, UsageProblem
from claude_tui.json_values import Json
from claude_tui.sessions.messages import Attachment, Message
from claude_tui.text import redact

MIN_PANES, MAX_PANES = 2, 4
LAST_TARGETS = "last_comparison"
_SCRIPTED = " (scripted)"
_OWN_SETTINGS = ("thinking", "effort")


def parse_target(typed: str, workspace: Workspace) -> Json:
    """`[PROFILE/]MODEL[,thinking=...][,effort=...]` as options."""
    spec, *extras = typed.split(",")
    profile, slash, model = spec.partition("/")
    options: Json = {}
    if slash and ":" not in profile:  # an ARN's own slash names no profile
        if not workspace.demo:
            workspace.settings.profile(profile)
            options["profile"] = profile
        spec = model
    options["model"] = fields.checked("model", spec, f"In the target {typed!r}, the model")
    for extra in extras:
        key, _, value = extra.strip().partition("=")
        if key not in _OWN_SETTINGS:
            raise UsageProblem(f"In the target {typed!r}, {key!r} is not known.", "Use thinking= or effort=.")
        options[key] = fields.checked(key, value, f"In the target {typed!r}, {key}")
    return options


def parse_targets(typed_targets: Sequence[str], workspace: Workspace) -> list[Json]:
    if not MIN_PANES <= len(typed_targets) <= MAX_PANES:
        raise UsageProblem(f"A comparison takes {MIN_PANES} to {MAX_PANES} targets.")
    return [parse_target(typed, workspace) for typed in typed_targets]


def _shared_options(conversation: Conversation) -> Json:
    geo = conversation.workspace.resolve(conversation.given).options.geo
    return conversation.given | ({"geo": geo} if restricts(geo) else {})  # even from a profile that is left


def preview(conversation: Conversation, typed: str) -> Target:
    workspace = conversation.workspace
    own = parse_target(typed, workspace)
    return workspace.target(choice.overlay(workspace.settings, _shared_options(conversation), own))


def begin(
    conversation: Conversation,
    typed_targets: Sequence[str],
    base_id: str | None,
    prompt_id: str | None = None,
) -> None:
    """Compare from `base_id` on, starting with an existing prompt if one is given. Nothing is saved yet."""
    workspace, shared = conversation.workspace, _shared_options(conversation)
    panes = [
        {
            "label": typed + _SCRIPTED * workspace.demo,
            "own": own,
            "options": shared,
            "leaf_id": prompt_id or base_id,
        }
        for typed, own in zip(typed_targets, parse_targets(typed_targets, workspace), strict=True)
    ]
    conversation.settled_comparison = conversation.session.comparison
    conversation.session.comparison = {"base_id": base_id, "winner": None, "panes": panes}


def withdraw(conversation: Conversation) -> bool:
    """True if the view can go back to the chat: nothing was asked yet, or there is a winner."""
    if is_open(conversation) and not own_messages(conversation, 0):
        conversation.session.comparison = conversation.settled_comparison
    return not is_open(conversation)


async def remember_targets(conversation: Conversation) -> None:
    typed = [pane["label"].removesuffix(_SCRIPTED) for pane in panes(conversation)]
    store = conversation.workspace.store
    await store.queue(lambda: store.set_state(LAST_TARGETS, typed))


def is_open(conversation: Conversation) -> bool:
    comparison = conversation.session.comparison
    return comparison is not None and comparison.get("winner") is None


def panes(conversation: Conversation) -> list[Json]:
    found: list[Json] = (conversation.session.comparison or {}).get("panes", [])
    return found


def given_for(conversation: Conversation, pane: int) -> Json:
    session, settings, entry = (
        conversation.session,
        conversation.workspace.settings,
        panes(conversation)[pane],
    )
    shared = choice.saved_options(session, settings, entry["options"])
    own = entry.get("own")
    return choice.overlay(
        settings, shared, choice.saved_options(session, settings, own if isinstance(own, dict) else {})
    )


def target_of(conversation: Conversation, pane: int) -> Target:
    return conversation.workspace.target(given_for(conversation, pane))


def own_messages(conversation: Conversation, pane: int) -> list[Message]:
    """The pane's branch without the history that all panes share."""
    shared = conversation.tree.branch((conversation.session.comparison or {}).get("base_id"))
    return conversation.branch(pane)[len(shared) :]


async def send(conversation: Conversation, text: str, attachments: Sequence[Attachment] = ()) -> None:
    """Commit a prompt to every pane. Panes that stand at the same message share it."""
    at: dict[str | None, list[int]] = {}
    _catch_up(conversation)
    if conversation.session.comparison:
        conversation.session.comparison["winner"] = None  # a follow-up opens the question again
    if not conversation.session.options:
        conversation.session.options = dict(conversation.given)
    for pane in range(len(panes(conversation))):
        at.setdefault(conversation.leaf_id(pane), []).append(pane)
    for parent_id, sharing in at.items():
        await conversation.commit_prompt(conversation.new_prompt(text, attachments, parent_id), sharing)
    await remember_targets(conversation)


async def answer(conversation: Conversation, pane: int, listener: Listener) -> Turn | None:
    """Start the reply to the pane's last prompt. A target that cannot run gets a failed reply instead."""
    prompt = next(message for message in reversed(conversation.branch(pane)) if message.is_prompt)
    try:
        target = target_of(conversation, pane)
    except Problem as problem:
        refusal = Message(prompt.session_id, prompt.id, "assistant", [], status="failed")
        refusal.details["error"] = redact(str(problem))
        conversation.append(refusal, pane)
        listener.added(refusal)
        await conversation.save(refusal)
        return None
    panes(conversation)[pane].update(options=target.pinned, own={})
    turn = Turn(conversation, target, listener, pane)
    turn.start(prompt.id)
    return turn


def _catch_up(conversation: Conversation) -> None:
    """The winner's pane takes in the turns that were added to it as a chat."""
    if (winner := (conversation.session.comparison or {}).get("winner")) is not None:
        entry = panes(conversation)[winner]
        on_show = any(message.id == entry["leaf_id"] for message in conversation.branch())
        entry["leaf_id"] = (
            conversation.leaf_id() if on_show else conversation.tree.newest_leaf(entry["leaf_id"])
        )


def change_every_pane(conversation: Conversation, changes: Json) -> None:
    if "model" in changes:
        raise UsageProblem("This session is a comparison, and each pane keeps its model.")
    for number, entry in enumerate(panes(conversation)):
        given = choice.overlay(conversation.workspace.settings, given_for(conversation, number), changes)
        entry.update(options=given, own={})


def go_on_as_chat(conversation: Conversation) -> None:
    """With the first pane's branch and settings. It is saved with the next prompt."""
    conversation.given = given_for(conversation, 0)
    conversation.session.leaf_id = conversation.leaf_id(0)
    conversation.session.comparison = (conversation.session.comparison or {}) | {"winner": 0}


async def choose_winner(conversation: Conversation, pane: int) -> None:
    """The chat goes on with that pane's branch and settings. The others stay as siblings."""
    _catch_up(conversation)
    conversation.given = given_for(conversation, pane)
    last = conversation.branch(pane)[-1]
    await conversation.update(
        comparison=(conversation.session.comparison or {}) | {"winner": pane},
        leaf_id=last.id,
        options=conversation.given,
        model=last.model,
        profile=last.profile,
    )
