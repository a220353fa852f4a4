"""Detect files and folders that may contain secrets.

This is a guess from names and text patterns, so in doubt a file is treated as secret and the user decides.
"""

import re
from pathlib import Path

from claude_tui.errors import AppError
from claude_tui.project.regular_files import open_regular
from claude_tui.text import decode_unicode, redact

_MAX_SEARCHED_BYTES = 20_000_000
_SECRET_NAME_PATTERNS = (
    r"\.env([ ._-].*)?|.*\.env|\.envrc|\.flaskenv|\.dev\.vars",
    r".*\.(pem|key|p8|p12|pfx|ppk|jks|keystore|kdbx|keychain(-db)?|ovpn|keytab)",
    r".*\.(tfvars|tfstate)(\..*)?",
    r"id_(rsa|dsa|ecdsa|ed25519).*|.*_(rsa|ed25519)",
    r"[._](netrc|npmrc|pypirc|pgpass|htpasswd|s3cfg|boto|dockercfg|my\.cnf|gitconfig)",
    r"\.(claude|mcp)\.json|claude_desktop_config\.json|local\.settings\.json|wp-config\.php",
    r"(\w+\.\w+_)?profile\.ps1|consolehost_history\.txt|fish_history|pgpass\.conf",
    r"\.\w+_history|\.(bashrc|bash_profile|zshrc|zshenv|zprofile|profile)",
)
_SECRET_NAME = re.compile(
    f"({'|'.join(_SECRET_NAME_PATTERNS)})" + r"(\.(bak|old|orig|backup|swp)|~)?", re.IGNORECASE
)
# These words count only in the name of a data file or a shell script. `password_form.vue`, for example, is
# just code.
_SECRET_WORDS = re.compile(
    r"(^|[ ._-])(credentials?|secrets?|passwords?|token|kubeconfig|service[_-]?account)([ ._-]|$)"
    r"|(api|access|private|root|secret)[_-]?keys?([ ._-]|$)|[_-]key\.json$|^\.?(auth|tokens)\.json$",
    re.IGNORECASE,
)
_DATA_FILE_NAME = re.compile(
    r"\.?[^.]*|.*\.(json|ya?ml|toml|ini|cfg|conf|txt|xml|csv|properties|db|enc|sh|ps1|bak|old|local)",
    re.IGNORECASE,
)
_EXAMPLE_NAME = re.compile(r".*[._-](example|sample|template|dist)(\.\w+)?|.*\.pub", re.IGNORECASE)
_SECRET_FOLDER = re.compile(
    r"/(\.(ssh|gnupg|aws|azure|kube|docker|password-store|git)|\.config/(gcloud|gh|anthropic|claude-tui)"
    r"|\.local/share/(keyrings|claude-tui|fish|powershell/psreadline)|\.local/state/claude-tui|library/keychains"
    r"|(appdata/(roaming|local)|library/(application support|preferences|logs))"
    r"/(github cli|gh|gcloud|anthropic|claude|claude-tui|gnupg|postgresql|\.identityservice)"
    r"|appdata/(roaming|local)/microsoft/(credentials|protect|vault|crypto|(windows/)?powershell/psreadline)"
    r"|\.(zsh|bash)_sessions)/",
    re.IGNORECASE,
)
# The `env` section of these settings holds API keys.
_CLAUDE_CODE_SETTINGS = re.compile(r"/\.claude/settings[\w.]*\.json/$", re.IGNORECASE)
_SUSPICIOUS_FOLDER_NAMES = ("secrets", ".secrets", "credentials")
_KEY_MARKER = re.compile(r"-----(BEGIN|END) [A-Z0-9 ]{0,30}PRIVATE KEY[A-Z ]{0,10}(?:-----)?")
_CHARACTERS_NEAR_MARKER = 400
_BASE64_LINE = re.compile(r"[A-Za-z0-9+/]{40,76}")
# The separators between the lines of a key: line breaks, escaped line breaks, and the punctuation of string
# literals.
_LINE_BREAK = re.compile(r"""\\{1,4}[rn]|[\s"'`,]""")
_LAST_LINE = re.compile(r"[A-Za-z0-9+/=]{4}(?:\s|\\[rn]){1,40}\Z")


def looks_secret(path: Path, root: Path, *, is_folder: bool = False) -> bool:
    """Guess from `path` alone whether a file or folder holds secrets. Nothing is read from disk.

    Return True for anything in a well-known folder such as `.ssh`. Also return True for a data file (but not
    source code) in a subfolder of `root` that has a name such as `secrets`.
    """
    posix_path = f"{path.as_posix()}/"
    if _SECRET_FOLDER.search(posix_path) or _CLAUDE_CODE_SETTINGS.search(posix_path):
        return True
    if is_folder or _EXAMPLE_NAME.fullmatch(path.name):
        return False
    folders = path.parts[len(root.parts) : -1] if path.is_relative_to(root) else ()
    has_suspicious_name = _SECRET_WORDS.search(path.name) or any(
        folder.lower() in _SUSPICIOUS_FOLDER_NAMES for folder in folders
    )
    return bool(
        _SECRET_NAME.fullmatch(path.name) or (has_suspicious_name and _DATA_FILE_NAME.fullmatch(path.name))
    )


def has_private_key(text: str) -> bool:
    """Return True if the text has a PEM private key marker with key data beside it.

    The key is found even if its lines are quoted or joined into one line.
    """
    if "PRIVATE KEY" not in text:
        return False
    for marker in _KEY_MARKER.finditer(text):
        if marker[1] == "BEGIN":
            nearby = text[marker.end() : marker.end() + _CHARACTERS_NEAR_MARKER]
            is_next_to_key_data = _BASE64_LINE.match(_LINE_BREAK.sub("\n", nearby).lstrip())
        else:
            nearby = text[max(0, marker.start() - _CHARACTERS_NEAR_MARKER) : marker.start()]
            is_next_to_key_data = _LAST_LINE.search(nearby[-90:])
        if is_next_to_key_data or any(map(_looks_random, _BASE64_LINE.findall(nearby.replace("\\/", "/")))):
            return True
    return False


def _looks_random(line: str) -> bool:
    """Return True if a line looks like base64 rather than a long identifier, a path or a hexadecimal hash."""
    capitals = sum(map(str.isupper, line))
    return capitals > len(line) / 4 and any(map(str.islower, line)) and any(map(str.isdigit, line))


def file_has_private_key(path: Path) -> bool:
    """Return True if the file contains a private key. This reads the file, so call it off the event loop."""
    try:
        with open_regular(path, path.name) as (file, _):
            return has_private_key(decode_unicode(file.read(_MAX_SEARCHED_BYTES)))
    except AppError:
        return False


def has_secret(text: str) -> bool:
    """Return True if `text` contains a PEM private key, or any secret that `redact` would hide."""
    return has_private_key(text) or redact(text) != text
