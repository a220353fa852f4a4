"""Checks that a request obeys the geography and guardrail restrictions on its content.

This is the only such check, and `Client.sign` runs it for every outgoing request.
"""

from claude_tui.errors import UsageError
from claude_tui.model.restrictions import RequiredRestrictions, Restrictions, guardrail_required_by
from claude_tui.text import one_line

LIFT_GEOGRAPHY_HINT = "Or remove the restriction for this chat with --geo global, or with /lift in the app."
_LIFT_GUARDRAIL_HINT = (
    "Choose a profile that has this guardrail. Or remove the restriction for this chat with "
    "--no-guardrail, or with /lift in the app."
)


class RestrictionError(UsageError):
    """A request was not sent, because it would break one of the chat's restrictions.

    A restriction requires either a geography (where requests must run, such as `eu`) or a guardrail (a
    content filter on the platform)."""

    def __init__(self, what: str, reason: str, hint: str) -> None:
        sentence = reason[:1].upper() + reason[1:]
        super().__init__(f"The {one_line(what)} cannot be enforced, so nothing was sent. {sentence}", hint)
        self.reason = reason


def geography_error(geo: str | None, reason: str, hint: str = "") -> RestrictionError:
    """Return the error to raise when there is no guarantee that a request would run in `geo`.

    `geo` is a geography (where requests must run, such as `eu`). `hint` is the advice that is shown with the
    error. If it is empty, the default advice is used."""
    return RestrictionError(
        f"geography {geo}", reason, hint or f"Choose another model or profile. {LIFT_GEOGRAPHY_HINT}"
    )


def check(required: RequiredRestrictions, applied: Restrictions, description: str) -> None:
    """Raise `RestrictionError` if a request would break a rule such as "run only in the EU".

    `required` holds the rules to obey, including the rules from earlier requests with the same messages.
    `applied` holds the region and guardrail (content filter) that the request is about to use. `description`
    names the request in the error message.
    """
    violated = sorted((record for record in required if not record.allows(applied)), key=repr)
    for record in violated:
        if not record.allows_geo(applied.geo):
            geo = " or ".join(dict.fromkeys(str(allowed.geo) for allowed in record.allowed))
            instead = f"would run in {applied.geo}" if applied.geo else "could run anywhere"
            raise geography_error(geo, f"This chat is restricted to {geo}, but {description} {instead}.")
    if violated:
        guardrail = guardrail_required_by(violated) or next(
            allowed.guardrail for allowed in violated[0].allowed if allowed.guardrail
        )
        instead = f"would apply {applied.guardrail}" if applied.guardrail else "would not apply it"
        reason = f"This chat requires that guardrail, but {description} {instead}."
        raise RestrictionError(f"guardrail {guardrail}", reason, _LIFT_GUARDRAIL_HINT)
