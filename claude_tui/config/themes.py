"""Loads color themes from the files that ship with the program and from the user's own files."""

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
_validate_color = validators.matching(
    f"#[0-9a-f]{{6}}|{_TERMINAL_COLORS}", 'a color such as "#d97757" or "blue"', lower=True
)


class Theme(NamedTuple):
    """A color theme. `colors` maps each role, such as "background" or "keyword", to a color."""

    name: str
    dark: bool
    colors: dict[str, str]

    @property
    def uses_terminal_colors(self) -> bool:
        """True if any color is a name from the terminal's palette, and not a hex value."""
        return not all(color.startswith("#") for color in self.colors.values())


def _builtin_folder() -> Path:
    package = Path(__file__).parent.parent
    if (package / "themes").is_dir():
        return package / "themes"
    return package.parent / "themes"  # In a source checkout, the folder is next to the package.


def find_theme_files(user_folder: Path | None = None) -> dict[str, Path]:
    """Return the path of each theme file, keyed by theme name.

    A user's theme replaces a built-in theme of the same name.
    """
    folders = [_builtin_folder()]
    if user_folder:
        folders.append(user_folder)
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.toml"))}


def load(name: str, user_folder: Path | None = None) -> Theme:
    """Load a theme by name. Colors that its file omits come from the default dark or light theme."""
    paths = find_theme_files(user_folder)
    if name not in paths:
        raise UsageError(f"There is no theme {name!r}.", f"Themes: {', '.join(paths)}.")
    file = TomlFile(paths[name])
    top_level = file.validate_table(
        {"dark": validators.boolean, "colors": lambda table: table, "code": lambda table: table}
    )
    dark = top_level.get("dark", True)
    colors = file.validate_table(dict.fromkeys(COLOR_ROLES, _validate_color), "colors")
    colors |= file.validate_table(dict.fromkeys(CODE_ROLES, _validate_color), "code")
    if len(colors) < len(COLOR_ROLES) + len(CODE_ROLES):
        fallback = "ember" if dark else "paper"
        colors = load(fallback).colors | colors
    return Theme(name, dark, colors)
