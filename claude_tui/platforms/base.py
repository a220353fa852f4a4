"""What a platform must say about itself. The defaults are the Claude API's own shapes."""

import datetime
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import urlencode

from claude_tui.auth.credential import Credential, CustomHeader
from claude_tui.catalog import Model
from claude_tui.config import environment
from claude_tui.config.fields import Profile
from claude_tui.config.layers import Field, Layer
from claude_tui.errors import RequestError, UsageError
from claude_tui.json_values import Json, objects_in
from claude_tui.model.restrictions import lies_within, restricts
from claude_tui.platforms.account_models import AccountModels
from claude_tui.platforms.restriction_gate import cannot_keep
from claude_tui.wire.http_request import HttpRequest, post_json
from claude_tui.wire.proxy_and_tls import NetworkSettings
from claude_tui.wire.stream_decoders import Decoder, ServerSentEvents

API_VERSION = "2026-10-21"
REGIONAL_PREMIUM = 1.1
MAX_PAGES = 100
_COUNTED = ("system", "tools", "tool_choice", "messages", "thinking", "output_config")

Fetch = Callable[[HttpRequest], Awaitable[Json]]


class Features(NamedTuple):
    web_search: bool = True
    web_fetch: bool = True
    code_execution: bool = True  # and with it Skills and the Files API
    remote_mcp: bool = True
    structured_output: bool = True
    structured_output_versions: tuple[tuple[int, int], ...] | None = None  # where only some models have it
    services: bool = True  # Message Batches, Managed Agents and workspaces
    request_bytes: int = 32_000_000
    image_bytes: int = 10_000_000  # as base64


@dataclass(frozen=True)
class Route:
    """How one model is reached on one connection."""

    model: Model
    model_id: str
    geo: str | None = None  # where the request will run, if that is known
    premium: float = 1  # on the list price
    body: Json = field(default_factory=dict)  # what the geography adds to each request
    betas: tuple[str, ...] = ()
    location: str | None = None  # for platforms whose URL names one
    is_our_choice: bool = False  # of ID, from the account's list or the catalog; the user typed none
    notices: tuple[str, ...] = ()


