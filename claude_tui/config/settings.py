"""Reads the settings file, and edits it without losing its comments."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from claude_tui import catalog
from claude_tui.catalog import Model, Prices
from claude_tui.config import validators
from claude_tui.config.fields import (
    CHAT_FIELDS,
    PROFILE_FIELDS,
    AgentSettings,
    FetchUrl,
    FileTool,
    McpServer,
    Profile,
    ToolSettings,
    UiSettings,
    WebFetch,
    WebSearch,
)
from claude_tui.config.layers import Field, Layer
from claude_tui.config.paths import Paths
from claude_tui.config.toml_file import TomlFile
from claude_tui.config.validators import Validator
from claude_tui.errors import UsageError
from claude_tui.file_utils import atomic_writer, ensure_private_folder, lock_file
from claude_tui.json_values import Json

_TABLES = ("chat", "ui", "keys", "profiles", "presets", "models", "tools", "skills", "agents", "mcpServers")
_TOP_LEVEL_VALIDATORS: dict[str, Validator[Any]] = {"default_profile": validators.name} | {
    table: lambda value: value for table in _TABLES
}

Edits = Mapping[tuple[str, ...], object]
"""Changes to the settings file. Each path of keys maps to its new value, or to None to remove the key."""


def _validate_catalog_model(value: Any) -> Model:
    if model := catalog.find_by_name(validators.text(value)):
        return model
    raise ValueError("must be a model name listed by `claude-tui models --all`")


def _validate_prices(value: Any) -> Prices:
    prices = validators.list_of(validators.number(0))(value)
    if len(prices) != len(Prices._fields):
        raise ValueError(f"must be five numbers: {', '.join(Prices._fields)}")
    return Prices(*prices)


_MODEL_VALIDATORS: dict[str, Validator[Any]] = {
    "model": _validate_catalog_model,
    "context": validators.whole_number(1),
    "max_output": validators.whole_number(1),
    "thinking": validators.list_of(validators.one_of("adaptive", "budget")),
    "efforts": validators.list_of(validators.one_of(*catalog.EFFORTS)),
    "prices": _validate_prices,
}


@dataclass(frozen=True)
class Settings:
    """The validated contents of the settings file."""

    file: TomlFile
    default_profile: str | None = None
    chat: Layer = field(default_factory=Layer)
    ui: UiSettings = field(default_factory=UiSettings)
    keys: dict[str, str] = field(default_factory=dict)
    profiles: dict[str, Layer] = field(default_factory=dict)
    presets: dict[str, Layer] = field(default_factory=dict)
    models: dict[str, Model] = field(default_factory=dict)  # Keyed by the ID that the user types.
    tools: ToolSettings = field(default_factory=ToolSettings)
    skills: dict[str, str] = field(default_factory=dict)  # Maps each skill's name to its ID.
    agents: AgentSettings = field(default_factory=AgentSettings)
    # An invalid server is stored as its error, so that it does not break the other settings.
    mcp_servers: dict[str, McpServer | UsageError] = field(default_factory=dict)

    def get_profile(self, name: str) -> Layer:
        """Return the settings of a saved profile, or raise `UsageError` if there is no such profile."""
        if name not in self.profiles:
            if self.profiles:
                hint = f"Profiles: {', '.join(self.profiles)}."
            else:
                hint = "See `claude-tui profile add --help`."
            raise UsageError(f"There is no profile {name!r}.", hint)
        return self.profiles[name]

    def get_preset(self, name: str) -> Layer:
        """Return the chat options of a preset, or raise `UsageError` if there is no such preset."""
        if name not in self.presets:
            raise UsageError(
                f"There is no preset {name!r}.", f"Presets: {', '.join(self.presets) or 'none'}."
            )
        return self.presets[name]


def load(path: Path, source: str | None = None) -> Settings:
    """Read and validate the settings file. If `source` is given, parse that text in place of the file."""
    file = TomlFile(path, source)

    def load_layers(table: str, settings: Iterable[Field[Any]], noun: str) -> dict[str, Layer]:
        return {
            name: file.read_layer(settings, f"the {noun} {name}", table, name) for name in file.table(table)
        }

    settings = Settings(
        file,
        default_profile=file.validate_table(_TOP_LEVEL_VALIDATORS).get("default_profile"),
        chat=file.read_layer(CHAT_FIELDS, "[chat]", "chat"),
        ui=UiSettings(file.read_layer(UiSettings.fields(), "[ui]", "ui")),
        keys=file.validate_table(dict.fromkeys(file.table("keys"), validators.text), "keys"),
        profiles=load_layers("profiles", PROFILE_FIELDS, "profile"),
        presets=load_layers("presets", CHAT_FIELDS, "preset"),
        models={
            name: _declared_model(name, file.validate_table(_MODEL_VALIDATORS, "models", name))
            for name in file.table("models")
        },
        tools=_load_tool_settings(file),
        skills=file.validate_table(dict.fromkeys(file.table("skills"), validators.identifier), "skills"),
        agents=AgentSettings(file.read_layer(AgentSettings.fields(), "[agents]", "agents")),
        mcp_servers={name: _load_mcp_server(file, name) for name in file.table("mcpServers")},
    )
    _check_references(settings)
    return settings


def _declared_model(model_id: str, entry: Json) -> Model:
    """Build a model from an entry of the settings file's `[models]` table.

    Values that the entry does not set come from the built-in model catalog, if the model is in it.
    """
    known = "thinking" in entry or "efforts" in entry
    base: Model = entry.pop("model", None) or catalog.find_by_id(model_id) or Model(model_id, known)
    return replace(base, **entry)


def _load_tool_settings(file: TomlFile) -> ToolSettings:
    file.validate_table(dict.fromkeys(vars(ToolSettings()), lambda table: table), "tools")

    def load_layer(name: str, settings: Iterable[Field[Any]]) -> Layer:
        layer = file.read_layer(settings, f"[tools.{name}]", "tools", name)
        if WebSearch.allowed_domains in layer and not layer[WebSearch.allowed_domains]:
            raise file.error_at(
                ("tools", name, "allowed_domains"),
                "allowed_domains is empty.",
                "Add a domain, or remove the setting.",
            )
        if layer[WebSearch.allowed_domains] and layer[WebSearch.blocked_domains]:
            raise file.error_at(
                ("tools", name), f"{name} takes allowed_domains or blocked_domains, not both."
            )
        return layer

    return ToolSettings(
        WebSearch(load_layer("web_search", WebSearch.fields())),
        WebFetch(load_layer("web_fetch", WebFetch.fields())),
        FileTool(load_layer("files", FileTool.fields())),
        FetchUrl(load_layer("fetch_url", FetchUrl.fields())),
    )


def _load_mcp_server(file: TomlFile, name: str) -> McpServer | UsageError:
    try:
        server = McpServer(file.read_layer(McpServer.fields(), f"the MCP server {name}", "mcpServers", name))
    except UsageError as error:
        return error
    if bool(server.command) == bool(server.url):
        return file.error_at(("mcpServers", name), f"the MCP server {name} needs either a command or a url.")
    return server


def _check_references(settings: Settings) -> None:
    """Raise `UsageError` if the default profile does not exist, or if a profile names no platform."""
    error_at = settings.file.error_at
    if settings.default_profile and settings.default_profile not in settings.profiles:
        raise error_at(("default_profile",), f"there is no profile {settings.default_profile!r}.")
    for name, profile in settings.profiles.items():
        if Profile.platform not in profile:
            raise error_at(("profiles", name), f"the profile {name} needs a platform setting.")


def edit_file(path: Path, changes: Edits) -> Settings:
    """Apply `changes` to the settings file, and return the new settings.

    The file is written only if the result is valid. This reads and writes the file, so call it off the event
    loop.
    """
    import tomlkit

    try:
        ensure_private_folder(path.parent)
        with lock_file(path):
            document = tomlkit.parse(TomlFile(path).source)
            source = tomlkit.dumps(_apply_changes(document, changes))
            settings = load(path, source)
            with atomic_writer(path) as file:
                file.write(source.encode())
    except OSError as error:
        raise UsageError(f"Could not write {path}: {error.strerror}.") from error
    return settings


class SettingsFile:
    """Holds the settings as this process last read them from the file or wrote them to it."""

    def __init__(self, paths: Paths) -> None:
        self.paths = paths
        self.current = load(paths.settings)

    def reload(self) -> None:
        """Read the settings file again. If it is invalid, raise `UsageError` and keep the old settings."""
        self.current = load(self.paths.settings)

    def apply_edits(self, edits: Edits) -> None:
        """Apply `edits` to the settings file and update `current`.

        This reads and writes the file, so call it off the event loop.
        """
        self.current = edit_file(self.paths.settings, edits)


def _apply_changes(document: Any, changes: Edits) -> Any:
    """Apply `changes` to a tomlkit document in place, and return the document."""
    import tomlkit

    for keys, value in changes.items():
        table: Any = document
        for key in keys[:-1]:
            if key not in table and value is not None:
                table[key] = tomlkit.table(is_super_table=key in ("profiles", "presets", "mcpServers"))
            table = table.get(key, {})
        if value is None:
            table.pop(keys[-1], None)
        else:
            table[keys[-1]] = list(value) if isinstance(value, tuple) else value
    return document
