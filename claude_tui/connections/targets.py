"""Manages the connections of one run, and turns a chat's settings into a target that is ready to ask."""

from __future__ import annotations

import threading
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from claude_tui import catalog, platforms
from claude_tui.catalog import Model
from claude_tui.config.fields import CONNECTION_FIELDS, ChatOptions, Profile, ProfileChoice
from claude_tui.config.layers import EMPTY_LAYER, Layer
from claude_tui.config.settings import Settings, SettingsFile
from claude_tui.connections import claude_code, request_parameters, resolve_settings
from claude_tui.connections.account_cache import AccountCache
from claude_tui.connections.request_parameters import RequestParameters
from claude_tui.connections.resolve_settings import ChatSettings, ResolvedSettings
from claude_tui.errors import AppError, UsageError
from claude_tui.model.restrictions import (
    GLOBAL,
    NO_RECORD,
    RequiredRestrictions,
    RestrictionRecord,
    Restrictions,
    as_required_restrictions,
    is_restrictive_geo,
)
from claude_tui.platforms import restriction_gate
from claude_tui.platforms.account_models import NO_ACCOUNT_MODELS, AccountModels
from claude_tui.platforms.anthropic import NotSignedInError
from claude_tui.platforms.base import Features, Platform, Route
from claude_tui.platforms.client import Client
from claude_tui.platforms.model_routing import find_route
from claude_tui.platforms.progress import ProgressCallback, ignore_progress
from claude_tui.store.history import History
from claude_tui.threads import in_thread
from claude_tui.tools.registry import ToolRegistry
from claude_tui.tools.tool_protocol import HistoryAccess, Toolbox, ToolContext, ToolSupport
from claude_tui.wire.proxy_and_tls import NetworkSettings

if TYPE_CHECKING:
    from claude_tui.platforms.service_client import ServiceClient

_LOCATION_SETTINGS = (Profile.platform, Profile.region, Profile.workspace, Profile.project)


class Target(NamedTuple):
    """Everything needed to send a chat's requests: the platform, profile, model ID and checked parameters."""

    platform: Platform
    resolved: ResolvedSettings
    credential_source: str  # A description of where the credential comes from.
    route: Route
    parameters: RequestParameters
    restrictions: Restrictions  # The geography and guardrail that its requests are sent under.
    required_restrictions: (
        RequiredRestrictions  # The restrictions that the settings, session and messages require.
    )
    options_to_save: Layer  # The options that reproduce this target, even if the defaults change.
    setup_notes: tuple[str, ...] = ()  # Notes about the setup, which are shown but not saved with a reply.

    @property
    def profile(self) -> Profile:
        return self.resolved.profile

    @property
    def options(self) -> ChatOptions:
        return self.resolved.options

    @property
    def stable_model_name(self) -> str:
        """The model name to save with a chat, so that the chat stays on this model after newer releases."""
        return _stable_model_name(self.resolved, self.route)

    @property
    def has_surprising_credential(self) -> bool:
        """True if the user may expect a different credential, so that its source should be on screen.

        That is so for a key that is not saved, and for a saved connection that takes its key from an
        environment variable which it does not name.
        """
        profile = self.profile
        variable = self.credential_source.rpartition(" ")[2]
        is_saved = bool(profile.name and not profile.inherited_from)
        uses_unnamed_variable = variable in self.platform.key_variables and variable != profile.key_env
        return bool(profile.typed_key) or (is_saved and uses_unnamed_variable)

    @property
    def notices(self) -> list[str]:
        """Notes for the user about anything unexpected in the request.

        An example is an option that was changed because the model does not support it.
        """
        return [*self.route.notices, *map(str, self.parameters.adaptations)]

    @property
    def is_fast(self) -> bool:
        return self.parameters.body.get("speed") == "fast" or self.route.model.is_fast

    @property
    def features(self) -> Features:
        return self.platform.features(self.profile)

    @property
    def tool_support(self) -> ToolSupport:
        """The information needed to decide which tools the model can use on this connection."""
        return ToolSupport(self.route.model, self.features, self.platform.title, self.platform.name)

    def supports(self, feature_name: str) -> bool:
        """Return True if the model has a feature of the catalog, such as "tool_search", on this platform."""
        return self.tool_support.why_lacks(feature_name) is None

    @property
    def network(self) -> NetworkSettings:
        """The proxy and the certificates that the connection uses."""
        return NetworkSettings(self.profile.ca_file, self.profile.proxy, self.profile.env)

    @property
    def connection_label(self) -> str:
        """A label for the connection, such as "work · bedrock us-west-2".

        The first part is the profile's name. It is left out if the profile has no name.
        """
        return " · ".join(filter(None, [self.profile.name, self.platform.connection_label(self.profile)]))


