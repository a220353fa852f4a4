"""Changing a chat's settings, and lifting its restrictions."""

from collections.abc import Awaitable, Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.events import OptionsChanged
from claude_tui.config.fields import CHAT, ChatOptions
from claude_tui.config.layers import Layer
from claude_tui.connections import model_discovery
from claude_tui.connections.option_changes import OptionChange, changed, holding_on, in_force
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import UsageError
from claude_tui.model.restrictions import GLOBAL, UNRESTRICTED, RestrictionLift, Restrictions, lies_within
from claude_tui.model.session import Thread
from claude_tui.platforms.restriction_gate import RestrictionError
from claude_tui.threads import in_thread

Confirm = Callable[[str], Awaitable[bool]]
"""Puts a question about lifting a restriction to the user."""


class ProposedChange(NamedTuple):
    """A change that could be sent with, and what it would take."""

    change: OptionChange
    selection: ChatSettings
    target: Target
    lifts: Restrictions  # what the user must first give up

    @property
    def question(self) -> str | None:
        if self.lifts == UNRESTRICTED:
            return None
        kept = self.target.restrictions
        under = [f"in {kept.geo}" if kept.geo else "in any geography"] if self.lifts.geo else []
        if self.lifts.guardrail:
            under.append(f"under the guardrail {kept.guardrail}" if kept.guardrail else "with no guardrail")
        return (
            f"{_restricted(self.lifts)} If you lift that, all that the chat holds goes to "
            f"{self.target.place} with the next prompt, to run {' and '.join(under)}."
        )

    @property
    def notices(self) -> list[str]:
        return [*self.target.notices, *geo_notices(self.change, self.target)]


def geo_notices(change: OptionChange, target: Target) -> list[str]:
    asked, kept = change.options[ChatOptions.geo], target.restrictions.geo
    if asked == GLOBAL and kept and not change.lift.geo:
        return [f"This chat stays kept to {kept}: {change.options.origin(ChatOptions.geo)} cannot lift that."]
    return []


def propose(
    connections: Connections, selection: ChatSettings, options: Layer, geo: str | None = None
) -> ProposedChange:
    """Blocks. `geo` is a geography that the user has typed. It lifts no more than it must, or raises."""
    held = holding_on(connections, selection)
    refusal: UsageError | None = None
    for lift in _lifts_to_try(held.restrictions, options, geo):
        change = OptionChange(options, replace(lift, only=held.restrictions))
        after = changed(connections, held, change)
        try:
            target = connections.target(after)
        except UsageError as error:
            if refusal is None and not isinstance(error, RestrictionError):
                raise
            refusal = refusal or error
            continue
        lifts = Restrictions(
            held.restrictions.geo if lift.geo else None,
            held.restrictions.guardrail if lift.guardrail else None,
        )
        return ProposedChange(change, after, target, lifts)
    assert refusal is not None
    raise refusal


def _lifts_to_try(kept: Restrictions, options: Layer, typed_geo: str | None) -> Iterator[RestrictionLift]:
    """The least first. Whatever lifts a geography is confirmed, so none does where the chat has none."""
    if typed_geo:
        narrows = [RestrictionLift()] if lies_within(typed_geo, kept.geo) else []
        geos = [*narrows, RestrictionLift(geo=True, to=typed_geo)]
    else:
        geos = [
            RestrictionLift(),
            *(
                RestrictionLift(geo=True, to=to)
                for to in dict.fromkeys([None, options[ChatOptions.geo], GLOBAL])
            ),
        ]
    if not kept.geo:
        geos = [RestrictionLift()]
    for lift in geos:
        yield lift
        if kept.guardrail:
            yield RestrictionLift(lift.geo, lift.to, guardrail=True)


async def change(
    conversation: Conversation, options: Layer, confirm: Confirm, geo: str | None = None
) -> ProposedChange | None:
    """Nothing changes if the result could not be sent. None if the user would not lift what it takes."""
    conversation.require(Capability.OPTIONS)
    async with conversation.lock:
        await conversation.reload_restrictions()
        selection = conversation.chat_settings()
        connections = conversation.core.connections
        proposal = await model_discovery.retry_with_fresh_model_list(
            connections, lambda: propose(connections, selection, options, geo)
        )
        if proposal.question and not await confirm(proposal.question):
            return None
        _adopt(conversation, proposal.selection, proposal.change.lift)
        conversation.emit(OptionsChanged())
    await conversation.save()
    return proposal


async def restrictions(conversation: Conversation, thread: Thread) -> Restrictions:
    selection = conversation.chat_settings(thread)
    return await in_thread(lambda: in_force(conversation.core.connections, selection))


async def lift(conversation: Conversation, lifted: Restrictions, confirm: Confirm) -> bool:
    """Lift these, and change nothing else. False if the user thinks better of it."""
    async with conversation.when_idle():
        if not await confirm(
            f"{_restricted(lifted)} If you lift that, all that it holds can be sent without."
        ):
            return False
        words = RestrictionLift(
            bool(lifted.geo), GLOBAL if lifted.geo else None, bool(lifted.guardrail), only=lifted
        )
        await in_thread(lambda: apply(conversation, OptionChange(lift=words)))
        conversation.emit(OptionsChanged())
    await conversation.save()
    return True


def apply(conversation: Conversation, change: OptionChange) -> None:
    """Blocks. To an idle chat and to every pane on show, whether or not they can then be sent."""
    connections, comparison = conversation.core.connections, conversation.comparison
    if change.options.only(*CHAT).without(ChatOptions.geo):
        conversation.require(Capability.OPTIONS)
    if comparison and ChatOptions.model in change.options:
        raise UsageError("This session is a comparison, and each pane keeps its model.")
    waived = None
    for pane in comparison.panes if comparison else ():
        after = changed(connections, conversation.chat_settings(pane), change)
        conversation.set_options(pane, after.options)
        waived = waived or after.waiver.guardrail
    selection = conversation.chat_settings(
        carrying=conversation.tree.branch(comparison.base_id) if comparison else None
    )
    after = changed(connections, holding_on(connections, selection), change)
    waiver = replace(after.waiver, guardrail=after.waiver.guardrail or waived)
    _adopt(conversation, replace(after, waiver=waiver), change.lift)


def start_with(conversation: Conversation, change: OptionChange) -> None:
    """Blocks. A new chat is under nothing yet, so its flags can choose any profile."""
    _adopt(conversation, changed(conversation.core.connections, ChatSettings(), change), change.lift)


def _adopt(conversation: Conversation, selection: ChatSettings, lifted: RestrictionLift) -> None:
    session = conversation.session
    conversation.set_options(session, selection.options)
    session.restrictions, session.waiver = selection.restrictions, selection.waiver
    for message in conversation.tree:
        conversation.set_record(message, message.record.lifted(lifted))


def _restricted(kept: Restrictions) -> str:
    ways = [f"kept to the geography {kept.geo}"] if kept.geo else []
    if kept.guardrail:
        ways.append(f"under the guardrail {kept.guardrail}")
    return f"This chat is {' and '.join(ways)}."
