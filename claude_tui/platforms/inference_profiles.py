"""Chooses the Bedrock inference profile for a model, and works out in which geography it runs.

An inference profile is a model ID with a prefix such as "us." or "global.", which says where AWS may run the
request.
"""

import re

from claude_tui import catalog
from claude_tui.catalog import Model
from claude_tui.model.restrictions import GLOBAL, is_restrictive_geo, is_within_geo
from claude_tui.platforms.account_models import AccountModels, ModelNotOfferedError
from claude_tui.platforms.base import Platform
from claude_tui.platforms.restriction_gate import RestrictionError

_PREFIXED_ID = re.compile(r"(?:^|inference-profile/)([a-z-]+)\.anthropic\.")
# The geographies that a region lies in, narrowest first. The first pattern that matches is used.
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
# Prefixes that a geography's regions can use even though the regions lie outside them.
_EXTRA_PREFIXES = {"ca": ("us",)}
# Prefixes that the catalog omits. Few models have them, and only the account's list can say which.
_PREFIXES_NOT_IN_CATALOG = ("ca", "in", "us-gov")


class NoInferenceProfileError(ModelNotOfferedError, RestrictionError):
    """The model has no Bedrock inference profile that stays within the required area, such as `eu`."""

    def __init__(self, geo: str | None, reason: str) -> None:
        hint = (
            "Choose a model from `claude-tui models`, enter a full model ID, or allow any region with "
            "--geo global."
        )
        super().__init__(f"geography {geo}", reason, hint)
        if not is_restrictive_geo(geo):
            self.message = f"{reason} Nothing was sent."


def geographies_of_region(region: str | None) -> tuple[str, ...]:
    """Return the geographies (areas such as "eu") that contain an AWS region, smallest first."""
    return next((geos for pattern, geos in _GEOGRAPHIES if re.match(pattern, region or "")), ())


def narrowest_geo(region: str | None) -> str:
    """Return the smallest geography (an area such as "eu") that contains an AWS region.

    If no geography is known for the region, return the part of its name before the first hyphen.
    """
    return next(iter(geographies_of_region(region)), (region or "").partition("-")[0])


def usual_prefixes(region: str | None) -> tuple[str, ...]:
    """Return the Bedrock model ID prefixes, such as "us", that normally work in the AWS `region`.

    The prefix "global" is never included.
    """
    return (*geographies_of_region(region), *_EXTRA_PREFIXES.get(narrowest_geo(region), ()))


def prefix_of(model_id: str) -> str | None:
    """Return the prefix, such as "us", of an inference profile's ID or ARN, or None if it has none."""
    match = _PREFIXED_ID.search(model_id)
    return match[1] if match else None


def geo_of(prefix: str, region: str | None) -> str:
    """Return the area in which Bedrock may run a request whose model ID starts with `prefix`.

    The result is usually `prefix` itself, such as "us". But Bedrock may also run the request in `region`, the
    AWS region that receives it. So the prefix "us" with a Canadian region gives "us+ca".
    """
    is_inside = prefix == GLOBAL or not region or prefix in geographies_of_region(region)
    return prefix if is_inside else f"{prefix}+{narrowest_geo(region)}"


def base_id(model: Model) -> str:
    """Return the model's Bedrock ID without an inference profile prefix."""
    dated = f"{model.name}-{model.date}-v1:0" if model.date else model.name
    return f"anthropic.{model.bedrock_name or dated}"


def choose_inference_profile_id(
    platform: Platform, model: Model, region: str | None, geo: str | None, account: AccountModels
) -> str:
    """Return the ID of the Bedrock inference profile to use for `model`, such as "eu.anthropic...".

    The ID's prefix decides where requests run. If `geo` is an area such as "eu", choose a prefix that stays
    inside it. If `geo` is None, prefer a regional prefix that works in `region`. Raise
    `NoInferenceProfileError` if no ID fits.
    """
    offered = _ids_by_prefix(model, region, geo, account)
    prefixes = dict.fromkeys([*usual_prefixes(region), *_listed_prefixes(account)])
    regional = [prefix for prefix in prefixes if prefix != GLOBAL]
    if is_restrictive_geo(geo):
        wanted = [prefix for prefix in regional if is_within_geo(geo_of(prefix, region), geo)]
    elif geo:
        wanted = [GLOBAL, *regional]
    else:
        current_models = filter(platform.is_current, account.models or catalog.all_models().values())
        has_regional_profile = any(
            _ids_by_prefix(other, region, geo, account).keys() & regional for other in current_models
        )
        # Use "global" only if no current model has a regional prefix.
        wanted = regional if has_regional_profile else [*regional, GLOBAL]
    ids = [offered[prefix] for prefix in wanted if prefix in offered]
    if ids:
        # Prefer an ID that the server has not rejected before.
        return min(ids, key=account.rejected_ids.__contains__)
    source = "This account lists" if account.ids_of(model) else "The built-in model catalog lists"
    alternatives = f" Available geographies: {', '.join(offered)}." if offered else ""
    raise NoInferenceProfileError(
        geo, f"{source} no inference profile for {model.title} in {geo or region}.{alternatives}"
    )


def _listed_prefixes(account: AccountModels) -> list[str]:
    return [prefix for entry in account.entries if (prefix := prefix_of(entry["id"]))]


def _ids_by_prefix(
    model: Model, region: str | None, geo: str | None, account: AccountModels
) -> dict[str, str]:
    """Return the model's Bedrock IDs keyed by their prefix, such as `{"us": "us.anthropic..."}`.

    The IDs come from the account's model list. That list may be out of date or come from a gateway, so it may
    lack the model. In that case, the IDs are guessed from the built-in model catalog.
    """
    listed_ids = {}
    for model_id in account.ids_of(model):
        if prefix := prefix_of(model_id):
            listed_ids[prefix] = model_id
    if listed_ids:
        return listed_ids
    prefixes = list(model.prefixes)
    home = narrowest_geo(region)
    if model.prefixes and home in _PREFIXES_NOT_IN_CATALOG and home in (geo, "us-gov"):
        prefixes.append(home)
    return {prefix: f"{prefix}.{base_id(model)}" for prefix in prefixes}
