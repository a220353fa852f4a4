import pytest
from rich.color import Color

from claude_tui.config import themes


def contrast(one, other):
    def luminance(color):
        channels = (
            c / 12.92 if c <= 0.03928 else ((c + 0.055) / 1.055) ** 2.4
            for c in Color.parse(color).triplet.normalized
        )
        return sum(
            weight * channel for weight, channel in zip((0.2126, 0.7152, 0.0722), channels, strict=True)
        )

    darker, lighter = sorted([luminance(one), luminance(other)])
    return (lighter + 0.05) / (darker + 0.05)


@pytest.mark.parametrize(("name", "least"), [("ember", 4.5), ("tide", 4.5), ("paper", 4.5), ("contrast", 7)])
def test_shipped_themes_are_readable(name, least):
    colors = themes.load(name).colors
    inks = colors.keys() - {"background", "surface", "border"}
    assert (
        min(contrast(colors[ink], colors[paper]) for ink in inks for paper in ("background", "surface"))
        >= least
    )
