"""Changing a chat's settings, and lifting its restrictions."""

from collections.abc import Awaitable, Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from claude_tui.backends.backend_protocol import Ability
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.events import OptionsChanged
from claude_tui.config.fields import CHAT, ChatOptions
from claude_tui.config.layers import Layer
from claude_tui.connections import model_discovery
from claude_tui.connections.option_changes import Change, changed, holding_on, in_force
from claude_tui.connections.resolve_settings import Selection
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import UsageProblem
from claude_tui.model.restrictions import GLOBAL, UNRESTRICTED, Lift, Restrictions, lies_within
from claude_tui.model.session import Thread
from claude_tui.platforms.restriction_gate import Restricted
from claude_tui.threads import in_thread

Confirm = Callable[[str], Awaitable[bool]]
"""Puts a question about lifting a restriction to the user."""


class Proposal(NamedTuple):
    """A change that could be sent with, and what it would take."""

    change: Change
    selection: Selection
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


def geo_notices(change: Change, target: Target) -> list[str]:
    asked, kept = change.options[ChatOptions.geo], target.restrictions.geo
    if asked == GLOBAL and kept and not change.lift.geo:
        return [f"This chat stays kept to {kept}: {change.options.origin(ChatOptions.geo)} cannot lift that."]
    return []


def propose(
    connections: Connections, selection: Selection, options: Layer, geo: str | None = None
) -> Proposal:
    """Blocks. `geo` is a geography that the user has typed. It lifts no more than it must, or raises."""
    held = holding_on(connections, selection)
    refusal: UsageProblem | None = None
    for lift in _lifts_to_try(held.kept, options, geo):
        change = Change(options, replace(lift, only=held.kept))
        after = changed(connections, held, change)
        try:
            target = connections.target(after)
        except UsageProblem as problem:
            if refusal is None and not isinstance(problem, Restricted):
                raise
            refusal = refusal or problem
            continue
        lifts = Restrictions(
            held.kept.geo if lift.geo else None, held.kept.guardrail if lift.guardrail else None
        )
        return Proposal(change, after, target, lifts)
    assert refusal is not None
    raise refusal


def _lifts_to_try(kept: Restrictions, options: Layer, typed_geo: str | None) -> Iterator[Lift]:
    """The least first. Whatever lifts a geography is confirmed, so none does where the chat has none."""
    if typed_geo:
        narrows = [Lift()] if lies_within(typed_geo, kept.geo) else []
        geos = [*narrows, Lift(geo=True, to=typed_geo)]
    else:
        geos = [
            Lift(),
            *(Lift(geo=True, to=to) for to in dict.fromkeys([None, options[ChatOptions.geo], GLOBAL])),
        ]
    if not kept.geo:
        geos = [Lift()]
    for lift in geos:
        yield lift
        if kept.guardrail:
            yield Lift(lift.geo, lift.to, guardrail=True)


async def change(
    conversation: Conversation, options: Layer, confirm: Confirm, geo: str | None = None
) -> Proposal | None:
    """Nothing changes if the result could not be sent. None if the user would not lift what it takes."""
    conversation.require(Ability.OPTIONS)
    async with conversation.in_order:
        await conversation.heed_other_windows()
        selection = conversation.selection()
        connections = conversation.core.connections
        proposal = await model_discovery.unless_it_knows_better(
            connections, lambda: propose(connections, selection, options, geo)
        )
        if proposal.question and not await confirm(proposal.question):
            return None
        _adopt(conversation, proposal.selection, proposal.change.lift)
        conversation.announce(OptionsChanged())
    await conversation.save()
    return proposal


async def restrictions(conversation: Conversation, thread: Thread) -> Restrictions:
    selection = conversation.selection(thread)
    return await in_thread(lambda: in_force(conversation.core.connections, selection))


async def lift(conversation: Conversation, lifted: Restrictions, confirm: Confirm) -> bool:
    """Lift these, and change nothing else. False if the user thinks better of it."""
    async with conversation.when_idle():
        if not await confirm(
            f"{_restricted(lifted)} If you lift that, all that it holds can be sent without."
        ):
            return False
        words = Lift(bool(lifted.geo), GLOBAL if lifted.geo else None, bool(lifted.guardrail), only=lifted)
        await in_thread(lambda: apply(conversation, Change(lift=words)))
        conversation.announce(OptionsChanged())
    await conversation.save()
    return True


def apply(conversation: Conversation, change: Change) -> None:
    """Blocks. To an idle chat and to every pane on show, whether or not they can then be sent."""
    connections, comparison = conversation.core.connections, conversation.comparison
    if change.options.only(*CHAT).without(ChatOptions.geo):
        conversation.require(Ability.OPTIONS)
    if comparison and ChatOptions.model in change.options:
        raise UsageProblem("This session is a comparison, and each pane keeps its model.")
    waived = None
    for pane in comparison.panes if comparison else ():
        after = changed(connections, conversation.selection(pane), change)
        conversation.set_options(pane, after.options)
        waived = waived or after.waiver.guardrail
    selection = conversation.selection(
        carrying=conversation.tree.branch(comparison.base_id) if comparison else None
    )
    after = changed(connections, holding_on(connections, selection), change)
    waiver = replace(after.waiver, guardrail=after.waiver.guardrail or waived)
    _adopt(conversation, replace(after, waiver=waiver), change.lift)


def start_with(conversation: Conversation, change: Change) -> None:
    """Blocks. A new chat is under nothing yet, so its flags can choose any profile."""
    _adopt(conversation, changed(conversation.core.connections, Selection(), change), change.lift)


def _adopt(conversation: Conversation, selection: Selection, lifted: Lift) -> None:
    session = conversation.session
    conversation.set_options(session, selection.options)
    session.kept, session.waiver = selection.kept, selection.waiver
    for message in conversation.tree:
        conversation.set_record(message, message.record.lifted(lifted))


def _restricted(kept: Restrictions) -> str:
    ways = [f"kept to the geography {kept.geo}"] if kept.geo else []
    if kept.guardrail:
        ways.append(f"under the guardrail {kept.guardrail}")
    return f"This chat is {' and '.join(ways)}."