class Connections:
    """Turns a chat's settings into a model and connection to use, and holds an API client for each profile.

    The synchronous methods may read files or the database, so call them off the event loop. None of them uses
    the network.
    """

    def __init__(self, settings_file: SettingsFile, history: History, tools: ToolRegistry) -> None:
        self.settings_file = settings_file
        self.history = history
        self.tools = tools
        self.accounts = AccountCache(history)
        self.typed_keys: dict[str, str] = {}  # Unsaved keys that last for this run, by profile name.
        self._clients: list[tuple[Profile, Client]] = []
        self._replaced_clients: list[Client] = []
        self._lock = threading.Lock()

    @property
    def settings(self) -> Settings:
        return self.settings_file.current

    def resolve(self, chat_settings: ChatSettings) -> ResolvedSettings:
        """Merge a chat's own settings with its profile, the environment and the defaults.

        If the user has typed an API key for the profile during this run of the program, the result includes
        that key.
        """
        resolved = resolve_settings.resolve(self.settings, chat_settings)
        name = resolved.profile.name or ""
        key = self.typed_keys.get(name)
        if key and resolved.profile.platform == self.settings.get_profile(name)[Profile.platform]:
            return resolved._replace(profile=replace(resolved.profile, typed_key=key))
        return resolved

    def require_profile(self, name: str) -> None:
        """Raise `UsageError` if `name` is not a known profile.

        The known profiles are the saved ones, and the built-in one that uses Claude Code's connection
        settings.
        """
        if name != claude_code.PROFILE_NAME:
            self.settings.get_profile(name)

    def platform(self, profile: Profile) -> Platform:
        return platforms.PLATFORMS[profile.platform]

    def client(self, profile: Profile) -> Client:
        """Return the API client for a profile, creating it on first use.

        Equal profiles share one client, and with it the client's tokens and open connections.
        """
        with self._lock:
            if existing := self._find_client(profile):
                return existing
            client = Client(self.platform(profile), profile)
            self._clients.append((profile, client))
            return client

    async def client_async(self, profile: Profile) -> Client:
        """Return the API client for a profile, without blocking the event loop.

        Creating a client can block, so the first call for a profile uses a worker thread. Later calls return
        the existing client at once.
        """
        if existing := self._find_client(profile):
            return existing
        return await in_thread(lambda: self.client(profile))

    async def service_client(
        self, chat_settings: ChatSettings, progress: ProgressCallback = ignore_progress
    ) -> ServiceClient:
        """Return a client for platform services such as files and batches.

        This does not check the chat's rules, such as "run only in the EU". Those rules limit only the sending
        of content, and reading from the platform is always allowed.
        """
        from claude_tui.platforms.service_client import ServiceClient

        return ServiceClient(
            await in_thread(lambda: self.checked_client(self.resolve(chat_settings).profile)), progress
        )

    async def organization_client(
        self, chat_settings: ChatSettings, progress: ProgressCallback = ignore_progress
    ) -> ServiceClient:
        """Return a client for requests that do not need an API workspace, such as a request to create one.

        Unlike `service_client`, this does not validate the profile, because the profile may have no workspace
        yet.
        """
        from claude_tui.platforms.service_client import ServiceClient

        return ServiceClient(
            await in_thread(lambda: self.client(self.resolve(chat_settings).profile)), progress
        )

    def _find_client(self, profile: Profile) -> Client | None:
        """Return the client that was already created for this profile, or None."""
        return next((client for its_profile, client in self._clients if its_profile == profile), None)

    def checked_client(self, profile: Profile) -> Client:
        """Validate a profile against its platform's requirements, and return the profile's API client."""
        self.platform(profile).validate_profile(profile)
        return self.client(profile)

    def credential_source(self, profile: Profile) -> str:
        """Return a description of where the profile's credential comes from.

        Raise `UsageError` if the profile is invalid or has no credential.
        """
        try:
            return self.checked_client(profile).credential.source
        except UsageError as error:
            if profile.name is None:
                self._add_claude_code_hint(error)
            raise

    def _add_claude_code_hint(self, error: UsageError) -> None:
        """If Claude Code has a connection set up, add a hint to `error` that suggests using it."""
        try:
            if claude_code.find_connection(self.settings):
                error.hint += (
                    f" Or use the connection in Claude Code's settings: --profile {claude_code.PROFILE_NAME}."
                )
        except UsageError as settings_error:
            # Claude Code's settings are invalid. Mention that only if the user is not signed in.
            if isinstance(error, NotSignedInError):
                error.message += f" Claude Code's settings cannot be used. {settings_error.message}"

    def setup_notes(self, profile: Profile) -> tuple[str, ...]:
        """Return notes for the user about how the connection and its credential are set up."""
        remarks = []
        if profile.inherited_from:
            remarks.append(
                f"This connection comes from Claude Code's settings ({profile.inherited_from}). To save it "
                "as a profile, use /connect in the app, or `claude-tui profile add NAME "
                "--from-claude-code`."
            )
        if credential_remark := self.client(profile).credential.notice:
            remarks.append(credential_remark)
        return tuple(remarks)

    def forget_credentials(self, profile_name: str) -> None:
        """Stop reusing a profile's API clients, so that later requests use the profile's new API key."""
        with self._lock:
            self._replaced_clients += [
                client for profile, client in self._clients if profile.name == profile_name
            ]
            self._clients = [
                (profile, client) for profile, client in self._clients if profile.name != profile_name
            ]

    def route(
        self, profile: Profile, model: str | None, geo: str | None, account: AccountModels | None = None
    ) -> Route:
        """Work out which model ID to send for `model`, and where the request will run.

        The ID can depend on which models the user's account has. `account` lists those models. By default,
        the cached list is used.
        """
        platform = self.platform(profile)
        declared_models = self.settings.models
        if platform.models_vary_by_account:
            account = account or self.accounts.get(profile)
        route = find_route(platform, profile, model, geo, declared_models, account or NO_ACCOUNT_MODELS)
        if route.model_id in declared_models or (route.model.known and not platform.has_deployments):
            return route
        account = account or self.accounts.get(profile)
        actual_model = catalog.find_by_name(account.names_by_id.get(route.model_id, ""))
        if actual_model is None and not route.is_auto_selected:
            actual_model = account.find_model(route.model_id)
        if actual_model is None:
            return route
        return find_route(
            platform, profile, model, geo, {**declared_models, route.model_id: actual_model}, account
        )

    def tool_support(self, profile: Profile, model: Model) -> ToolSupport:
        """Return the information needed to decide which tools `model` can use with this profile."""
        platform = self.platform(profile)
        return ToolSupport(model, platform.features(profile), platform.title, platform.name)

    async def open_tools(
        self, target: Target, folder: Path, session_id: str = "", result_record: RestrictionRecord = NO_RECORD
    ) -> Toolbox:
        """Prepare the tools that are enabled in `target`, for one reply in the chat with the ID `session_id`.

        `result_record` holds the restrictions that the tools' results will be saved with.
        """
        access = HistoryAccess(self.history, session_id, result_record)
        context = ToolContext(target.tool_support, folder, self.settings.tools, target.network, access)
        return await self.tools.open(target.parameters.tools, context)

    def target(self, chat_settings: ChatSettings) -> Target:
        """Return the model and connection that `chat_settings` select.

        Raise `UsageError` if the settings are invalid or cannot be applied.
        """
        return self.build_target(self.resolve(chat_settings), chat_settings.options)

    def target_or_error(self, chat_settings: ChatSettings) -> Target | AppError:
        """Return the model and connection that `chat_settings` select.

        If that fails, return the error instead of raising it.
        """
        try:
            return self.target(chat_settings)
        except AppError as error:
            return error

    def build_target(
        self,
        resolved: ResolvedSettings,
        chat_values: Layer = EMPTY_LAYER,
        account: AccountModels | None = None,
    ) -> Target:
        """Build a `Target` (the model, connection and request parameters) from a chat's merged settings.

        Raise an error if the settings cannot be used.

        `chat_values` holds the chat's own settings. Its connection settings, such as the region, are copied
        into the result so that they can be saved with the chat.

        `account` lists the models that the user's account has. By default, the cached list is used.
        """
        profile, options = resolved.profile, resolved.options
        platform = self.platform(profile)
        credential = self.credential_source(profile)
        route = self.route(profile, options.model, options.geo, account)
        # The client checks the restrictions of every request. Checking here too means that a violation is
        # found before the user's draft is cleared.
        route_restrictions = Restrictions(route.geo, profile.applied_guardrail)
        restriction_gate.check(
            resolved.required_restrictions,
            route_restrictions,
            f"a reply on {platform.connection_label(profile)}",
        )
        model = _stable_model_name(resolved, route)
        restrictions = Restrictions(
            _effective_geo(resolved, platform, route, model), profile.applied_guardrail
        )
        saved = _connection_settings_to_save(profile, chat_values) | options.with_defaults()
        saved |= ChatOptions.geo.to_layer(restrictions.geo or options.geo)
        if not route.is_auto_selected:  # A model that this program chose is only a guess until a reply comes.
            saved |= ChatOptions.model.to_layer(model)
        adapted = request_parameters.build_parameters(
            options, self.tool_support(profile, route.model), self.tools
        )
        request_parameters.merge_extra_body(adapted, profile.extra_body)
        required_restrictions = resolved.required_restrictions | as_required_restrictions(restrictions)
        return Target(
            platform,
            resolved,
            credential,
            route,
            adapted,
            restrictions,
            required_restrictions,
            saved,
            self.setup_notes(profile),
        )

    def reject_unused_connection_flags(self, flags: Layer, profile: Profile) -> None:
        """Raise `UsageError` if a connection flag, such as --region, does not apply to the platform."""
        platform = self.platform(profile)
        used_settings = {*platform.form_fields, Profile.platform, Profile.auth, Profile.base_url}
        if profile.auth == "wif-sts":
            used_settings |= {Profile.region, Profile.aws_profile}
        for setting in flags.only(*CONNECTION_FIELDS):
            if setting not in used_settings:
                raise UsageError(
                    f"{setting.flag} does not apply to {platform.title}.",
                    "Choose the platform with --platform.",
                )

    async def close(self) -> None:
        while self._clients:
            await self._clients.pop()[1].close()
        while self._replaced_clients:
            await self._replaced_clients.pop().close()


