"""Geographies and guardrails: what content was sent under, and so where it may go."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from claude_tui.config.guardrail import Guardrail
from claude_tui.json_values import Json

GLOBAL = "global"
_PART_OF = {"jp": "apac", "au": "apac", "in": "apac"}


def restricts(geo: str | None) -> bool:
    return geo not in (None, GLOBAL)


def lies_within(place: str | None, geo: str | None) -> bool:
    """`us+ca` is the two together."""
    if geo is None or geo == GLOBAL:
        return True
    parts = set(geo.split("+"))
    return all({each, _PART_OF.get(each)} & parts for each in (place or "").split("+"))


@dataclass(frozen=True)
class RestrictionLift:
    """The user's own words, for one chat. Nothing else takes a restriction away."""

    geo: bool = False
    to: str | None = None  # the geography that the user names in its place, whatever the settings say
    guardrail: bool = False
    only: "Restrictions | None" = None  # those that a question named; a flag means all that the chat has

    def covers_geo(self, geo: str | None) -> bool:
        return self.geo and (self.only is None or (restricts(geo) and lies_within(self.only.geo, geo)))

    def covers_guardrail(self, guardrail: Guardrail | None) -> bool:
        return self.guardrail and (self.only is None or Restrictions(None, guardrail).are_kept_by(self.only))


NO_LIFT = RestrictionLift()


@dataclass(frozen=True)
class Waiver:
    """What a lift has set aside of the user's own settings, until the chat moves to another connection."""

    geo: str | None = None  # the one that the user named
    guardrail: Guardrail | None = None

    def to_json(self) -> Json:
        return _to_json(self.geo, self.guardrail)

    @classmethod
    def from_json(cls, value: Json) -> "Waiver":
        return cls(value.get("geo"), _guardrail(value))


NO_WAIVER = Waiver()


@dataclass(frozen=True)
class Restrictions:
    geo: str | None = None
    guardrail: Guardrail | None = None

    def __post_init__(self) -> None:
        if self.geo == GLOBAL:
            object.__setattr__(self, "geo", None)

    def are_kept_by(self, other: "Restrictions") -> bool:
        guardrail = self.guardrail
        guarded = guardrail is None or (other.guardrail is not None and not guardrail.id)
        return lies_within(other.geo, self.geo) and (guarded or guardrail == other.guardrail)

    def narrowed_by(self, other: "Restrictions") -> "Restrictions":
        """Never wider than this. Where the two disagree, this one stands."""
        geo = other.geo if lies_within(other.geo, self.geo) else self.geo
        return Restrictions(geo, self.guardrail or other.guardrail)

    def lifted(self, lift: RestrictionLift) -> "Restrictions":
        geo = lift.to if self.geo and lift.covers_geo(self.geo) else self.geo
        return Restrictions(geo, None if lift.covers_guardrail(self.guardrail) else self.guardrail)

    def to_json(self) -> Json:
        return _to_json(self.geo, self.guardrail)

    @classmethod
    def from_json(cls, value: Json) -> "Restrictions":
        return cls(value.get("geo"), _guardrail(value))


UNRESTRICTED = Restrictions()


@dataclass(frozen=True)
class RestrictionRecord:
    """What a message was sent under. It may go again under any one of these, and nowhere else.

    There are several where the user sent it to several places at once, as in a comparison.
    """

    sent_under: tuple[Restrictions, ...] = ()  # empty until it is sent under a restriction
    lifted_to: tuple[Restrictions, ...] = ()

    @classmethod
    def of(cls, *sent_under: Restrictions) -> "RestrictionRecord":
        restricted = any(each != UNRESTRICTED for each in sent_under)
        return cls(tuple(dict.fromkeys(sent_under))) if restricted else NO_RECORD

    @property
    def allowed(self) -> tuple[Restrictions, ...]:
        return (*self.sent_under, *self.lifted_to) or (UNRESTRICTED,)

    def admits(self, kept: Restrictions) -> bool:
        return any(each.are_kept_by(kept) for each in self.allowed)

    def admits_geo(self, geo: str | None) -> bool:
        return any(lies_within(geo, each.geo) for each in self.allowed)

    def lifted(self, lift: RestrictionLift) -> "RestrictionRecord":
        wider = dict.fromkeys(each.lifted(lift) for each in self.allowed)
        return replace(self, lifted_to=(*self.lifted_to, *(each for each in wider if not self.admits(each))))


NO_RECORD = RestrictionRecord()

RequiredRestrictions = frozenset[RestrictionRecord]
"""All that one request must answer to."""


def bounds_of(*restrictions: Restrictions) -> RequiredRestrictions:
    return frozenset(map(RestrictionRecord.of, restrictions)) - {NO_RECORD}


def geo_to_ask_for(bounds: RequiredRestrictions, preferred: str | None) -> str | None:
    """`preferred`, narrowed to what every record admits. If nothing does, the gate will say why."""
    named = sorted({each.geo for record in bounds for each in record.allowed if each.geo})
    fitting = [geo for geo in (preferred, *named) if all(record.admits_geo(geo) for record in bounds)]
    if not fitting:
        return preferred if restricts(preferred) else named[0]
    widest = (
        geo for geo in fitting if not any(geo != other and lies_within(geo, other) for other in fitting)
    )
    return preferred if preferred in fitting else next(widest, fitting[0])


def guardrail_required_by(bounds: Iterable[RestrictionRecord]) -> Guardrail | None:
    always_guarded = (record for record in bounds if all(each.guardrail for each in record.allowed))
    return min((record.allowed[0].guardrail for record in always_guarded), key=str, default=None)


def _to_json(geo: str | None, guardrail: Guardrail | None) -> Json:
    return {"geo": geo, "guardrail": guardrail and {"id": guardrail.id, "version": guardrail.version}}


def _guardrail(value: Json) -> Guardrail | None:
    found = value.get("guardrail")
    return Guardrail(found["id"], found.get("version")) if found else None
