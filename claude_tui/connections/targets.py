"""The connections of one run, and the target that a thread's settings come to."""

import threading
from dataclasses import replace
from typing import NamedTuple

from claude_tui import catalog, platforms
from claude_tui.catalog import Model
from claude_tui.config.fields import ADDRESS, ChatOptions, Profile, ProfileChoice
from claude_tui.config.layers import EMPTY, Layer
from claude_tui.config.settings import Settings, SettingsFile
from claude_tui.connections import claude_code, request_parameters, resolve_settings
from claude_tui.connections.account_cache import AccountCache
from claude_tui.connections.request_parameters import RequestParameters
from claude_tui.connections.resolve_settings import ChatSettings, ResolvedSettings
from claude_tui.errors import AppError, UsageError
from claude_tui.model.restrictions import GLOBAL, RequiredRestrictions, Restrictions, bounds_of, restricts
from claude_tui.platforms import restriction_gate
from claude_tui.platforms.account_models import UNASKED, AccountModels
from claude_tui.platforms.anthropic import NotSignedInError
from claude_tui.platforms.base import Features, Platform, Route
from claude_tui.platforms.client import Client
from claude_tui.platforms.model_routing import find_route
from claude_tui.platforms.progress import ProgressCallback, ignore_progress
from claude_tui.platforms.service_client import ServiceClient
from claude_tui.store.history import History
from claude_tui.threads import in_thread
from claude_tui.tools.registry import ToolRegistry
from claude_tui.tools.tool_protocol import ToolSupport

_PLACE = (Profile.platform, Profile.region, Profile.workspace, Profile.project)


class Target(NamedTuple):
    """A model on a connection, with its settings adapted and checked."""

    platform: Platform
    resolved: ResolvedSettings
    credential: str  # where it comes from
    route: Route
    parameters: RequestParameters
    restrictions: Restrictions  # what its requests are sent under
    bounds: RequiredRestrictions  # what they must answer to: the settings, the session and the records
    saved: Layer  # the options that reproduce it, whatever the defaults become
    remarks: tuple[str, ...] = ()  # on the set-up; they are shown, but not kept with a reply

    @property
    def profile(self) -> Profile:
        return self.resolved.profile

    @property
    def options(self) -> ChatOptions:
        return self.resolved.options

    @property
    def lasting_model(self) -> str:
        return _lasting_name(self.resolved, self.route)

    @property
    def notices(self) -> list[str]:
        """What the request does that the user may not expect."""
        return [*self.route.notices, *map(str, self.parameters.adaptations)]

    @property
    def features(self) -> Features:
        return self.platform.features(self.profile)

    @property
    def offered(self) -> ToolSupport:
        return ToolSupport(self.route.model, self.features, self.platform.title)

    @property
    def place(self) -> str:
        return " · ".join(filter(None, [self.profile.name, self.platform.place(self.profile)]))


