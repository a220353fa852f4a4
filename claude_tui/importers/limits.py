"""What an import refuses. docs/formats.md states these."""

from claude_tui.errors import AppError

MB = 1_000_000

FILE_BYTES = 8000 * MB  # also for all the JSON in one archive, unpacked
CHAT_BYTES = 256 * MB
CHAT_VALUES = 5_000_000  # tiny values take far more memory than their text
DEPTH = 100
IMAGE_BYTES = 32 * MB
ARCHIVE_MEMBERS = 200_000
# Chats pack about tenfold. Small archives may pack as they like.
PACKING_RATIO = 200
PACKING_FREE_BYTES = 100 * MB


class BadChatError(AppError):
    """One chat cannot be imported. Its neighbours still can."""


class BadFileError(AppError):
    """The rest of a file cannot be read."""


def megabytes(size: int) -> str:
    return f"{size // MB:,} MB"
