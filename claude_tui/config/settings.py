"""The settings file: reading it, and changing it without losing its comments."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from claude_tui import catalog
from claude_tui.catalog import Model, Prices
from claude_tui.config import fields
from claude_tui.config.toml_file import TomlFile
from claude_tui.config.values import Interface, McpServer
from claude_tui.errors import UsageProblem
from claude_tui.files import atomic_writer, locked, private_folder
from claude_tui.json_values import Json

_TABLES = ("chat", "ui", "keys", "profiles", "presets", "models", "mcpServers")
_TOP: dict[str, fields.Check] = {"default_profile": fields.name} | {table: lambda v: v for table in _TABLES}
_UI = {"theme": fields.text} | dict.fromkeys(("sidebar", "mouse", "kitty_keyboard", "bell"), fields.flag)
_MCP = {
    "command": fields.text,
    "args": fields.list_of(fields.text),
    "env": fields.table_of(fields.text),
    "cwd": fields.text,
    "url": fields.shaped(r"https://[^\s/@]+(/\S*)?", "an https URL without a password"),
    "token_env": fields.variable,
    "type": fields.text,
}


def _catalog_model(value: Any) -> Model:
    if found := catalog.by_name(fields.text(value)):
        return found
    raise ValueError("must be a name that `claude-tui models --all` lists")


def _prices(value: Any) -> Prices:
    if len(prices := fields.list_of(fields.number(0))(value)) != len(Prices._fields):
        raise ValueError(f"must be five numbers: {', '.join(Prices._fields)}")
    return Prices(*prices)


_MODEL = {
    "model": _catalog_model,
    "context": fields.whole_number(1),
    "max_output": fields.whole_number(1),
    "thinking": fields.list_of(fields.one_of("adaptive", "budget")),
    "efforts": fields.list_of(fields.one_of(*catalog.EFFORTS)),
    "prices": _prices,
}


@dataclass(frozen=True)
class Settings:
    file: TomlFile
    default_profile: str | None = None
    chat: Json = field(default_factory=dict)
    ui: Interface = field(default_factory=Interface)
    keys: dict[str, str] = field(default_factory=dict)
    profiles: dict[str, Json] = field(default_factory=dict)
    presets: dict[str, Json] = field(default_factory=dict)
    models: dict[str, Model] = field(default_factory=dict)  # by the ID that the user types
    mcp_servers: dict[str, McpServer] = field(default_factory=dict)

    def profile(self, name: str) -> Json:
        if name not in self.profiles:
            known = f"Profiles: {', '.join(self.profiles)}." if self.profiles else ""
            raise UsageProblem(
                f"There is no profile {name!r}.", known or "See `claude-tui profile add --help`."
            )
        return self.profiles[name]

    def preset(self, name: str) -> Json:
        if name not in self.presets:
            raise UsageProblem(
                f"There is no preset {name!r}.", f"Presets: {', '.join(self.presets) or 'none'}."
            )
        return self.presets[name]


def load(path: Path, source: str | None = None) -> Settings:
    file = TomlFile(path, source)

    def each(table: str, checks: Mapping[str, fields.Check]) -> dict[str, Json]:
        return {name: file.checked(checks, table, name) for name in file.table(table)}

    settings = Settings(
        file,
        default_profile=file.checked(_TOP).get("default_profile"),
        chat=file.checked(fields.CHAT, "chat"),
        ui=Interface(**file.checked(_UI, "ui")),
        keys=file.checked(dict.fromkeys(file.table("keys"), fields.text), "keys"),
        profiles=each("profiles", fields.PROFILE),
        presets=each("presets", fields.CHAT),
        models={name: _declared_model(name, entry) for name, entry in each("models", _MODEL).items()},
        mcp_servers={name: McpServer(**entry) for name, entry in each("mcpServers", _MCP).items()},
    )
    _check_references(settings)
    return settings


def _declared_model(model_id: str, entry: Json) -> Model:
    known = "thinking" in entry or "efforts" in entry
    base: Model = entry.pop("model", None) or catalog.identify(model_id) or Model(model_id, known)
    return replace(base, **entry)


def _check_references(settings: Settings) -> None:
    fault = settings.file.fault
    if settings.default_profile and settings.default_profile not in settings.profiles:
        raise fault(("default_profile",), f"there is no profile {settings.default_profile!r}.")
    for name, profile in settings.profiles.items():
        if "platform" not in profile:
            raise fault(("profiles", name), f"the profile {name} names no platform.")
    for name, server in settings.mcp_servers.items():
        if bool(server.command) == bool(server.url):
            raise fault(("mcpServers", name), f"the MCP server {name} needs either a command or a url.")


def change(path: Path, changes: Mapping[tuple[str, ...], Any]) -> Settings:
    """Set each key path to its value, or remove it for None. Only a valid result is written."""
    import tomlkit

    try:
        private_folder(path.parent)
        with locked(path):
            source = tomlkit.dumps(_changed(tomlkit.parse(TomlFile(path).source), changes))
            settings = load(path, source)
            with atomic_writer(path) as file:
                file.write(source.encode())
    except OSError as error:
        raise UsageProblem(f"Could not write {path}: {error.strerror}.") from error
    return settings


def _changed(document: Any, changes: Mapping[tuple[str, ...], Any]) -> Any:
    import tomlkit

    for keys, value in changes.items():
        table: Any = document
        for key in keys[:-1]:
            if key not in table and value is not None:
                table[key] = tomlkit.table(is_super_table=key in ("profiles", "presets"))
            table = table.get(key, {})
        if value is None:
            table.pop(keys[-1], None)
        else:
            table[keys[-1]] = list(value) if isinstance(value, tuple) else value
    return document
