"""Maps the role names in a span's style, such as "link" or "muted", to the colors of a theme."""

from rich.color import Color, blend_rgb
from rich.segment import Segment
from rich.style import Style

from claude_tui.config.themes import CODE_ROLES, Theme
from claude_tui.render.lines import Line, width_of


class Palette:
    """Converts style names, such as "muted" or "link", to Rich styles in the colors of one theme."""

    def __init__(self, theme: Theme) -> None:
        self.theme = theme
        colors = {role: Color.parse(value) for role, value in theme.colors.items()}

        def ink(role: str, **attributes: bool) -> Style:
            return Style(color=colors[role], **attributes)  # type: ignore[arg-type]

        def tint(role: str, opacity: float) -> Style:
            over, under = colors[role].triplet, colors["background"].triplet
            if over and under:
                return Style(bgcolor=Color.from_triplet(blend_rgb(under, over, opacity)))
            return Style()

        self.has_named_colors = any(color.triplet is None for color in colors.values())
        dim = colors["muted"].is_default  # With the terminal's own colors, no gray is sure to be readable.
        self._base = Style(color=colors["foreground"], bgcolor=colors["background"])
        self._roles = {
            **{role: ink(role) for role in (*CODE_ROLES, "success", "warning", "error")},
            "comment": ink("comment", italic=True, dim=colors["comment"].is_default),
            "muted": ink("muted", dim=dim),
            "rule": ink("border", dim=colors["border"].is_default),
            "strong": Style(bold=True),
            "em": Style(italic=True),
            "s": Style(strike=True),
            "h1": ink("primary", bold=True, underline=True),
            "h2": ink("primary", bold=True),
            "h3": Style(bold=True),
            "marker": ink("primary"),
            "bullet": ink("primary"),
            "quote": ink("accent"),
            "link": ink("accent", underline=True),
            "literal": ink("accent") + tint("accent", 0.1),
            "math": ink("type"),
            "code": Style(bgcolor=colors["surface"]),
            "user": tint("primary", 0.1),
            "bar": Style(bgcolor=colors["surface"]),
            "badge": ink("primary", bold=True) + tint("primary", 0.18),
            "added": ink("success") + tint("success", 0.15),
            "removed": ink("error") + tint("error", 0.15),
            "selected": Style(reverse=True),
            "found": ink("warning", bold=True, underline=True),
            "current": ink("warning", bold=True, reverse=True),
        }
        self._styles: dict[str, Style] = {}

    def style(self, roles: str) -> Style:
        """Convert space-separated style names, such as "code muted", to one Rich style.

        Where the names set no color, the result has the theme's default text or background color.
        """
        # These are the colors of two pixels of a picture. There are too many such pairs to cache.
        if "#" in roles:
            upper, lower = (role for role in roles.split() if role.startswith("#"))
            return Style(color=upper, bgcolor=lower)
        if roles not in self._styles:
            self._styles[roles] = self._base + self.overlay(roles)
        return self._styles[roles]

    def overlay(self, roles: str) -> Style:
        """Convert space-separated style names, such as "code muted", to a Rich style with no default colors.

        Where the names set no color, a widget that uses the result keeps its own color.
        """
        return Style.combine([Style(), *(self._roles[role] for role in roles.split() if role in self._roles)])

    def segments(self, line: Line, width: int) -> list[Segment]:
        """Convert a line to Rich segments, padded with spaces to `width`."""
        segments = [
            Segment(text, self.style(f"{line.fill} {roles}")) for text, roles, _ in line.spans if text
        ]
        if (padding := width - width_of(line.spans)) > 0:
            segments.append(Segment(" " * padding, self.style(line.fill)))
        return segments
