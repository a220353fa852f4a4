"""Work out the restrictions (geography and guardrail) of chats that release 0.1.0 saved without them.

That release stored each thread's latest settings, and each reply's profile and the geography that it ran in.
It stored no guardrail, so a reply from Bedrock is assumed to have used the guardrail that its profile has
today.
"""

from collections.abc import Sequence

from claude_tui.config.fields import ChatOptions, ProfileChoice
from claude_tui.config.guardrail import Guardrail
from claude_tui.config.layers import EMPTY_LAYER, Layer
from claude_tui.legacy.version_1_profiles import ProfileRestrictions
from claude_tui.model.message import GUARDRAIL_ACTION, Message, MessageTree
from claude_tui.model.restrictions import (
    RestrictionLift,
    RestrictionRecord,
    Restrictions,
    Waiver,
    is_restrictive_geo,
    is_within_geo,
)
from claude_tui.model.session import Session

_FAILED_OVER = "Failed over to "  # This notice is the only trace of a failover that release 0.1.0 saved.
# On these platforms a reply's geography may simply come from the region, and a region is not a restriction.
_REGIONAL_PLATFORMS = ("bedrock", "vertex")


def add_restriction_records(
    session: Session, messages: Sequence[Message], of_profile: ProfileRestrictions
) -> None:
    """Store the region and guardrail (content filter) that a chat from release 0.1.0 must keep using.

    This function infers both, and sets `session.restrictions` and each `message.record`. `of_profile(name)`
    must return the region and guardrail that the named profile requires now.
    """
    tree = MessageTree(messages)
    options_by_message = _options_of_panes(session, tree)
    restrictions_by_parent: dict[str, list[Restrictions]] = {}
    for reply in (message for message in messages if message.platform):
        options = options_by_message.get(reply.id, session.options)
        sent_under = [_infer_restrictions(reply, options, of_profile)]
        if any(notice.startswith(_FAILED_OVER) for notice in reply.details.get("notices", ())):
            sent_under.insert(0, _restrictions_before_failover(options, of_profile))
        reply.record = RestrictionRecord.of(*sent_under)
        restrictions_by_parent.setdefault(reply.parent_id or "", []).extend(sent_under)
    for prompt in (message for message in messages if message.role == "user"):
        prompt.record = RestrictionRecord.of(*restrictions_by_parent.get(prompt.id, ()))
        summarized_id = prompt.details.get("summary_of")
        if summarized_id and summarized_id in tree and tree[summarized_id].record.sent_under:
            prompt.record = tree[summarized_id].record
    session.restrictions = Restrictions(session.options[ChatOptions.geo])
    sent = [
        message for message in tree.branch(session.leaf_id) if message.platform or message.record.sent_under
    ]
    if sent and not session.open_comparison:
        session.restrictions = session.restrictions.narrowed_by(sent[-1].record.allowed[0])
    if sent and not session.options_imported:
        _allow_chosen_geo(session, messages, sent[-1], of_profile)


def _restrictions_before_failover(options: Layer, of_profile: ProfileRestrictions) -> Restrictions:
    """Return the region and guardrail (content filter) that a chat requires when it uses its main profile.

    `options` are the chat's settings. Use this function for a reply that came from a backup profile, because
    the backup profile may have stricter rules than the chat needs.
    """
    return Restrictions(options[ChatOptions.geo]).narrowed_by(of_profile(options[ProfileChoice.profile]))


def _options_of_panes(session: Session, tree: MessageTree) -> dict[str, Layer]:
    """Return the settings for each message of the session's side-by-side comparisons, keyed by message ID.

    Each compared model has its own column with its own settings. A message gets the settings of its column.
    """
    options_by_message: dict[str, Layer] = {}
    for comparison in session.comparisons:
        shared_count = len(tree.branch(comparison.base_id))
        for pane in comparison.panes:
            pane_messages = tree.branch(pane.leaf_id)[shared_count:]
            for message in pane_messages:
                options_by_message[message.id] = pane.options | (pane.own or EMPTY_LAYER)
    return options_by_message


def _infer_restrictions(reply: Message, options: Layer, of_profile: ProfileRestrictions) -> Restrictions:
    """Infer the region (such as `eu`) and the guardrail (content filter) that were required for `reply`."""
    ran_in = reply.details.get("geo")
    if reply.platform not in _REGIONAL_PLATFORMS:
        return Restrictions(ran_in)
    profile = of_profile(reply.profile)
    requested_geos = (geo for geo in (options[ChatOptions.geo], profile.geo) if is_restrictive_geo(geo))
    # Settings that were used for a request always have a geography key, even if its value is None. If the key
    # is missing, assume that the geography where the reply ran was required.
    default_geo = None if ChatOptions.geo in options else ran_in
    geo = next((geo for geo in requested_geos if is_within_geo(ran_in, geo)), default_geo)
    if reply.platform != "bedrock":
        return Restrictions(geo)
    guardrail = profile.guardrail
    if not guardrail and GUARDRAIL_ACTION in reply.details.get("response", {}):
        guardrail = Guardrail("")  # The response shows that a guardrail was used, but not which one.
    return Restrictions(geo, guardrail)


def _allow_chosen_geo(
    session: Session, messages: Sequence[Message], latest: Message, of_profile: ProfileRestrictions
) -> None:
    """Let a chat from release 0.1.0 keep using the region in its `geo` setting, such as `eu`.

    `latest` is the last message that was sent. If it was sent to that region, mark all `messages` as allowed
    in the region. Otherwise do nothing.
    """
    chosen_geo = session.options[ChatOptions.geo]
    if not chosen_geo:
        return
    if is_restrictive_geo(chosen_geo):
        was_last_used = is_within_geo(latest.details.get("geo"), chosen_geo)
    else:
        was_last_used = latest.record.allows_geo(None)
    if not was_last_used:
        return
    if not is_within_geo(chosen_geo, of_profile(session.options[ProfileChoice.profile]).geo):
        session.waiver = Waiver(chosen_geo)
    for message in messages:
        message.record = message.record.apply_lift(RestrictionLift(geo=True, to=chosen_geo))
