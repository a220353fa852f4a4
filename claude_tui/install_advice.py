"""Tell the user how to add an optional package to the environment that claude-tui runs in."""

import sys
from importlib.util import find_spec
from pathlib import Path


def install_advice(requirement: str) -> str:
    """Return a sentence with the command that installs `requirement`, such as `mcp>=2.4`.

    The command depends on how claude-tui was installed, because pipx and uv manage their own environments.
    """
    if Path(sys.prefix, "pipx_metadata.json").exists():
        return f'Install it with: pipx inject --force {Path(sys.prefix).name} "{requirement}"'
    if Path(sys.prefix, "uv-receipt.toml").exists() or find_spec("pip") is None:
        return f'Install it with: uv pip install --python "{sys.executable}" "{requirement}"'
    return f'Install it with: "{sys.executable}" -m pip install "{requirement}"'
