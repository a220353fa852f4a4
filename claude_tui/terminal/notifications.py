"""Builds the escape sequence that makes a terminal show a desktop notification."""

from collections.abc import Mapping

from claude_tui.text import one_line

_TITLE = "claude-tui"
_MAX_LENGTH = 120
# There is no common standard, and a terminal may misread another's sequence, so each gets only its own.
_FORMATS = {
    ("kitty",): "\x1b]99;i=1:d=0;{title}\x1b\\\x1b]99;i=1:p=body;{text}\x1b\\",
    ("iterm", "wezterm", "ghostty"): "\x1b]9;{title}: {text}\x07",
    ("foot", "rxvt", "warp"): "\x1b]777;notify;{title};{text}\x07",
}
# Each of these variables is set only by one terminal, and is still set inside tmux.
_MARKER_VARIABLES = {"KITTY_WINDOW_ID": "kitty", "WEZTERM_PANE": "wezterm", "GHOSTTY_BIN_DIR": "ghostty"}


def notification_sequence(text: str, environment: Mapping[str, str]) -> str:
    """Return the sequence that shows `text` on the desktop, or "" if no way to do that is known."""
    clues = [environment.get(name, "").lower() for name in ("TERM", "TERM_PROGRAM", "LC_TERMINAL")]
    clues += [terminal for name, terminal in _MARKER_VARIABLES.items() if name in environment]
    for clue in clues:
        for terminals, template in _FORMATS.items():
            if any(terminal in clue for terminal in terminals):
                sequence = template.format(title=_TITLE, text=one_line(text, _MAX_LENGTH).replace(";", ","))
                return _pass_through_tmux(sequence) if environment.get("TMUX") else sequence
    return ""


def _pass_through_tmux(sequence: str) -> str:
    """Wrap a sequence so that tmux hands it to the real terminal, if `allow-passthrough` is on."""
    return "\x1bPtmux;" + sequence.replace("\x1b", "\x1b\x1b") + "\x1b\\"
