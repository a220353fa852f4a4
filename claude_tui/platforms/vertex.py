"""Claude on Google's Vertex AI."""

from collections.abc import Mapping, Sequence
from urllib.parse import quote, urlencode

from claude_tui.catalog import Model
from claude_tui.config.fields import Profile
from claude_tui.errors import RequestError
from claude_tui.json_values import Json
from claude_tui.model.restrictions import is_within_geo
from claude_tui.platforms.base import (
    API_VERSION,
    MAX_PAGES,
    REGIONAL_PREMIUM,
    Features,
    Fetch,
    Route,
    advance_page,
    missing_setting_error,
    objects_with_key,
    token_count_body,
)
from claude_tui.platforms.google_common import UNKNOWN_PROJECT, GooglePlatform
from claude_tui.platforms.restriction_gate import LIFT_GEOGRAPHY_HINT, geography_error
from claude_tui.wire.http_request import HttpRequest, build_json_post

_MULTI_REGIONS = ("us", "eu")
_LOCATIONS = {
    "global": "Anywhere",
    "us": "United States",
    "eu": "European Union",
    "us-east5": "Columbus; models up to 4.6",
    "europe-west1": "Belgium; models up to 4.6",
    "asia-southeast1": "Singapore; models up to 4.6",
}
_OUTSIDE_THE_EU = ("europe-west2", "europe-west6")  # London and Zürich.


def _geo_of(location: str) -> str | None:
    """Return the geographic area that a Vertex AI location belongs to, such as "eu" for europe-west1.

    Return None if the location is in none of the areas that this program knows."""
    if location in ("global", *_MULTI_REGIONS):
        return location
    geo_by_prefix = {"us-": "us", "europe-": "eu", "asia-": "apac", "australia-": "au"}
    location_geo = next((geo for prefix, geo in geo_by_prefix.items() if location.startswith(prefix)), None)
    return None if location in _OUTSIDE_THE_EU else location_geo


class Vertex(GooglePlatform):
    """Google's Vertex AI, where the project, the location and the model ID are all part of the URL."""

    name = "vertex"
    title = "Vertex AI"
    form_fields = (Profile.project, Profile.region, Profile.token_command)
    required_fields = (Profile.region,)
    enable_variable = "CLAUDE_CODE_USE_VERTEX"
    skip_auth_variable = "CLAUDE_CODE_SKIP_VERTEX_AUTH"
    detection_variables = ("ANTHROPIC_VERTEX_PROJECT_ID",)
    variables = {
        Profile.region: ("CLOUD_ML_REGION",),
        Profile.project: ("ANTHROPIC_VERTEX_PROJECT_ID",),
        Profile.base_url: ("ANTHROPIC_VERTEX_BASE_URL",),
    }
    lists_usable_models = False

    def default_url(self, profile: Profile, route: Route | None) -> str:
        route_location = route.location if route else None
        location = route_location or profile.region or "global"
        if location == "global":
            return "https://aiplatform.googleapis.com/v1"
        if location in _MULTI_REGIONS:
            return f"https://aiplatform.{location}.rep.googleapis.com/v1"
        return f"https://{location}-aiplatform.googleapis.com/v1"

    def features(self, profile: Profile) -> Features:
        return Features(
            web_fetch=False,
            code_execution=False,
            remote_mcp=False,
            services=False,
            request_bytes=30_000_000,
            image_bytes=5_000_000,
        )

    def list_regions(self) -> Mapping[str, str]:
        return _LOCATIONS

    def geographies(self, profile: Profile) -> Sequence[str]:
        if profile.region in (None, "global"):
            return _MULTI_REGIONS
        geo = _geo_of(profile.region or "")
        return [geo] if geo else []

    def unsupported_reason(self, model: Model, profile: Profile) -> str | None:
        if profile.region in (None, "global", *_MULTI_REGIONS) or model.is_older_than(4, 7):
            return super().unsupported_reason(model, profile)
        return f"On Vertex AI, {model.title} needs the region global, us or eu, not {profile.region}."

    def build_route(self, profile: Profile, model: Model, typed_id: str | None, geo: str | None) -> Route:
        location = profile.region
        if location in (None, "global") and geo in ("global", *_MULTI_REGIONS):
            location = geo
        if location is None:
            raise missing_setting_error(
                "a region, such as global, us or eu", "--region", "CLOUD_ML_REGION", self
            )
        if not is_within_geo(_geo_of(location), geo):
            raise geography_error(
                geo,
                f"The location {location} is outside the geography {geo}.",
                f"Choose a region in that geography. {LIFT_GEOGRAPHY_HINT}",
            )
        default_id = f"{model.name}@{model.date}" if model.date else model.name
        model_id = typed_id or default_id
        premium = 1 if location == "global" or model.is_older_than(4, 5) else REGIONAL_PREMIUM
        model = model.with_cloud_limit()
        return Route(model, model_id, _geo_of(location), premium, location=location)

    def headers(self, profile: Profile, route: Route | None, betas: Sequence[str] = ()) -> dict[str, str]:
        return {"anthropic-beta": ",".join(betas)} if betas else {}  # The API version goes in the body.

    def build_message_request(
        self, profile: Profile, route: Route, body: Json, betas: Sequence[str]
    ) -> HttpRequest:
        method = f"{quote(route.model_id, safe='@')}:streamRawPredict"
        return self._build_request(profile, route, method, {**body, "stream": True}, betas)

    def build_count_request(
        self, profile: Profile, route: Route, body: Json, betas: Sequence[str]
    ) -> HttpRequest:
        return self._build_request(
            profile, route, "count-tokens:rawPredict", token_count_body(route, body), betas
        )

    def _build_request(
        self, profile: Profile, route: Route, method: str, body: Json, betas: Sequence[str]
    ) -> HttpRequest:
        parent = f"projects/{profile.project or UNKNOWN_PROJECT}/locations/{route.location}"
        url = f"{self.base_url(profile, route)}/{parent}/publishers/anthropic/models/{method}"
        return build_json_post(
            url, {"anthropic_version": API_VERSION, **body}, self.headers(profile, route, betas)
        )

    async def list_models(self, profile: Profile, fetch: Fetch) -> list[Json]:
        url = f"{self.base_url(profile).removesuffix('/v1')}/v1beta1/publishers/anthropic/models"
        headers = {"x-goog-user-project": profile.project or ""}
        entries = []
        query = {"pageSize": "100"}
        for _ in range(MAX_PAGES):
            page = await fetch(HttpRequest("GET", f"{url}?{urlencode(query)}", headers))
            for model in objects_with_key(page.get("publisherModels"), "name"):
                entries.append({"id": model["name"].rpartition("/")[2]})
            if not advance_page(query, "pageToken", page.get("nextPageToken")):
                break
        return entries

    def error_hint(self, error: RequestError, profile: Profile, route: Route | None) -> str | None:
        if route and error.status == 404:
            return (
                f"Enable {route.model_id} for the project {profile.project} in Model Garden, and check that "
                f"the model is available in the location {route.location}."
            )
        if error.mentions("aiplatform.endpoints.predict"):
            return f"Grant this identity roles/aiplatform.user in the project {profile.project}."
        return super().error_hint(error, profile, route)
