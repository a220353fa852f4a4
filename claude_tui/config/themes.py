"""Theme files: the ones that ship with the program, and the user's own."""

from pathlib import Path
from typing import NamedTuple

from claude_tui.config import validators
from claude_tui.config.toml_file import TomlFile
from claude_tui.errors import UsageError

COLOR_ROLES = (
    *("background", "surface", "border", "foreground", "muted"),
    *("primary", "accent", "success", "warning", "error"),
)
CODE_ROLES = ("keyword", "string", "number", "comment", "function", "type")
_TERMINAL_COLORS = "default|(bright_)?(black|red|green|yellow|blue|magenta|cyan|white)"
_color = validators.shaped(
    f"#[0-9a-f]{{6}}|{_TERMINAL_COLORS}", 'a colour such as "#d97757" or "blue"', lower=True
)


class Theme(NamedTuple):
    name: str
    dark: bool
    colors: dict[str, str]

    @property
    def uses_terminal_colors(self) -> bool:
        return not all(color.startswith("#") for color in self.colors.values())


def _shipped_folder() -> Path:
    package = Path(__file__).parent.parent
    return package / "themes" if (package / "themes").is_dir() else package.parent / "themes"  # or a checkout


def files(user_folder: Path | None = None) -> dict[str, Path]:
    """By name. A user's theme replaces a shipped one of the same name."""
    folders = [_shipped_folder(), *([user_folder] if user_folder else [])]
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.toml"))}


def load(name: str, user_folder: Path | None = None) -> Theme:
    known = files(user_folder)
    if name not in known:
        raise UsageError(f"There is no theme {name!r}.", f"Themes: {', '.join(known)}.")
    file = TomlFile(known[name])
    top = file.checked({"dark": validators.flag, "colors": lambda table: table, "code": lambda table: table})
    dark = top.get("dark", True)
    colors = file.checked(dict.fromkeys(COLOR_ROLES, _color), "colors")
    colors |= file.checked(dict.fromkeys(CODE_ROLES, _color), "code")
    if len(colors) < len(COLOR_ROLES) + len(CODE_ROLES):
        colors = load("ember" if dark else "paper").colors | colors
    return Theme(name, dark, colors)
