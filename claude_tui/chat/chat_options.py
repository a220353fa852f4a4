"""Change a chat's settings, and remove its restrictions (geography or guardrail) if the user agrees."""

from collections.abc import Awaitable, Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.events import OptionsChanged
from claude_tui.config.fields import CHAT_FIELDS, ChatOptions
from claude_tui.config.layers import Layer
from claude_tui.connections import model_discovery
from claude_tui.connections.option_changes import (
    OptionChange,
    apply_option_change,
    effective_restrictions,
    with_current_restrictions,
)
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import UsageError
from claude_tui.model.restrictions import GLOBAL, UNRESTRICTED, RestrictionLift, Restrictions, is_within_geo
from claude_tui.model.session import Thread
from claude_tui.platforms.restriction_gate import RestrictionError
from claude_tui.threads import in_thread

Confirm = Callable[[str], Awaitable[bool]]
"""A callback that asks the user whether to remove a restriction, and returns True if they agree."""


class ProposedChange(NamedTuple):
    """A change of a chat's settings that is validated but not yet applied.

    It also lists the restrictions (a required geography or guardrail) that the change would remove.
    """

    change: OptionChange
    settings: ChatSettings
    target: Target
    restrictions_to_lift: Restrictions  # The restrictions that the user must agree to remove first.

    @property
    def question(self) -> str | None:
        """The question that asks the user to agree to remove the chat's required geography or guardrail.

        It is None if this change removes neither.
        """
        if self.restrictions_to_lift == UNRESTRICTED:
            return None
        remaining = self.target.restrictions
        conditions = []
        if self.restrictions_to_lift.geo:
            conditions.append(f"in {remaining.geo}" if remaining.geo else "in any geography")
        if self.restrictions_to_lift.guardrail:
            conditions.append(
                f"with the guardrail {remaining.guardrail}" if remaining.guardrail else "with no guardrail"
            )
        return (
            f"{_describe_restrictions(self.restrictions_to_lift)} If you remove this restriction, the next "
            f"prompt sends the whole chat to {self.target.connection_label}, "
            f"where it runs {' and '.join(conditions)}."
        )

    @property
    def notices(self) -> list[str]:
        return [*self.target.notices, *geo_notices(self.change, self.target)]


def geo_notices(change: OptionChange, target: Target) -> list[str]:
    """Return `[warning]` if `change` asks to run requests anywhere, but the chat is restricted to one area.

    Otherwise return `[]`. The area, such as the EU, is read from `target`, which holds the chat's request
    settings after the change.
    """
    required_geo = target.restrictions.geo
    if change.options[ChatOptions.geo] == GLOBAL and required_geo and not change.lift.geo:
        origin = change.options.origin(ChatOptions.geo)
        return [f"This chat is still restricted to {required_geo}: {origin} cannot remove the restriction."]
    return []


def propose_change(
    connections: Connections, settings: ChatSettings, options: Layer, geo: str | None = None
) -> ProposedChange:
    """Work out how `options` would change a chat's `settings`, and return that change without applying it.

    A chat can have two restrictions: a guardrail (a content filter) and a geography (where requests must run,
    such as `eu`). If `options` conflicts with them, the change removes as few restrictions as possible. If
    the geography must be replaced and `geo` is given, `geo` becomes the new geography.

    Raise `UsageError` if the options are invalid even then. This reads files, so call it off the event loop.
    """
    current = with_current_restrictions(connections, settings)
    first_error: UsageError | None = None
    for lift in _lifts_to_try(current.restrictions, options, geo):
        change = OptionChange(options, lift._replace(only=current.restrictions))
        new_settings = apply_option_change(connections, current, change)
        try:
            target = connections.target(new_settings)
        except UsageError as error:
            if first_error is None and not isinstance(error, RestrictionError):
                raise
            first_error = first_error or error
            continue
        lifts = Restrictions(
            current.restrictions.geo if lift.geo else None,
            current.restrictions.guardrail if lift.guardrail else None,
        )
        return ProposedChange(change, new_settings, target, lifts)
    assert first_error is not None
    raise first_error


def _lifts_to_try(current: Restrictions, options: Layer, typed_geo: str | None) -> Iterator[RestrictionLift]:
    """Yield the ways to loosen a chat's `current` restrictions, from the smallest change to the largest.

    Each result may drop the guardrail (a content filter), change the geography (where requests must run, such
    as `eu`), do both, or do neither.

    If `typed_geo` is given, it is the only new geography to try. Otherwise the candidates are no geography,
    the geography in `options`, and `global`.
    """
    if typed_geo:
        geo_lifts = []
        if is_within_geo(typed_geo, current.geo):
            geo_lifts.append(RestrictionLift())
        geo_lifts.append(RestrictionLift(geo=True, to=typed_geo))
    else:
        geo_lifts = [RestrictionLift()]
        for new_geo in dict.fromkeys([None, options[ChatOptions.geo], GLOBAL]):
            geo_lifts.append(RestrictionLift(geo=True, to=new_geo))
    if not current.geo:
        # Do not ask the user to confirm a removal that changes nothing.
        geo_lifts = [RestrictionLift()]
    for lift in geo_lifts:
        yield lift
        if current.guardrail:
            yield RestrictionLift(lift.geo, lift.to, guardrail=True)


