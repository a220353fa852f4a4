"""Which of Bedrock's inference profiles a region uses, and where each runs."""

import re

from claude_tui import catalog
from claude_tui.catalog import Model
from claude_tui.model.restrictions import GLOBAL, lies_within, restricts
from claude_tui.platforms.account_models import AccountModels, ModelNotOfferedError
from claude_tui.platforms.base import Platform
from claude_tui.platforms.restriction_gate import RestrictionError

_PREFIXED_ID = re.compile(r"(?:^|inference-profile/)([a-z-]+)\.anthropic\.")
# The geographies that a region lies in, narrowest first. The first pattern that matches decides.
_GEOGRAPHIES = (
    ("us-gov-", ("us-gov",)),
    ("us-", ("us",)),
    ("eu-", ("eu",)),
    ("ca-", ("ca",)),
    ("ap-northeast-[13]", ("jp", "apac")),
    ("ap-southeast-[24]", ("au", "apac")),
    ("ap-south-", ("in", "apac")),
    ("ap-", ("apac",)),
)
_BORROWED = {"ca": ("us",)}  # prefixes that a region serves though it lies outside them
_UNCATALOGUED = ("ca", "in", "us-gov")  # only a few models have them, and only the account can say which


class NoInferenceProfileError(ModelNotOfferedError, RestrictionError):
    """The model has none that stays where it must."""

    def __init__(self, geo: str | None, reason: str) -> None:
        hint = "Choose from `claude-tui models`, type a whole ID, or allow any region with --geo global."
        super().__init__(f"geography {geo}", reason, hint)
        if not restricts(geo):
            self.message = f"{reason} Nothing was sent."


def geographies(region: str | None) -> tuple[str, ...]:
    return next((geos for pattern, geos in _GEOGRAPHIES if re.match(pattern, region or "")), ())


def home_of(region: str | None) -> str:
    """The narrowest geography of the region, or else the start of its name."""
    return next(iter(geographies(region)), (region or "").partition("-")[0])


def usual_prefixes(region: str | None) -> tuple[str, ...]:
    return (*geographies(region), *_BORROWED.get(home_of(region), ()))


def prefix_of(model_id: str) -> str | None:
    found = _PREFIXED_ID.search(model_id)
    return found[1] if found else None


def geo_of(prefix: str, region: str | None) -> str:
    """A profile also runs in the region that calls it, so from Canada `us` is `us+ca`."""
    is_inside = prefix == GLOBAL or not region or prefix in geographies(region)
    return prefix if is_inside else f"{prefix}+{home_of(region)}"


def base_id(model: Model) -> str:
    dated = f"{model.name}-{model.date}-v1:0" if model.date else model.name
    return f"anthropic.{model.bedrock_name or dated}"


def choose(
    platform: Platform, model: Model, region: str | None, geo: str | None, account: AccountModels
) -> str:
    """The ID for a model. With no geography set, the region's own is used wherever it has one."""
    offered = _ids(model, region, geo, account)
    own = [
        prefix for prefix in dict.fromkeys([*usual_prefixes(region), *_listed(account)]) if prefix != GLOBAL
    ]
    if restricts(geo):
        wanted = [prefix for prefix in own if lies_within(geo_of(prefix, region), geo)]
    elif geo:
        wanted = [GLOBAL, *own]
    else:
        current = filter(platform.is_current, account.models or catalog.models().values())
        has_its_own = any(_ids(each, region, geo, account).keys() & own for each in current)
        wanted = own if has_its_own else [*own, GLOBAL]
    if ids := [offered[prefix] for prefix in wanted if prefix in offered]:
        return min(ids, key=account.refused.__contains__)
    source = "This account lists" if account.ids_of(model) else "The catalog knows"
    only = f" It has: {', '.join(offered)}." if offered else ""
    raise NoInferenceProfileError(
        geo, f"{source} no inference profile of {model.title} for {geo or region}.{only}"
    )


def _listed(account: AccountModels) -> list[str]:
    return [prefix for entry in account.listed if (prefix := prefix_of(entry["id"]))]


def _ids(model: Model, region: str | None, geo: str | None, account: AccountModels) -> dict[str, str]:
    """By prefix. A list may be old or a gateway's own, so the catalog guesses for a model that it lacks."""
    if listed := {prefix: each for each in account.ids_of(model) if (prefix := prefix_of(each))}:
        return listed
    home = home_of(region)
    unknown = (home,) if model.prefixes and home in _UNCATALOGUED and home in (geo, "us-gov") else ()
    return {prefix: f"{prefix}.{base_id(model)}" for prefix in (*model.prefixes, *unknown)}
