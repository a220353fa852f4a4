"""Running the credential commands that a profile names. They get no input."""

import subprocess
import threading

from claude_tui.auth.credential import Show
from claude_tui.errors import CredentialProblem
from claude_tui.text import one_line, redact, unicode_encoding

HIDDEN_SECONDS = 60
SHOWN_SECONDS = 600  # an SSO login waits for a person


def output_of(command: str, setting: str) -> str:
    """The command's standard output, which is a secret and is never shown."""
    try:
        done = subprocess.run(
            command, shell=True, stdin=subprocess.DEVNULL, capture_output=True, timeout=HIDDEN_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise _failed(setting, f"did not finish within {HIDDEN_SECONDS} s") from None
    if done.returncode:
        said = one_line(redact(done.stderr.decode(errors="replace")), 300)
        raise _failed(setting, f"exited with status {done.returncode}{': ' * bool(said)}{said}")
    if not (output := done.stdout.decode(unicode_encoding(done.stdout), "replace").strip()):
        raise _failed(setting, "printed nothing")
    return output


def run_shown(command: str, setting: str, show: Show) -> None:
    with subprocess.Popen(
        command, shell=True, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        deadline = threading.Timer(SHOWN_SECONDS, process.kill)
        deadline.daemon = True
        deadline.start()
        for line in process.stdout or ():
            show(redact(line.decode(errors="replace").rstrip()))
        deadline.cancel()
    if process.returncode:
        raise _failed(setting, f"exited with status {process.returncode}")


def _failed(setting: str, how: str) -> CredentialProblem:
    return CredentialProblem(f"The profile's {setting} {how}.", "Run it in a shell to see why.")
