"""The one check that content passes on its way out. `Client.signed` makes it for every request."""

from claude_tui.errors import UsageError
from claude_tui.model.restrictions import RequiredRestrictions, Restrictions, guardrail_required_by
from claude_tui.text import one_line

LIFT_THE_GEOGRAPHY = "Or lift it for this chat: --geo global, or /lift in the app."
_LIFT_THE_GUARDRAIL = (
    "Choose a profile that has it. Or lift it for this chat: --no-guardrail, or /lift in the app."
)


class RestrictionError(UsageError):
    """A geography or a guardrail cannot be kept."""

    def __init__(self, what: str, reason: str, hint: str) -> None:
        sentence = reason[:1].upper() + reason[1:]
        super().__init__(f"The {one_line(what)} cannot be kept, so nothing was sent. {sentence}", hint)
        self.reason = reason


def cannot_keep(geo: str | None, reason: str, hint: str = "") -> RestrictionError:
    return RestrictionError(
        f"geography {geo}", reason, hint or f"Choose another model or profile. {LIFT_THE_GEOGRAPHY}"
    )


def check(bounds: RequiredRestrictions, kept: Restrictions, request: str) -> None:
    """Refuse a request that keeps less than its content was sent under. `request` names it for the user."""
    broken = sorted((record for record in bounds if not record.admits(kept)), key=repr)
    for record in broken:
        if not record.admits_geo(kept.geo):
            geo = " or ".join(dict.fromkeys(str(each.geo) for each in record.allowed))
            instead = f"would run in {kept.geo}" if kept.geo else "is not held to any geography"
            raise cannot_keep(geo, f"This chat is kept to {geo}, and {request} {instead}.")
    if broken:
        needed = guardrail_required_by(broken) or next(r.guardrail for r in broken[0].allowed if r.guardrail)
        instead = f"would apply {kept.guardrail}" if kept.guardrail else "would not apply it"
        reason = f"This chat is under it, and {request} {instead}."
        raise RestrictionError(f"guardrail {needed}", reason, _LIFT_THE_GUARDRAIL)
