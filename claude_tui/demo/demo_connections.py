"""Fake connections for demo mode. Every profile and model name leads to the same scripted model."""

from claude_tui.auth.credential import Credential
from claude_tui.catalog import EFFORTS, Model, Prices
from claude_tui.config.fields import CHAT_FIELDS, ChatOptions, Profile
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


class _DemoPlatform(Platform):
    """A fake platform for demo mode. It answers every request from a script, and needs no credential."""

    name = "demo"
    title = "the demo"
    auth_methods = ()

    def connection_label(self, profile: Profile) -> str:
        return "DEMO: scripted, not Claude"

    def build_route(self, profile: Profile, model: Model, typed_id: str | None, geo: str | None) -> Route:
        return Route(_MODEL, typed_id or model.name, geo, body={"inference_geo": geo} if geo else {})

    def create_credential(self, profile: Profile, network: NetworkSettings) -> Credential:
        return Credential()


class DemoConnections(Connections):
    """A replacement for `Connections` that ignores saved profiles and always uses the demo platform."""

    _scripted_service: ServiceClient | None = None

    async def service_client(
        self, chat_settings: ChatSettings, progress: ProgressCallback = ignore_progress
    ) -> ServiceClient:
        from claude_tui.demo.demo_agent import ScriptedService

        if self._scripted_service is None:
            client = await self.client_async(self.resolve(chat_settings).profile)
            self._scripted_service = ScriptedService(client)
        return self._scripted_service

    organization_client = service_client

    def resolve(self, chat_settings: ChatSettings) -> ResolvedSettings:
        geo = chat_settings.restrictions.geo or chat_settings.options[ChatOptions.geo]
        options = ChatOptions(chat_settings.options.only(*CHAT_FIELDS) | ChatOptions.geo.to_layer(geo))
        return ResolvedSettings(Profile(Profile.platform.to_layer(_DemoPlatform.name)), options)

    def require_profile(self, name: str) -> None:
        pass

    def platform(self, profile: Profile) -> Platform:
        return _DemoPlatform()

    def credential_source(self, profile: Profile) -> str:
        return "no credential"

    def setup_notes(self, profile: Profile) -> tuple[str, ...]:
        return ()

    def reject_unused_connection_flags(self, flags: Layer, profile: Profile) -> None:
        pass