async def change_options(
    conversation: Conversation,
    options: Layer,
    confirm: Confirm,
    geo: str | None = None,
    check: Callable[[Target], None] = lambda target: None,
) -> ProposedChange | None:
    """Apply `options` to the chat's settings, and return the applied change.

    `geo` is the geography (where requests must run, such as `eu`) that the user has typed, if any. If the
    change would remove the chat's required geography or guardrail, first ask the user through `confirm`. If
    the user declines, return None.

    If the new settings would make it impossible to send a request, raise an error and change nothing.
    """
    conversation.require(Capability.OPTIONS)
    async with conversation.lock:
        await conversation.reload_restrictions()
        settings = conversation.chat_settings()
        connections = conversation.core.connections
        proposal = await model_discovery.retry_with_fresh_model_list(
            connections, lambda: propose_change(connections, settings, options, geo)
        )
        check(proposal.target)  # The caller may reject the change by raising an error here.
        if proposal.question and not await confirm(proposal.question):
            return None
        _store_settings(conversation, proposal.settings, proposal.change.lift)
        conversation.emit(OptionsChanged())
    await conversation.save()
    return proposal


async def current_restrictions(conversation: Conversation, thread: Thread) -> Restrictions:
    """Return the geography (such as `eu`) and the guardrail (a content filter) that requests must use.

    `thread` says whose requests: those of the main chat, or those of one model in a side-by-side comparison.
    """
    settings = conversation.chat_settings(thread)
    return await in_thread(lambda: effective_restrictions(conversation.core.connections, settings))


async def lift_restrictions(conversation: Conversation, to_remove: Restrictions, confirm: Confirm) -> bool:
    """Ask the user through `confirm`, then remove the restrictions `to_remove` from the chat.

    No other setting changes. If the user agrees, return True. Otherwise remove nothing and return False.
    """
    async with conversation.lock_if_idle():
        question = (
            f"{_describe_restrictions(to_remove)} If you remove this restriction, "
            "the whole chat can be sent without it."
        )
        if not await confirm(question):
            return False
        new_geo = GLOBAL if to_remove.geo else None
        instruction = RestrictionLift(
            geo=bool(to_remove.geo), to=new_geo, guardrail=bool(to_remove.guardrail), only=to_remove
        )
        await in_thread(lambda: apply_change(conversation, OptionChange(lift=instruction)))
        conversation.emit(OptionsChanged())
    await conversation.save()
    return True


def apply_change(conversation: Conversation, change: OptionChange) -> None:
    """Apply `change` to a chat's settings. The chat must have no reply in progress.

    If the chat compares models side by side, the change applies to all of those models.

    This does not check that the new settings work. Use `change_options` for that. This reads files, so call
    it off the event loop.
    """
    connections, comparison = conversation.core.connections, conversation.comparison
    if change.options.only(*CHAT_FIELDS).without(ChatOptions.geo):
        conversation.require(Capability.OPTIONS)
    if comparison and ChatOptions.model in change.options:
        raise UsageError("This chat is a comparison, so you cannot change the model of its panes.")
    waived_guardrail = None
    panes = comparison.panes if comparison else []
    for pane in panes:
        new_settings = apply_option_change(connections, conversation.chat_settings(pane), change)
        conversation.set_options(pane, new_settings.options)
        waived_guardrail = waived_guardrail or new_settings.waiver.guardrail
    shared_messages = conversation.tree.branch(comparison.base_id) if comparison else None
    settings = conversation.chat_settings(carrying=shared_messages)
    new_settings = apply_option_change(connections, with_current_restrictions(connections, settings), change)
    waiver = replace(new_settings.waiver, guardrail=new_settings.waiver.guardrail or waived_guardrail)
    _store_settings(conversation, new_settings._replace(waiver=waiver), change.lift)


def apply_initial_options(conversation: Conversation, change: OptionChange) -> None:
    """Set a new chat's first settings from `change`, which holds options such as command-line flags.

    This reads files, so call it off the event loop.
    """
    # `change` may select any connection profile, because a new chat has no required geography or guardrail
    # yet.
    _store_settings(
        conversation, apply_option_change(conversation.core.connections, ChatSettings(), change), change.lift
    )


def _store_settings(
    conversation: Conversation, settings: ChatSettings, applied_lift: RestrictionLift
) -> None:
    session = conversation.session
    conversation.set_options(session, settings.options)
    session.restrictions, session.waiver = settings.restrictions, settings.waiver
    for message in conversation.tree:
        conversation.set_restriction_record(message, message.record.apply_lift(applied_lift))


def _describe_restrictions(current: Restrictions) -> str:
    phrases = [f"restricted to the geography {current.geo}"] if current.geo else []
    if current.guardrail:
        phrases.append(f"protected by the guardrail {current.guardrail}")
    return f"This chat is {' and '.join(phrases)}."
