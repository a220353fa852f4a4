"""Converts this app's themes to Textual themes."""

from typing import Any

from textual.app import App
from textual.dom import DOMNode
from textual.theme import Theme as TextualTheme

from claude_tui.config.themes import Theme
from claude_tui.render.palette import Palette


class _ThemeWithPalette(TextualTheme):
    """A Textual theme that also holds the colors for the widgets that this app draws itself."""

    palette: Palette


def use_theme(app: App[Any], theme: Theme) -> None:
    """Register `theme` with Textual and make it the app's current theme."""
    textual_theme = to_textual_theme(theme)
    app.register_theme(textual_theme)
    app.theme = textual_theme.name


def palette_of(node: DOMNode) -> Palette:
    """Return the color palette of the current theme.

    The palette is stored on the Textual theme, so that widgets do not need to know this app's class.
    """
    theme = node.app.current_theme
    assert isinstance(theme, _ThemeWithPalette)
    return theme.palette


def to_textual_theme(theme: Theme) -> TextualTheme:
    """Convert one of this app's themes to a Textual theme that carries its palette."""
    color = {
        role: value if value.startswith("#") else f"ansi_{value}" for role, value in theme.colors.items()
    }
    if theme.uses_terminal_colors:
        on_primary = "ansi_black" if theme.dark else "ansi_bright_white"
        tint = color["primary"]
        on_tint = on_primary
    else:
        on_primary = color["background"]
        tint = f"{color['primary']} 25%"
        on_tint = color["foreground"]
    variables = {
        "edge": color["border"],
        "muted": color["muted"],
        "border": color["primary"],
        "border-blurred": color["border"],
        "block-cursor-background": color["primary"],
        "block-cursor-foreground": on_primary,
        "block-cursor-text-style": "bold",
        "block-cursor-blurred-background": tint,
        "block-cursor-blurred-foreground": on_tint,
        "input-cursor-background": color["background"],
        "input-cursor-foreground": color["foreground"],
        "input-cursor-text-style": "reverse",
        "input-selection-background": tint,
        "input-selection-foreground": on_tint,
        "scrollbar": color["border"],
        "scrollbar-hover": color["muted"],
        "scrollbar-active": color["primary"],
        **{f"scrollbar-background{state}": color["background"] for state in ("", "-hover", "-active")},
        "ansi-background": "ansi_black" if theme.dark else "ansi_white",
        "ansi-foreground": "ansi_white" if theme.dark else "ansi_black",
    }
    textual_theme = _ThemeWithPalette(
        f"claude-tui-{theme.name}",
        primary=color["primary"],
        secondary=color["accent"],
        accent=color["accent"],
        warning=color["warning"],
        error=color["error"],
        success=color["success"],
        foreground=color["foreground"],
        background=color["background"],
        surface=color["surface"],
        panel=color["surface"],
        dark=theme.dark,
        variables=variables,
        ansi=theme.uses_terminal_colors,
    )
    textual_theme.palette = Palette(theme)
    return textual_theme