class Platform:
    name: str
    title: str
    auth_methods: tuple[str, ...]
    form_fields: tuple[Field[Any], ...] = ()  # the address fields that the connection form shows
    required: tuple[Field[Any], ...] = ()  # of those
    switch: str | None = None  # the Claude Code variable that selects it
    skip_auth: str | None = None  # the Claude Code variable that says a gateway signs in
    key_variables: tuple[str, ...] = ()
    evidence: tuple[str, ...] = ()  # variables whose presence suggests it
    variables: environment.Variables = {}
    cloud: str | None = None  # platforms of one cloud share regions
    retirement_list = "first-party"
    first_party = False  # whether Claude API keys are at home here
    takes_guardrails = False
    lists_workspaces = False
    lists_entitlements = True  # False where the model list is a mere catalogue, or there is none
    differs_by_account = False  # in its models, so that a name is looked up in the account's list
    key_service: str | None = None  # that its short-term keys are signed for
    has_deployments = False  # whose names the user chooses, so that they prove nothing of the model

    # The connection

    def from_environment(self, given: Layer) -> Layer:
        """Values for the settings that `given` lacks."""
        return environment.read({key: names for key, names in self.variables.items() if key not in given})

    def looks_configured(self) -> bool:
        return any(map(environment.variable, self.evidence))

    def check(self, profile: Profile) -> None:
        """Raise UsageProblem for what is missing or cannot apply."""

    def default_url(self, profile: Profile, route: Route | None) -> str:
        raise NotImplementedError

    def base_url(self, profile: Profile, route: Route | None = None) -> str:
        return profile.base_url or self.default_url(profile, route)

    def credential(self, profile: Profile, network: NetworkSettings) -> Credential:
        raise NotImplementedError

    def gateway_credential(self, profile: Profile) -> Credential | None:
        """What stands in for the cloud's own sign-in, where the profile names no credential."""
        if profile.auth:
            return None
        if "authorization" in profile.headers:
            return CustomHeader()
        return Credential() if profile.base_url and environment.switched_on(self.skip_auth or "") else None

    def completed(self, profile: Profile, credential: Credential) -> Profile:
        """The profile with what only the credential can tell. May block."""
        return profile

    def features(self, profile: Profile) -> Features:
        return Features()

    def place(self, profile: Profile) -> str:
        """A few words for the status line."""
        return (
            f"{self.name} {profile.region}"
            if profile.region and Profile.region in self.form_fields
            else self.name
        )

    def regions(self) -> Mapping[str, str]:
        """Blocks. Those to choose from, each with its place. Others can be typed."""
        return {}

    # Models and geography

    def geographies(self, profile: Profile) -> Sequence[str]:
        """Those that a request on this connection can be kept to."""
        return ("us",)

    def lacks(self, model: Model, profile: Profile) -> str | None:
        """Why the model is not served here; None if it is."""
        return f"{self.title} does not serve {model.title}." if self.name in model.absent else None

    def retired_on(self, model: Model) -> datetime.date | None:
        """The day of retirement, past or announced."""
        return model.retires.get(self.retirement_list)

    def is_retired(self, model: Model) -> bool:
        day = self.retired_on(model)
        return day is not None and day <= datetime.date.today()

    def is_current(self, model: Model) -> bool:
        return not self.is_retired(model) if model.known else not model.older_than(4, 5)

    def look_up(self, profile: Profile, model: Model, geo: str | None, account: AccountModels) -> Route:
        """For a model that was given by its name. Raises UsageProblem if it is not served here."""
        route = self.route(profile, model, None, geo)
        if reason := self.lacks(model, profile):
            raise UsageError(reason, "See `claude-tui models`.")
        return route

    def route(self, profile: Profile, model: Model, typed_id: str | None, geo: str | None) -> Route:
        """Raises UsageProblem if the geography cannot be honoured."""
        dated = model.older_than(4, 5) and model.date
        model_id = typed_id or (f"{model.name}-{model.date}" if dated else model.name)
        if not restricts(geo) and (geo is None or model.older_than(4, 6) or not model.known):
            return Route(model, model_id)
        if not lies_within("us", geo):
            raise cannot_keep(geo, f"{self.title} offers only us and global.")
        if model.older_than(4, 6):
            raise cannot_keep(geo, f"{model.title} takes no inference geography; models from 4.6 on do.")
        geo = "us" if restricts(geo) else geo
        return Route(model, model_id, geo, REGIONAL_PREMIUM if geo == "us" else 1, {"inference_geo": geo})

    def geo_named_by(self, model_id: str, profile: Profile) -> str | None:
        """The geography that a typed ID commits to."""
        return None

    def long_context(self, route: Route) -> Route:
        """The route for a model name that ends in `[1m]`."""
        if route.model.known and (route.model.context or 0) < 1_000_000:
            raise UsageError(f"{route.model.title} has no 1M context on {self.title}.", "Leave out [1m].")
        return route

    # Requests

    def headers(self, profile: Profile, route: Route | None, betas: Sequence[str] = ()) -> dict[str, str]:
        return {"anthropic-version": API_VERSION} | ({"anthropic-beta": ",".join(betas)} if betas else {})

    def message_call(self, profile: Profile, route: Route, body: Json, betas: Sequence[str]) -> HttpRequest:
        url = f"{self.base_url(profile, route)}/v1/messages"
        body = {"model": route.model_id, **body, **route.body, "stream": True}
        return post_json(url, body, self.headers(profile, route, betas))

    def count_call(self, profile: Profile, route: Route, body: Json, betas: Sequence[str]) -> HttpRequest:
        url = f"{self.base_url(profile, route)}/v1/messages/count_tokens"
        return post_json(url, countable(route, body), self.headers(profile, route, betas))

    def decoder(self) -> Decoder:
        return ServerSentEvents()

    async def list_models(self, profile: Profile, fetch: Fetch) -> list[Json]:
        """Entries with at least an `id`; `model` names what an opaque ID hides."""
        return await paged(f"{self.base_url(profile)}/v1/models", self.headers(profile, None), fetch)

    async def list_workspaces(self, profile: Profile, fetch: Fetch) -> list[Json]:
        raise UsageError(f"{self.title} has no list of workspaces.")

    def hint(self, error: RequestError, profile: Profile, route: Route | None) -> str | None:
        """The cure for an error that is particular to this platform."""
        return None


def countable(route: Route, body: Json) -> Json:
    """The endpoint refuses the fields that do not bear on the count."""
    return {"model": route.model_id} | {key: value for key, value in body.items() if key in _COUNTED}


async def paged(url: str, headers: Mapping[str, str], fetch: Fetch) -> list[Json]:
    entries: list[Json] = []
    query = {"limit": "1000"}
    for _ in range(MAX_PAGES):
        page = await fetch(HttpRequest("GET", f"{url}?{urlencode(query)}", headers))
        entries += objects(page.get("data"), "id")
        if not page.get("has_more") or not turn_page(query, "after_id", page.get("last_id")):
            break
    return entries


def turn_page(query: dict[str, str], name: str, cursor: object) -> bool:
    """Point `query` at the next page. False at the end, and when the server repeats itself."""
    if not isinstance(cursor, str) or cursor in ("", query.get(name)):
        return False
    query[name] = cursor
    return True


def objects(value: object, key: str) -> list[Json]:
    """The entries of a server's list that have text under `key`."""
    return [entry for entry in objects_in(value) if isinstance(entry.get(key), str)]


def declared_geo(profile: Profile, geo: str | None, subject: str) -> str | None:
    """Where a request has no control over its geography, only the profile's word counts."""
    if not lies_within(profile.deployment_geo, geo):
        if profile.deployment_geo:
            raise cannot_keep(geo, f"The profile declares that {subject} runs in {profile.deployment_geo}.")
        raise cannot_keep(
            geo,
            f"A request cannot choose where {subject} runs.",
            f'If you know that it stays there, declare deployment_geo = "{geo}" in the profile.',
        )
    return profile.deployment_geo


def missing(what: str, flag: str, variable: str, platform: Platform) -> UsageError:
    return UsageError(
        f"{platform.title} needs {what}.", f"Give {flag}, set {variable}, or save it in a profile."
    )
