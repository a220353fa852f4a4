import sys

import pytest

from claude_tui import install_advice as advice


@pytest.mark.parametrize(
    ("marker", "has_pip", "command"),
    [
        ("pipx_metadata.json", True, 'pipx inject --force home "mcp>=2.4"'),
        ("uv-receipt.toml", True, f'uv pip install --python "{sys.executable}" "mcp>=2.4"'),
        ("pyvenv.cfg", False, f'uv pip install --python "{sys.executable}" "mcp>=2.4"'),
        ("pyvenv.cfg", True, f'"{sys.executable}" -m pip install "mcp>=2.4"'),
    ],
)
def test_the_command_fits_the_installer(home, monkeypatch, marker, has_pip, command):
    (home / marker).touch()
    monkeypatch.setattr(sys, "prefix", str(home))
    monkeypatch.setattr(advice, "find_spec", lambda name: object() if has_pip else None)
    assert advice.install_advice("mcp>=2.4").endswith(command)