class Connections:
    """Its plain methods read files or the history, so they run off the event loop. None uses the network."""

    def __init__(self, settings_file: SettingsFile, history: History, tools: ToolRegistry) -> None:
        self.settings_file = settings_file
        self.history = history
        self.tools = tools
        self.accounts = AccountCache(history)
        self.typed_keys: dict[str, str] = {}  # by profile name, for this run only
        self._clients: list[tuple[Profile, Client]] = []
        self._replaced: list[Client] = []
        self._lock = threading.Lock()

    @property
    def settings(self) -> Settings:
        return self.settings_file.current

    def resolve(self, selection: ChatSettings) -> ResolvedSettings:
        resolved = resolve_settings.resolve(self.settings, selection)
        name = resolved.profile.name or ""
        key = self.typed_keys.get(name)
        if key and resolved.profile.platform == self.settings.profile(name)[Profile.platform]:
            return replace(resolved, profile=replace(resolved.profile, typed_key=key))
        return resolved

    def require_profile(self, name: str) -> None:
        if name != claude_code.NAME:
            self.settings.profile(name)

    def platform(self, profile: Profile) -> Platform:
        return platforms.PLATFORMS[profile.platform]

    def client(self, profile: Profile) -> Client:
        """The same profile keeps its client, and with it its tokens and open connections."""
        with self._lock:
            if known := self._made_for(profile):
                return known
            self._clients.append((profile, client := Client(self.platform(profile), profile)))
            return client

    async def reached(self, profile: Profile) -> Client:
        """As `client`, which blocks only the first time."""
        if known := self._made_for(profile):
            return known
        return await in_thread(lambda: self.client(profile))

    async def service(
        self, selection: ChatSettings, progress: ProgressCallback = ignore_progress
    ) -> ServiceClient:
        """It needs no model, and no restriction bars reading."""
        return ServiceClient(
            await in_thread(lambda: self.checked_client(self.resolve(selection).profile)), progress
        )

    async def organization(
        self, selection: ChatSettings, progress: ProgressCallback = ignore_progress
    ) -> ServiceClient:
        """For what needs no workspace, such as making the first."""
        return ServiceClient(await in_thread(lambda: self.client(self.resolve(selection).profile)), progress)

    def _made_for(self, profile: Profile) -> Client | None:
        return next((client for known, client in self._clients if known == profile), None)

    def checked_client(self, profile: Profile) -> Client:
        self.platform(profile).check(profile)
        return self.client(profile)

    def credential_source(self, profile: Profile) -> str:
        try:
            return self.checked_client(profile).credential.source
        except UsageError as error:
            if profile.name is None:
                self._point_to_claude_code(error)
            raise

    def _point_to_claude_code(self, error: UsageError) -> None:
        try:
            if claude_code.find(self.settings):
                error.hint += (
                    f" Or use the connection in Claude Code's settings: --profile {claude_code.NAME}."
                )
        except UsageError as fault:
            if isinstance(error, NotSignedInError):
                error.message += f" Claude Code's settings cannot be used. {fault.message}"

    def remarks(self, profile: Profile) -> tuple[str, ...]:
        """What the user should know of the set-up."""
        origin = profile.inherited_from and (
            f"This connection comes from Claude Code's settings, {profile.inherited_from}. To save it as a "
            "profile, use /connect in the app, or `claude-tui profile add NAME --from-claude-code`."
        )
        return tuple(filter(None, [origin, self.client(profile).credential.remark]))

    def forget_credentials(self, profile_name: str) -> None:
        """After its key has changed."""
        with self._lock:
            self._replaced += [client for profile, client in self._clients if profile.name == profile_name]
            self._clients = [
                (profile, client) for profile, client in self._clients if profile.name != profile_name
            ]

    def route(
        self, profile: Profile, model: str | None, geo: str | None, account: AccountModels | None = None
    ) -> Route:
        platform, declared = self.platform(profile), self.settings.models
        if platform.differs_by_account:
            account = account or self.accounts.of(profile)
        route = find_route(platform, profile, model, geo, declared, account or UNASKED)
        if route.model_id in declared or (route.model.known and not platform.has_deployments):
            return route
        account = account or self.accounts.of(profile)
        hidden = catalog.by_name(account.learnt.get(route.model_id, ""))
        if hidden is None and not route.is_our_choice:
            hidden = account.model_behind(route.model_id)
        if hidden is None:
            return route
        return find_route(platform, profile, model, geo, {**declared, route.model_id: hidden}, account)

    def offered(self, profile: Profile, model: Model) -> ToolSupport:
        platform = self.platform(profile)
        return ToolSupport(model, platform.features(profile), platform.title)

    def target(self, selection: ChatSettings) -> Target:
        """Raises UsageProblem if a request could not be sent as asked."""
        return self.target_for(self.resolve(selection), selection.options)

    def target_or_problem(self, selection: ChatSettings) -> Target | AppError:
        try:
            return self.target(selection)
        except AppError as error:
            return error

    def target_for(
        self, resolved: ResolvedSettings, given: Layer = EMPTY, account: AccountModels | None = None
    ) -> Target:
        """`account` takes the place of what is known of it."""
        profile, options, platform = resolved.profile, resolved.options, self.platform(resolved.profile)
        credential = self.credential_source(profile)
        route = self.route(profile, options.model, options.geo, account)
        # The client checks each request. This is the same check, in time to leave the draft where it is.
        kept = Restrictions(route.geo, profile.applied_guardrail)
        restriction_gate.check(resolved.bounds, kept, f"a reply on {platform.place(profile)}")
        model = _lasting_name(resolved, route)
        restrictions = Restrictions(
            _geo_in_force(resolved, platform, route, model), profile.applied_guardrail
        )
        saved = _place(profile, given) | options.in_full()
        saved |= ChatOptions.geo.to(restrictions.geo or options.geo)
        if not route.is_our_choice:  # or else it is a guess until a reply comes
            saved |= ChatOptions.model.to(model)
        adapted = request_parameters.adapt(options, self.offered(profile, route.model), self.tools)
        request_parameters.add_fields(adapted, profile.extra_body)
        bounds = resolved.bounds | bounds_of(restrictions)
        return Target(
            platform, resolved, credential, route, adapted, restrictions, bounds, saved, self.remarks(profile)
        )

    def refuse_unused_address(self, flags: Layer, profile: Profile) -> None:
        platform = self.platform(profile)
        used = {*platform.form_fields, Profile.platform, Profile.auth, Profile.base_url}
        if profile.auth == "wif-sts":
            used |= {Profile.region, Profile.aws_profile}
        for setting in flags.only(*ADDRESS):
            if setting not in used:
                raise UsageError(
                    f"{setting.flag} does not apply to {platform.title}.",
                    "Choose the platform with --platform.",
                )

    async def close(self) -> None:
        while self._clients:
            await self._clients.pop()[1].close()
        while self._replaced:
            await self._replaced.pop().close()


def _lasting_name(resolved: ResolvedSettings, route: Route) -> str:
    """A family moves on with each release; a saved chat should not."""
    name = resolved.options.model or catalog.DEFAULT_FAMILY
    if name.lower() not in catalog.FAMILIES:
        return name
    model = catalog.by_name(route.model_id) or route.model  # a deployment may be named after another model
    newest = model.name if route.is_our_choice or catalog.by_name(model.name) else name
    return resolved.profile.model_ids.get(name.lower()) or newest


def _geo_in_force(resolved: ResolvedSettings, platform: Platform, route: Route, model: str) -> str | None:
    """A typed ID or a declared deployment names a geography as surely as a setting. A region does not."""
    asked = resolved.options.geo
    if restricts(asked) or asked == resolved.waiver.geo == GLOBAL:
        return asked
    declared = resolved.profile.deployment_geo
    return platform.geo_named_by(model, resolved.profile) or (declared if route.geo == declared else None)


def _place(profile: Profile, given: Layer) -> Layer:
    """Without a profile, the place came from variables that may change. A base URL follows its variable."""
    from_variables = EMPTY if profile.name and not profile.inherited_from else profile.layer.only(*_PLACE)
    return ProfileChoice.profile.to(profile.name) | from_variables | given.only(*ADDRESS)