def _stable_model_name(resolved: ResolvedSettings, route: Route) -> str:
    """Return the model name to save with a chat.

    If possible, a family name such as `opus` is replaced by the name of a specific model. A family name
    always means the family's newest model. If it were saved, the chat would change model with each release.
    """
    name = resolved.options.model or catalog.DEFAULT_FAMILY
    if name.lower() not in catalog.FAMILIES:
        return name
    # The ID is looked up first, because a deployment may be named after a different model than it serves.
    model = catalog.find_by_name(route.model_id) or route.model
    newest = model.name if route.is_auto_selected or catalog.find_by_name(model.name) else name
    return resolved.profile.model_ids.get(name.lower()) or newest


def _effective_geo(resolved: ResolvedSettings, platform: Platform, route: Route, model: str) -> str | None:
    """Return the geography (where requests must run, such as `eu`) that the user chose, or None.

    The user can choose a geography in three ways: with the `geo` setting, with a model ID that implies one,
    or with the profile's `deployment_geo`. Choosing a cloud region does not count as choosing a geography.
    """
    requested_geo = resolved.options.geo
    if is_restrictive_geo(requested_geo) or requested_geo == resolved.waiver.geo == GLOBAL:
        return requested_geo
    deployment_geo = resolved.profile.deployment_geo
    if geo_in_model_id := platform.geo_of_model_id(model, resolved.profile):
        return geo_in_model_id
    return deployment_geo if route.geo == deployment_geo else None


def _connection_settings_to_save(profile: Profile, chat_values: Layer) -> Layer:
    """Return the connection settings to save with a chat, so that it reconnects to the same place."""
    # Without a saved profile, the platform, region, workspace and project came from environment variables.
    # Those may change, so their current values are saved. A base URL from the environment is an exception: it
    # is not saved, and is read from its variable each time.
    is_saved_profile = profile.name and not profile.inherited_from
    from_variables = EMPTY_LAYER if is_saved_profile else profile.layer.only(*_LOCATION_SETTINGS)
    return (
        ProfileChoice.profile.to_layer(profile.name) | from_variables | chat_values.only(*CONNECTION_FIELDS)
    )
