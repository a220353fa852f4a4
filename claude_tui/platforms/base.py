"""The `Platform` base class, and helpers that all platforms share."""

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
from claude_tui.json_values import Json, dicts_in
from claude_tui.model.restrictions import is_restrictive_geo, is_within_geo
from claude_tui.platforms.account_models import AccountModels
from claude_tui.platforms.restriction_gate import geography_error
from claude_tui.wire.http_request import HttpRequest, build_json_post
from claude_tui.wire.proxy_and_tls import NetworkSettings
from claude_tui.wire.stream_decoders import Decoder, ServerSentEvents

API_VERSION = "2026-10-21"
REGIONAL_PREMIUM = 1.1
MAX_PAGES = 100
_COUNTED_FIELDS = ("system", "tools", "tool_choice", "messages", "thinking", "output_config")

Fetch = Callable[[HttpRequest], Awaitable[Json]]
"""A function that sends a request and returns the JSON response."""


class Features(NamedTuple):
    """The features that a platform supports, and its size limits."""

    web_search: bool = True
    web_fetch: bool = True
    code_execution: bool = True  # This also covers Skills and the Files API.
    remote_mcp: bool = True
    structured_output: bool = True
    # The model versions that support structured output. None means that there is no such limit.
    structured_output_versions: tuple[tuple[int, int], ...] | None = None
    services: bool = True  # Message Batches, Managed Agents and workspaces.
    request_bytes: int = 32_000_000
    image_bytes: int = 10_000_000  # Measured after base64 encoding.


@dataclass(frozen=True)
class Route:
    """Describes how to reach a model on a connection: which ID to send, and where the request runs."""

    model: Model
    model_id: str
    geo: str | None = None  # The geography where the request will run, if that is known.
    price_factor: float = 1  # The factor by which the list price is multiplied.
    body: Json = field(default_factory=dict)  # The body fields that select the geography in each request.
    betas: tuple[str, ...] = ()
    location: str | None = None  # The location, for platforms that put one in the URL.
    # True if the ID was picked from the account's list or the catalog, and not typed by the user.
    is_auto_selected: bool = False
    notices: tuple[str, ...] = ()


