"""What one run of the program shares: settings, the store, connections and MCP servers."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from claude_tui import catalog, platforms
from claude_tui.catalog import Model
from claude_tui.config import settings
from claude_tui.config.paths import Paths
from claude_tui.config.values import ChatOptions, Profile, restricts
from claude_tui.connections import choice, parameters
from claude_tui.connections.choice import Choice
from claude_tui.connections.parameters import Parameters
from claude_tui.errors import StoreProblem, UsageProblem
from claude_tui.json_values import Json
from claude_tui.platforms.base import Features, Platform, Route
from claude_tui.platforms.client import Client
from claude_tui.platforms.routing import find_route
from claude_tui.store import Store
from claude_tui.store.database import Damaged, set_aside
from claude_tui.text import digest

if TYPE_CHECKING:
    from claude_tui.tools.mcp.servers import McpServers


@dataclass(frozen=True)
class Target:
    """A model on a connection, with its settings worked out and checked."""

    client: Client
    route: Route
    options: ChatOptions
    parameters: Parameters
    pinned: Json  # the options that reproduce it

    @property
    def profile(self) -> Profile:
        return self.client.profile

    @property
    def features(self) -> Features:
        return self.client.platform.features(self.profile)

    @property
    def place(self) -> str:
        return " · ".join(filter(None, [self.profile.name, self.client.platform.place(self.profile)]))


def account_of(profile: Profile) -> str:
    """A key for what belongs to one account and endpoint, such as uploaded files and model lists."""
    parts = (profile.platform, profile.name, profile.region, profile.workspace, profile.project)
    return digest(repr((*parts, profile.resource, profile.base_url, profile.aws_profile)).encode())[:12]


def model_list_key(profile: Profile) -> str:
    return f"models:{account_of(profile)}"


class Workspace:
    def __init__(self, paths: Paths, *, demo: bool = False, replace_damaged: bool = False) -> None:
        self.paths = paths
        self.settings = settings.load(paths.settings)
        self.demo = demo
        self.notices: list[str] = []  # for the user, once there is somewhere to show them
        self.typed_keys: dict[str, str] = {}  # by profile name, for this run only
        self._replace_damaged = replace_damaged
        self._clients: list[tuple[Profile, Client]] = []
        self._cleanups: list[Any] = []

    @cached_property
    def store(self) -> Store:
        path = self.paths.database
        if self.demo:
            from tempfile import TemporaryDirectory

            folder = TemporaryDirectory(prefix="claude-tui-demo-")
            self._cleanups.append(folder.cleanup)
            path = Path(folder.name) / path.name
        try:
            store = Store(path)
        except Damaged:
            if not self._replace_damaged:
                raise
            kept = set_aside(path)
            self.notices.append(f"The history was damaged. It is kept as {kept}, and a new one was started.")
            store = Store(path)
        self._cleanups.append(store.close)
        return store

    @property
    def has_history(self) -> bool:
        """Creating the database is slow, so a first start-up leaves that until there is something to save."""
        return "store" in vars(self) or (not self.demo and self.paths.database.exists())

    @cached_property
    def mcp(self) -> "McpServers":
        from claude_tui.tools.mcp.servers import McpServers

        return McpServers()

    async def disconnect(self) -> None:
        if "mcp" in vars(self):
            await self.mcp.close()
        while self._clients:
            await self._clients.pop()[1].close()

    def close(self) -> None:
        while self._cleanups:
            self._cleanups.pop()()

    def change_settings(self, changes: Mapping[tuple[str, ...], Any]) -> None:
        if self.demo:
            raise UsageProblem("The demo saves no settings.")
        self.settings = settings.change(self.paths.settings, changes)

    def resolve(self, given: Json) -> Choice:
        if self.demo:
            options = {
                key: value for key, value in given.items() if value is not None and key in vars(ChatOptions())
            }
            return Choice(Profile("demo"), ChatOptions(**options))
        name = given.get("profile", self.settings.default_profile)
        typed = self.typed_keys.get(name or "")
        same_platform = given.get("platform") in (
            None,
            self.settings.profiles.get(name or "", {}).get("platform"),
        )
        return choice.resolve(
            self.settings, ({"typed_key": typed} if typed and same_platform else {}) | given
        )

    def platform(self, profile: Profile) -> Platform:
        if self.demo:
            from claude_tui.platforms.demo import Demo

            return Demo()
        return platforms.PLATFORMS[profile.platform]

    def client(self, profile: Profile, *, checked: bool = True) -> Client:
        """The same profile keeps its client, and with it its tokens and open connections."""
        if checked:
            self.platform(profile).check(profile)
        for known, client in self._clients:
            if known == profile:
                return client
        self._clients.append((profile, client := Client(self.platform(profile), profile)))
        return client

    def forget_credentials(self, profile_name: str) -> None:
        """After its key has changed. The old clients stay listed so that they are closed."""
        self._clients = [
            (Profile("") if p.name == profile_name else p, client) for p, client in self._clients
        ]

    def route(self, profile: Profile, options: ChatOptions) -> Route:
        platform, declared = self.platform(profile), self.settings.models
        route = find_route(platform, profile, options.model, options.geo, declared)
        if (
            not route.model.known
            and route.model_id not in declared
            and (live := self._listed(profile, route.model_id))
        ):
            return find_route(
                platform, profile, options.model, options.geo, {**declared, route.model_id: live}
            )
        return route

    def target(self, given: Json) -> Target:
        """Does no network I/O. Raises UsageProblem if a request could not be sent as asked."""
        chosen = self.resolve(given)
        profile, options = chosen.profile, chosen.options
        client = self.client(profile)
        platform, route = client.platform, self.route(profile, options)
        worked_out = parameters.work_out(
            options, route.model, platform.features(profile), platform.title, self.settings.mcp_servers
        )
        pinned = choice.pinned(given, chosen, self._pinned_model(chosen, route))
        if not restricts(options.geo) and restricts(named := platform.geo_named_by(pinned["model"])):
            pinned["geo"] = options.geo or named  # so that it outlives a switch of model
        return Target(client, route, options, worked_out, pinned)

    def _pinned_model(self, chosen: Choice, route: Route) -> str:
        """A family moves on with each release; a saved chat should not."""
        name = chosen.options.model or catalog.DEFAULT_FAMILY
        if name.lower() not in catalog.FAMILIES:
            return name
        newest = route.model.name if catalog.by_name(route.model.name) else name
        return chosen.profile.model_ids.get(name.lower()) or newest

    def listed_models(self, profile: Profile) -> list[Json]:
        """The platform's list as it was last fetched."""
        with suppress(StoreProblem):
            if self.has_history:
                return list(self.store.state(model_list_key(profile)) or [])
        return []

    def take_notices(self) -> list[str]:
        taken, self.notices = self.notices, []
        return taken

    def _listed(self, profile: Profile, model_id: str) -> Model | None:
        """What the platform's list says of an ID that the catalog lacks."""
        for entry in self.listed_models(profile):
            if entry["id"] == model_id:
                return catalog.identify(entry.get("model", "")) or catalog.from_listing(entry)
        return None
