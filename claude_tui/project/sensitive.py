"""What looks like a place for secrets. It is a guess by name and shape, so it errs towards asking."""

import re
from pathlib import Path

from claude_tui.text import redact

_DATA = r"(\.(json|ya?ml|toml|ini|cfg|conf|txt|xml|csv|properties|db|enc))*"
_NAMES = (
    r"\.env([._-].*)?|.*\.env|\.envrc|\.flaskenv|\.dev\.vars",
    r".*\.(pem|key|p8|p12|pfx|ppk|jks|keystore|kdbx|keychain(-db)?|ovpn|keytab)",
    r".*\.(tfvars|tfstate)(\..*)?",
    r"id_(rsa|dsa|ecdsa|ed25519)[\w-]*|.*_(rsa|ed25519)",
    rf"(.*[._-])?(credentials?|secrets?|passwords?|api[_-]?keys?|access_?keys?)([._-][\w-]+\.\w+)??{_DATA}",
    rf"\.?(tokens?|auth){_DATA}|client_secret.*\.json|.*service[_-]?account.*\.json|kubeconfig{_DATA}",
    r"[._](netrc|npmrc|pypirc|pgpass|htpasswd|s3cfg|boto|dockercfg|vault-token|my\.cnf|gitconfig)",
    r"\.(claude|mcp)\.json|claude_desktop_config\.json|wp-config\.php",
    r"\.\w+_history|\.(bashrc|bash_profile|zshrc|zshenv|zprofile|profile)",
)
_NAME = re.compile(f"({'|'.join(_NAMES)})" + r"(\.(bak|old|orig|backup|swp)|~)?", re.IGNORECASE)
_HARMLESS = re.compile(
    r"(.*[._-](example|sample|template|dist)(\.\w+)?|.*\.(pub|md|rst|html|css|py|[cm]?[jt]sx?|go|rs|rb|java|kt"
    r"|cs|c|h|cpp|swift|tf))",
    re.IGNORECASE,
)
_FOLDER = re.compile(
    r"/(\.(ssh|gnupg|aws|azure|kube|docker|password-store|git)|\.config/(gcloud|gh|anthropic|claude-tui)"
    r"|\.local/share/keyrings|library/keychains)/",
    re.IGNORECASE,
)
_CLAUDE_CODE = re.compile(r"/\.claude/settings[\w.]*\.json/$", re.IGNORECASE)  # its `env` holds keys
_NAMED_FOLDERS = ("secrets", ".secrets", "credentials")
_PRIVATE_KEY = re.compile(
    r"-----BEGIN [A-Z ]*PRIVATE KEY[A-Z ]*-----(\s|\\[rn]|[\w-]+: .*)+[A-Za-z0-9+/]{40}"
)


def looks_secret(path: Path, root: Path, *, is_folder: bool = False) -> bool:
    """By its name. A folder that is merely called `secrets` counts only below `root`, and not for code."""
    spelt = f"{path.as_posix()}/"
    if _FOLDER.search(spelt) or _CLAUDE_CODE.search(spelt):
        return True
    if is_folder or _HARMLESS.fullmatch(path.name):
        return False
    folders = path.parts[len(root.parts) : -1] if path.is_relative_to(root) else ()
    return bool(_NAME.fullmatch(path.name)) or any(each.lower() in _NAMED_FOLDERS for each in folders)


def holds_a_private_key(text: str) -> bool:
    return "PRIVATE KEY" in text and bool(_PRIVATE_KEY.search(text))


def holds_a_secret(text: str) -> bool:
    """A private key, or one of the secrets that this program holds."""
    return holds_a_private_key(text) or redact(text) != text