class Platform:
    """A service that serves Claude. A subclass defines its URLs, sign-in, model IDs and request format.

    The default implementations match the Claude API.
    """

    name: str
    title: str
    auth_methods: tuple[str, ...]
    form_fields: tuple[Field[Any], ...] = ()  # The settings that the connection form shows.
    required_fields: tuple[Field[Any], ...] = ()  # The form fields that must be filled in.
    enable_variable: str | None = None  # The Claude Code variable that selects this platform.
    skip_auth_variable: str | None = None  # The Claude Code variable that leaves signing in to a gateway.
    key_variables: tuple[str, ...] = ()  # The environment variables that may hold an API key.
    detection_variables: tuple[
        str, ...
    ] = ()  # Variables that, when set, suggest that the user wants this platform.
    variables: environment.Variables = {}  # The environment variables that provide each setting.
    cloud: str | None = None  # The cloud provider. Platforms of the same provider share their regions.
    retirement_key = "first-party"  # The key of `Model.retires` that applies to this platform.
    is_first_party = False  # Whether Claude API keys are meant for this platform.
    supports_guardrails = False
    can_list_workspaces = False
    # Whether the model list shows what this account may use. False if the list is only a general catalog, or
    # if there is no list.
    lists_usable_models = True
    # Whether accounts have different models, so that a model name must be looked up in the account's list.
    models_vary_by_account = False
    key_service: str | None = None  # The AWS service that short-term API keys are signed for.
    # Whether model IDs are names of deployments. The user chooses those names, so they do not identify the
    # model.
    has_deployments = False

    # The connection

    def from_environment(self, given: Layer) -> Layer:
        """Read this platform's settings from environment variables. Skip any setting that `given` has."""
        return environment.read_settings(
            {key: names for key, names in self.variables.items() if key not in given}
        )

    def looks_configured(self) -> bool:
        """Return True if an environment variable suggests that the user has set up this platform."""
        return any(map(environment.get_variable, self.detection_variables))

    def validate_profile(self, profile: Profile) -> None:
        """Raise `UsageError` if the profile lacks a required setting, or has one that cannot be applied."""

    def default_url(self, profile: Profile, route: Route | None) -> str:
        """Return the base URL to use when the profile does not set one."""
        raise NotImplementedError

    def base_url(self, profile: Profile, route: Route | None = None) -> str:
        return profile.base_url or self.default_url(profile, route)

    def create_credential(self, profile: Profile, network: NetworkSettings) -> Credential:
        """Choose the credential that signs this profile's requests."""
        raise NotImplementedError

    def gateway_credential(self, profile: Profile) -> Credential | None:
        """Return the credential for a gateway, or None if the profile does not use a gateway.

        A gateway is a proxy that signs in to the platform for the user. The result is always None if the
        profile sets its own sign-in method in `auth`.
        """
        if profile.auth:
            return None
        if "authorization" in profile.headers:
            return CustomHeader()
        if profile.base_url and environment.is_enabled(self.skip_auth_variable or ""):
            return Credential()
        return None

    def complete_profile(self, profile: Profile, credential: Credential) -> Profile:
        """Return the profile, filled in with values that only the credential knows, such as a Google project.

        This may read files or use the network, so call it off the event loop.
        """
        return profile

    def features(self, profile: Profile) -> Features:
        return Features()

    def connection_label(self, profile: Profile) -> str:
        """Return a short label for the connection, such as "bedrock us-west-2", for the status line."""
        if profile.region and Profile.region in self.form_fields:
            return f"{self.name} {profile.region}"
        return self.name

    def list_regions(self) -> Mapping[str, str]:
        """Return the regions to suggest to the user, each mapped to a description of its location.

        The user can also type other regions. This may read files, so call it off the event loop.
        """
        return {}

    # Models and geography

    def geographies(self, profile: Profile) -> Sequence[str]:
        """Return the geographies that the user can choose on this connection.

        A geography is an area where requests must run, such as "us".
        """
        return ("us",)

    def unsupported_reason(self, model: Model, profile: Profile) -> str | None:
        """Return the reason why this platform does not serve `model`, or None if the model is served."""
        return f"{model.title} is not available on {self.title}." if self.name in model.absent else None

    def retirement_date(self, model: Model) -> datetime.date | None:
        """Return the model's past or future retirement date on this platform, or None if it has none."""
        return model.retires.get(self.retirement_key)

    def is_retired(self, model: Model) -> bool:
        day = self.retirement_date(model)
        return day is not None and day <= datetime.date.today()

    def is_current(self, model: Model) -> bool:
        """Return True if the model is not retired.

        For a model that the program's built-in catalog lacks, guess by its version: anything older than
        Claude 4.5 counts as retired.
        """
        if model.known:
            return not self.is_retired(model)
        return not model.is_older_than(4, 5)

    def route_by_name(self, profile: Profile, model: Model, geo: str | None, account: AccountModels) -> Route:
        """Choose this platform's ID for `model`, and return a `Route` that holds that ID.

        This is used when the user typed a model's name instead of an exact ID. `geo` is where requests must
        run, such as "eu", or None for anywhere. Raise `UsageError` if this platform does not serve the model.
        """
        route = self.build_route(profile, model, None, geo)
        if reason := self.unsupported_reason(model, profile):
            raise UsageError(reason, "Run `claude-tui models` to list the available models.")
        return route

    def build_route(self, profile: Profile, model: Model, typed_id: str | None, geo: str | None) -> Route:
        """Work out three things for `model`: the ID to send, where the request will run, and any extra price.

        `typed_id` is a model ID that the user typed. If it is given, it is the ID to send. `geo` is where the
        request must run, such as "us". If the platform cannot guarantee that, raise `UsageError`.
        """
        if typed_id:
            model_id = typed_id
        elif model.is_older_than(4, 5) and model.date:
            model_id = f"{model.name}-{model.date}"
        else:
            model_id = model.name
        if not is_restrictive_geo(geo) and (geo is None or model.is_older_than(4, 6) or not model.known):
            return Route(model, model_id)
        if not is_within_geo("us", geo):
            raise geography_error(geo, f"{self.title} supports only the geographies us and global.")
        if model.is_older_than(4, 6):
            raise geography_error(
                geo, f"{model.title} does not support choosing a geography (requires 4.6 or later)."
            )
        if is_restrictive_geo(geo):
            geo = "us"
        premium = REGIONAL_PREMIUM if geo == "us" else 1
        return Route(model, model_id, geo, premium, {"inference_geo": geo})

    def geo_of_model_id(self, model_id: str, profile: Profile) -> str | None:
        """Return the geography (where requests run) that a model ID implies, or None if it implies none.

        For example, a Bedrock ID that starts with "eu." implies "eu".
        """
        return None

    def with_long_context(self, route: Route) -> Route:
        """Return `route` adapted for a context window of a million tokens.

        The user asks for this window by ending the model name with `[1m]`. Raise `UsageError` if the model is
        known to have a smaller window.
        """
        if route.model.known and (route.model.context or 0) < 1_000_000:
            raise UsageError(
                f"{route.model.title} does not support a 1M context window on {self.title}.",
                "Remove [1m] from the model name.",
            )
        return route

    # Requests

    def headers(self, profile: Profile, route: Route | None, betas: Sequence[str] = ()) -> dict[str, str]:
        """Return the headers that the platform needs on a request, apart from the credential."""
        headers = {"anthropic-version": API_VERSION}
        if betas:
            headers["anthropic-beta"] = ",".join(betas)
        return headers

    def build_message_request(
        self, profile: Profile, route: Route, body: Json, betas: Sequence[str]
    ) -> HttpRequest:
        """Build the HTTP request that asks the model for a streamed reply."""
        url = f"{self.base_url(profile, route)}/v1/messages"
        body = {"model": route.model_id, **body, **route.body, "stream": True}
        return build_json_post(url, body, self.headers(profile, route, betas))

    def build_count_request(
        self, profile: Profile, route: Route, body: Json, betas: Sequence[str]
    ) -> HttpRequest:
        """Build the HTTP request that counts the input tokens of `body`."""
        url = f"{self.base_url(profile, route)}/v1/messages/count_tokens"
        return build_json_post(url, token_count_body(route, body), self.headers(profile, route, betas))

    def create_decoder(self) -> Decoder:
        """Return a new decoder for the format in which this platform streams replies."""
        return ServerSentEvents()

    async def list_models(self, profile: Profile, fetch: Fetch) -> list[Json]:
        """Fetch the platform's list of models, and return one dict for each model.

        Each dict has an "id". Some IDs, such as a deployment name that the user chose, do not say which model
        they mean. The dict then also has "model", which names the model.
        """
        return await fetch_all_pages(
            f"{self.base_url(profile)}/v1/models", self.headers(profile, None), fetch
        )

    async def list_workspaces(self, profile: Profile, fetch: Fetch) -> list[Json]:
        raise UsageError(f"{self.title} does not support listing workspaces.")

    def error_hint(self, error: RequestError, profile: Profile, route: Route | None) -> str | None:
        """Return advice for fixing an error that is specific to this platform, or None if there is none."""
        return None


