"""Whatever is chosen in the demo, it comes to the same scripted model."""

from claude_tui.auth.credential import Credential
from claude_tui.catalog import EFFORTS, Model, Prices
from claude_tui.config.fields import CHAT, ChatOptions, Profile
from claude_tui.config.layers import Layer
from claude_tui.connections.resolve_settings import ChatSettings, ResolvedSettings
from claude_tui.connections.targets import Connections
from claude_tui.platforms.base import Platform, Route
from claude_tui.platforms.progress import ProgressCallback, ignore_progress
from claude_tui.platforms.service_client import ServiceClient
from claude_tui.wire.proxy_and_tls import NetworkSettings

_MODEL = Model(
    "Scripted demo",
    known=True,
    context=200_000,
    max_output=128_000,
    thinking=("adaptive", "budget"),
    efforts=EFFORTS,
    prices=Prices(0, 0, 0, 0, 0),
)


class _Stage(Platform):
    name = "demo"
    title = "the demo"
    auth_methods = ()

    def place(self, profile: Profile) -> str:
        return "DEMO: scripted, not Claude"

    def route(self, profile: Profile, model: Model, typed_id: str | None, geo: str | None) -> Route:
        return Route(_MODEL, typed_id or model.name, geo, body={"inference_geo": geo} if geo else {})

    def credential(self, profile: Profile, network: NetworkSettings) -> Credential:
        return Credential()


class DemoConnections(Connections):
    _scripted: ServiceClient | None = None

    async def service(
        self, selection: ChatSettings, progress: ProgressCallback = ignore_progress
    ) -> ServiceClient:
        from claude_tui.demo.demo_agent import ScriptedService

        self._scripted = self._scripted or ScriptedService(
            await self.reached(self.resolve(selection).profile)
        )
        return self._scripted

    organization = service

    def resolve(self, selection: ChatSettings) -> ResolvedSettings:
        geo = selection.restrictions.geo or selection.options[ChatOptions.geo]
        options = ChatOptions(selection.options.only(*CHAT) | ChatOptions.geo.to(geo))
        return ResolvedSettings(Profile(Profile.platform.to(_Stage.name)), options)

    def require_profile(self, name: str) -> None:
        pass

    def platform(self, profile: Profile) -> Platform:
        return _Stage()

    def credential_source(self, profile: Profile) -> str:
        return "no credential"

    def remarks(self, profile: Profile) -> tuple[str, ...]:
        return ()

    def refuse_unused_address(self, flags: Layer, profile: Profile) -> None:
        pass
