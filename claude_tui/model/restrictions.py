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
    """The user's explicit instruction to remove a restriction from one chat.

    A restriction is a geography (where requests must run, such as `eu`) or a required Bedrock guardrail. Only
    this instruction can remove one.
    """

    geo: bool = False  # True to remove the geography.
    to: str | None = None  # The replacement geography that the user chose. It overrides the settings.
    guardrail: bool = False  # True to remove the guardrail.
    # The restrictions that the user was asked about. None, as from a command-line flag, means all that the
    # chat has.
    only: "Restrictions | None" = None

    def covers_geo(self, geo: str | None) -> bool:
        """Return whether this instruction removes the rule that requests must run in `geo`, such as `eu`."""
        return self.geo and (
            self.only is None or (is_restrictive_geo(geo) and is_within_geo(self.only.geo, geo))
        )

    def covers_guardrail(self, guardrail: Guardrail | None) -> bool:
        """Return whether the user's instruction removes the rule that requests must use `guardrail`."""
        return self.guardrail and (
            self.only is None or Restrictions(None, guardrail).are_satisfied_by(self.only)
        )


NO_LIFT = RestrictionLift()


@dataclass(frozen=True)
class Waiver:
    """The rules from the user's settings that the user has overridden for one chat.

    Two rules can be overridden: where requests must run (such as `eu`), and which Bedrock guardrail they must
    use. A waiver lasts until the chat moves to another connection.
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
    """Two optional rules for a request: where it must run (such as `eu`), and its Bedrock guardrail."""

    geo: str | None = None
    guardrail: Guardrail | None = None

    def __post_init__(self) -> None:
        if self.geo == GLOBAL:
            object.__setattr__(self, "geo", None)

    def are_satisfied_by(self, other: "Restrictions") -> bool:
        """Return whether a request made under `other` satisfies these restrictions.

        A required guardrail with an empty ID is satisfied by any guardrail.
        """
        guardrail = self.guardrail
        is_guarded_enough = guardrail is None or (other.guardrail is not None and not guardrail.id)
        return is_within_geo(other.geo, self.geo) and (is_guarded_enough or guardrail == other.guardrail)

    def narrowed_by(self, other: "Restrictions") -> "Restrictions":
        """Return these restrictions combined with any stricter ones from `other`.

        The result is never looser than `self`. If the two conflict, `self` wins.
        """
        geo = other.geo if is_within_geo(other.geo, self.geo) else self.geo
        return Restrictions(geo, self.guardrail or other.guardrail)

    def apply_lift(self, lift: RestrictionLift) -> "Restrictions":
        """Return these restrictions, loosened as the user's instruction `lift` says.

        If `lift` applies to the guardrail, the guardrail is removed. If it applies to the geography (where
        requests must run), the geography becomes `lift.to`.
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
    """The restrictions that one message has been sent under.

    A restriction is a geography (where requests must run, such as `eu`) or a required Bedrock guardrail. A
    record holds several `Restrictions` values if the message went to several places at once, as in a
    side-by-side comparison of models. To send the message again, a request must be at least as strict as one
    of these values.
    """

    sent_under: tuple[Restrictions, ...] = ()  # Empty until the message is sent under a restriction.
    lifted_to: tuple[Restrictions, ...] = ()  # Looser restrictions that the user has allowed since.

    @classmethod
    def of(cls, *sent_under: Restrictions) -> "RestrictionRecord":
        """Create the record for a message that was sent once under each item of `sent_under`.

        If no item requires a location or a Bedrock guardrail, return the empty record.
        """
        is_restricted = any(restrictions != UNRESTRICTED for restrictions in sent_under)
        return cls(tuple(dict.fromkeys(sent_under))) if is_restricted else NO_RECORD

    @property
    def allowed(self) -> tuple[Restrictions, ...]:
        """The `Restrictions` under which the message may be sent. A request must satisfy at least one."""
        return (*self.sent_under, *self.lifted_to) or (UNRESTRICTED,)

    def allows(self, restrictions: Restrictions) -> bool:
        """Return whether this record allows its message to be sent in a request made under `restrictions`."""
        return any(allowed.are_satisfied_by(restrictions) for allowed in self.allowed)

    def allows_geo(self, geo: str | None) -> bool:
        """Return whether this record lets its message go to a model that runs in `geo`, such as `eu`."""
        return any(is_within_geo(geo, allowed.geo) for allowed in self.allowed)

    def apply_lift(self, lift: RestrictionLift) -> "RestrictionRecord":
        """Return a copy of this record, loosened as the user's instruction `lift` says.

        The copy keeps the existing `Restrictions` values, and adds the looser ones as alternatives.
        """
        candidates = dict.fromkeys(allowed.apply_lift(lift) for allowed in self.allowed)
        newly_allowed = [candidate for candidate in candidates if not self.allows(candidate)]
        return replace(self, lifted_to=(*self.lifted_to, *newly_allowed))


NO_RECORD = RestrictionRecord()

RequiredRestrictions = frozenset[RestrictionRecord]
"""The restriction records that one request must satisfy, all at the same time."""


def as_required_restrictions(*restrictions: Restrictions) -> RequiredRestrictions:
    """Convert restrictions to a set of restriction records, with one record for each distinct value.

    A request satisfies the returned set only if it satisfies all of `restrictions`.
    """
    return frozenset(map(RestrictionRecord.of, restrictions)) - {NO_RECORD}


def choose_geo(required: RequiredRestrictions, preferred: str | None) -> str | None:
    """Choose a geography (where a request runs, such as `eu`) that every record in `required` allows.

    If all records allow `preferred`, return it. Otherwise, return the widest geography that they all allow.
    If there is none, return a geography that some record forbids. A later check then refuses to send the
    request, and explains the conflict to the user.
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
    """Return a Bedrock guardrail that one of the `records` requires for sending its message.

    If no record requires a guardrail, return None.
    """
    always_guarded = (record for record in records if all(allowed.guardrail for allowed in record.allowed))
    return min((record.allowed[0].guardrail for record in always_guarded), key=str, default=None)


def _to_json(geo: str | None, guardrail: Guardrail | None) -> Json:
    saved_guardrail = guardrail and {"id": guardrail.id, "version": guardrail.version}
    return {"geo": geo, "guardrail": saved_guardrail}


def _guardrail_from_json(value: Json) -> Guardrail | None:
    saved = value.get("guardrail")
    return Guardrail(saved["id"], saved.get("version")) if saved else None