def token_count_body(route: Route, body: Json) -> Json:
    """Return the body for a token count request, with only the fields that affect the count.

    The endpoint rejects all other fields.
    """
    return {"model": route.model_id} | {key: value for key, value in body.items() if key in _COUNTED_FIELDS}


async def fetch_all_pages(url: str, headers: Mapping[str, str], fetch: Fetch) -> list[Json]:
    """Fetch the pages of a Claude API list, up to `MAX_PAGES`, and return all their entries."""
    entries: list[Json] = []
    query = {"limit": "1000"}
    for _ in range(MAX_PAGES):
        page = await fetch(HttpRequest("GET", f"{url}?{urlencode(query)}", headers))
        entries += objects_with_key(page.get("data"), "id")
        if not page.get("has_more") or not advance_page(query, "after_id", page.get("last_id")):
            break
    return entries


def advance_page(query: dict[str, str], name: str, cursor: object) -> bool:
    """Update `query` to ask for the next page of a list, by setting `query[name]` to `cursor`.

    Return True if there is a next page. Return False if `cursor` is missing or is the same as last time.
    """
    if not isinstance(cursor, str) or cursor in ("", query.get(name)):
        return False
    query[name] = cursor
    return True


def objects_with_key(value: object, key: str) -> list[Json]:
    """Return the objects in the JSON list `value` that have a string under `key`."""
    return [entry for entry in dicts_in(value) if isinstance(entry.get(key), str)]


def check_deployment_geo(profile: Profile, geo: str | None, subject: str) -> str | None:
    """Raise `RestrictionError` unless the model runs inside the required area `geo`, such as "eu".

    Use this on platforms where a request cannot choose where it runs. The model's location is taken from
    `profile.deployment_geo`, which is also the return value. `subject` is the model's name in the error
    message.
    """
    if not is_within_geo(profile.deployment_geo, geo):
        if profile.deployment_geo:
            raise geography_error(
                geo, f"The profile declares that {subject} runs in {profile.deployment_geo}."
            )
        raise geography_error(
            geo,
            f"The app cannot control where {subject} runs.",
            f'If you know that it runs only in {geo}, set deployment_geo = "{geo}" in the profile.',
        )
    return profile.deployment_geo


def missing_setting_error(what: str, flag: str, variable: str, platform: Platform) -> UsageError:
    """Return the error for a missing setting, which `what` describes.

    The error tells the user to give the command-line `flag` or to set the environment `variable`.
    """
    return UsageError(
        f"{platform.title} needs {what}.", f"Add {flag}, set {variable}, or save the value in a profile."
    )
