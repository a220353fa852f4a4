"""Records for a chat that the first release saved, worked out from what it did store.

It kept each thread's latest settings, and with each reply its profile and the geography that it ran in.
It kept no guardrail, so a reply from Bedrock is taken to be under the one that its profile has now.
"""

from collections.abc import Sequence

from claude_tui.config.fields import ChatOptions, ProfileChoice
from claude_tui.config.guardrail import Guardrail
from claude_tui.config.layers import EMPTY, Layer
from claude_tui.legacy.version_1_profiles import ProfileRestrictions
from claude_tui.model.message import GUARDRAIL_ACTION, Message, MessageTree
from claude_tui.model.restrictions import (
    RestrictionLift,
    RestrictionRecord,
    Restrictions,
    Waiver,
    lies_within,
    restricts,
)
from claude_tui.model.session import Session

_FAILED_OVER = "Failed over to "  # the only trace that it kept of that
_GEO_MAY_BE_THE_REGIONS = ("bedrock", "vertex")  # and a region alone restricts nothing


def add_records(session: Session, messages: Sequence[Message], of_profile: ProfileRestrictions) -> None:
    tree = MessageTree(messages)
    options_by_message = _options_of_panes(session, tree)
    answers: dict[str, list[Restrictions]] = {}
    for reply in (message for message in messages if message.platform):
        options = options_by_message.get(reply.id, session.options)
        sent_under = [_sent_under(reply, options, of_profile)]
        if any(notice.startswith(_FAILED_OVER) for notice in reply.details.get("notices", ())):
            sent_under.insert(0, _addressed_to(options, of_profile))
        reply.record = RestrictionRecord.of(*sent_under)
        answers.setdefault(reply.parent_id or "", []).extend(sent_under)
    for prompt in (message for message in messages if message.role == "user"):
        prompt.record = RestrictionRecord.of(*answers.get(prompt.id, ()))
        summarised = prompt.details.get("summary_of")
        if summarised and summarised in tree and tree[summarised].record.sent_under:
            prompt.record = tree[summarised].record
    session.restrictions = Restrictions(session.options[ChatOptions.geo])
    sent = [
        message for message in tree.branch(session.leaf_id) if message.platform or message.record.sent_under
    ]
    if sent and not session.open_comparison:
        session.restrictions = session.restrictions.narrowed_by(sent[-1].record.allowed[0])
    if sent and not session.options_imported:
        _keep_what_the_user_lifted(session, messages, sent[-1], of_profile)


def _addressed_to(options: Layer, of_profile: ProfileRestrictions) -> Restrictions:
    """For a reply that came from a spare, which may be stricter than the chat."""
    return Restrictions(options[ChatOptions.geo]).narrowed_by(of_profile(options[ProfileChoice.profile]))


def _options_of_panes(session: Session, tree: MessageTree) -> dict[str, Layer]:
    found: dict[str, Layer] = {}
    for comparison in session.comparisons:
        shared = len(tree.branch(comparison.base_id))
        for pane in comparison.panes:
            own = tree.branch(pane.leaf_id)[shared:]
            found |= {message.id: pane.options | (pane.own or EMPTY) for message in own}
    return found


def _sent_under(reply: Message, options: Layer, of_profile: ProfileRestrictions) -> Restrictions:
    ran_in = reply.details.get("geo")
    if reply.platform not in _GEO_MAY_BE_THE_REGIONS:
        return Restrictions(ran_in)
    profile = of_profile(reply.profile)
    asked = (geo for geo in (options[ChatOptions.geo], profile.geo) if restricts(geo))
    # Settings that were sent with always name a geography, if only as None. Without that word, assume one.
    otherwise = None if ChatOptions.geo in options else ran_in
    geo = next((geo for geo in asked if lies_within(ran_in, geo)), otherwise)
    if reply.platform != "bedrock":
        return Restrictions(geo)
    a_guardrail_spoke = GUARDRAIL_ACTION in reply.details.get("response", {})
    return Restrictions(geo, profile.guardrail or (Guardrail("") if a_guardrail_spoke else None))


def _keep_what_the_user_lifted(
    session: Session, messages: Sequence[Message], latest: Message, of_profile: ProfileRestrictions
) -> None:
    """A chat that names a geography, and was last sent with just that, goes on as it was."""
    named = session.options[ChatOptions.geo]
    if not named or not (
        lies_within(latest.details.get("geo"), named) if restricts(named) else latest.record.admits_geo(None)
    ):
        return
    if not lies_within(named, of_profile(session.options[ProfileChoice.profile]).geo):
        session.waiver = Waiver(named)
    for message in messages:
        message.record = message.record.lifted(RestrictionLift(geo=True, to=named))
