"""Restrictions on where and how a chat may be sent: a geography and a guardrail.

A geography, such as `us` or `eu`, limits where the model runs. A guardrail is a Bedrock content filter. Each
message records the restrictions that it was sent under, and these decide where it may be sent again.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from claude_tui.config.guardrail import Guardrail
from claude_tui.json_values import Json

GLOBAL = "global"
_PARENT_GEOGRAPHY = {"jp": "apac", "au": "apac", "in": "apac"}


def is_restrictive_geo(geo: str | None) -> bool:
    """Return whether `geo` limits where in the world a request may run, as `eu` does.

    For None and `global`, return False.
    """
    return geo not in (None, GLOBAL)


def is_within_geo(place: str | None, geo: str | None) -> bool:
    """Return whether the area `place` is entirely inside the area `geo`.

    An area is a part of the world where requests run, such as `eu`, or a union such as `us+ca`. If `geo` is
    None or `global`, the result is always True.
    """
    if geo is None or geo == GLOBAL:
        return True
    allowed = set(geo.split("+"))
    return all({area, _PARENT_GEOGRAPHY.get(area)} & allowed for area in (place or "").split("+"))


class RestrictionLift(NamedTuple):
    """The user's explicit instruction to remove a rule, such as "run only in the EU", from one chat.

    The rule is either a required area or a required Bedrock guardrail (a content filter). A chat keeps these
    rules until the user gives this instruction.
    """

    geo: bool = False  # True to remove the geography.
    to: str | None = None  # The replacement geography that the user chose. It overrides the settings.
    guardrail: bool = False  # True to remove the guardrail.
    # The restrictions that the user was asked about. None, as from a command-line flag, means all that the
    # chat has.
    only: "Restrictions | None" = None

    def covers_geo(self, geo: str | None) -> bool:
        """Return whether the user chose to remove the rule that requests must run in `geo`, such as `eu`."""
        return self.geo and (
            self.only is None or (is_restrictive_geo(geo) and is_within_geo(self.only.geo, geo))
        )

    def covers_guardrail(self, guardrail: Guardrail | None) -> bool:
        """Return True if the user chose to remove the rule that requests must use `guardrail`.

        A guardrail is a Bedrock content filter.
        """
        return self.guardrail and (
            self.only is None or Restrictions(None, guardrail).are_satisfied_by(self.only)
        )


NO_LIFT = RestrictionLift()


@dataclass(frozen=True)
class Waiver:
    """The user's permission for one chat to ignore a rule in the settings, such as "run only in the EU".

    The rule is a required area or a required Bedrock guardrail (a content filter). The permission ends when
    the chat moves to another connection.
    """

    geo: str | None = None  # The geography that the user chose instead.
    guardrail: Guardrail | None = None

    def to_json(self) -> Json:
        return _to_json(self.geo, self.guardrail)

    @classmethod
    def from_json(cls, value: Json) -> "Waiver":
        return cls(value.get("geo"), _guardrail_from_json(value))


NO_WAIVER = Waiver()


@dataclass(frozen=True)
class Restrictions:
    """The rules that a request must follow, such as "run only in the EU".

    `geo` is the area where the request must run. `guardrail` is the Bedrock content filter that it must use.
    None means that there is no such rule.
    """

    geo: str | None = None
    guardrail: Guardrail | None = None

    def __post_init__(self) -> None:
        if self.geo == GLOBAL:
            object.__setattr__(self, "geo", None)

    def are_satisfied_by(self, other: "Restrictions") -> bool:
        """Return whether the rules in `other` are at least as strict as these.

        A required guardrail with an empty ID is satisfied by any guardrail.
        """
        guardrail = self.guardrail
        is_guarded_enough = guardrail is None or (other.guardrail is not None and not guardrail.id)
        return is_within_geo(other.geo, self.geo) and (is_guarded_enough or guardrail == other.guardrail)

    def narrowed_by(self, other: "Restrictions") -> "Restrictions":
        """Return a copy of these rules, made stricter by the rules in `other`.

        For example, the area `apac` narrowed by `jp` gives `jp`. If two rules conflict, as `eu` and `us` do,
        the one in `self` is kept.
        """
        geo = other.geo if is_within_geo(other.geo, self.geo) else self.geo
        return Restrictions(geo, self.guardrail or other.guardrail)

    def apply_lift(self, lift: RestrictionLift) -> "Restrictions":
        """Return a copy of these rules, without the ones that `lift` removes.

        If `lift` removes the required area, such as `eu`, then `lift.to` becomes the required area. If
        `lift.to` is None, no area is required.
        """
        geo = self.geo
        if geo and lift.covers_geo(geo):
            geo = lift.to
        guardrail = None if lift.covers_guardrail(self.guardrail) else self.guardrail
        return Restrictions(geo, guardrail)

    def to_json(self) -> Json:
        return _to_json(self.geo, self.guardrail)

    @classmethod
    def from_json(cls, value: Json) -> "Restrictions":
        return cls(value.get("geo"), _guardrail_from_json(value))


UNRESTRICTED = Restrictions()


@dataclass(frozen=True)
class RestrictionRecord:
    """The rules that applied when a message was sent, such as "run only in the EU".

    A request that sends the message again must be at least as strict. A message that went to several models
    at once has several sets of rules, and meeting any one set is enough.
    """

    sent_under: tuple[Restrictions, ...] = ()  # Empty until the message is sent under a restriction.
    lifted_to: tuple[Restrictions, ...] = ()  # Looser restrictions that the user has allowed since.

    @classmethod
    def of(cls, *sent_under: Restrictions) -> "RestrictionRecord":
        """Return a `RestrictionRecord` that remembers the rules under which a message was sent.

        Pass one `Restrictions` for each model that received the message. If there were no rules at all, the
        result is `NO_RECORD`.
        """
        is_restricted = any(restrictions != UNRESTRICTED for restrictions in sent_under)
        return cls(tuple(dict.fromkeys(sent_under))) if is_restricted else NO_RECORD

    @property
    def allowed(self) -> tuple[Restrictions, ...]:
        """The sets of rules, such as "EU only", under which the message may be sent again.

        A request needs to follow only one of these sets.
        """
        return (*self.sent_under, *self.lifted_to) or (UNRESTRICTED,)

    def allows(self, restrictions: Restrictions) -> bool:
        """Return whether the message may be sent again in a request that follows the rules `restrictions`."""
        return any(allowed.are_satisfied_by(restrictions) for allowed in self.allowed)

    def allows_geo(self, geo: str | None) -> bool:
        """Return whether the message may be sent to a model that runs in the area `geo`, such as `eu`."""
        return any(is_within_geo(geo, allowed.geo) for allowed in self.allowed)

    def apply_lift(self, lift: RestrictionLift) -> "RestrictionRecord":
        """Return a copy of this record that no longer requires the rules that `lift` removes.

        For example, if `lift` removes "EU only", the message may then be sent both inside and outside the EU.
        """
        candidates = dict.fromkeys(allowed.apply_lift(lift) for allowed in self.allowed)
        newly_allowed = [candidate for candidate in candidates if not self.allows(candidate)]
        return replace(self, lifted_to=(*self.lifted_to, *newly_allowed))


NO_RECORD = RestrictionRecord()

RequiredRestrictions = frozenset[RestrictionRecord]
"""The restriction records that one request must satisfy, all at the same time."""


def as_required_restrictions(*restrictions: Restrictions) -> RequiredRestrictions:
    """Combine several `Restrictions` into one value, which requires a request to follow all of them."""
    return frozenset(map(RestrictionRecord.of, restrictions)) - {NO_RECORD}


def choose_geo(required: RequiredRestrictions, preferred: str | None) -> str | None:
    """Choose the area in which to run a request, such as `eu`. The area should satisfy all of `required`.

    Return `preferred` if it is allowed, and otherwise the widest allowed area. If the rules conflict, return
    an area that breaks one of them. The request is then refused before it is sent, with an error that
    explains the conflict.
    """
    recorded_geos = sorted({allowed.geo for record in required for allowed in record.allowed if allowed.geo})
    allowed_geos = [
        geo for geo in (preferred, *recorded_geos) if all(record.allows_geo(geo) for record in required)
    ]
    if not allowed_geos:
        return preferred if is_restrictive_geo(preferred) else recorded_geos[0]
    if preferred in allowed_geos:
        return preferred
    widest = (
        geo
        for geo in allowed_geos
        if not any(geo != other and is_within_geo(geo, other) for other in allowed_geos)
    )
    return next(widest, allowed_geos[0])


def guardrail_required_by(records: Iterable[RestrictionRecord]) -> Guardrail | None:
    """Return a Bedrock guardrail (a content filter) that one of `records` requires, or None if none does.

    Each record holds the rules for sending one saved message again.
    """
    always_guarded = (record for record in records if all(allowed.guardrail for allowed in record.allowed))
    return min((record.allowed[0].guardrail for record in always_guarded), key=str, default=None)


def _to_json(geo: str | None, guardrail: Guardrail | None) -> Json:
    saved_guardrail = guardrail and {"id": guardrail.id, "version": guardrail.version}
    return {"geo": geo, "guardrail": saved_guardrail}


def _guardrail_from_json(value: Json) -> Guardrail | None:
    saved = value.get("guardrail")
    return Guardrail(saved["id"], saved.get("version")) if saved else None
