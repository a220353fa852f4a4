"""The size limits for imports, and the errors that an import raises. docs/formats.md lists the limits."""

from claude_tui.errors import AppError

MB = 1_000_000

MAX_FILE_BYTES = 8000 * MB  # This also limits the total unpacked size of the JSON in one archive.
MAX_CHAT_BYTES = 256 * MB
MAX_CHAT_VALUES = 5_000_000  # Tiny JSON values take far more memory than their text does.
MAX_DEPTH = 100
MAX_IMAGE_BYTES = 32 * MB
MAX_ARCHIVE_MEMBERS = 200_000
# Chats compress about tenfold. The ratio is not checked for an archive that unpacks to less than the size
# below.
MAX_COMPRESSION_RATIO = 200
MAX_BYTES_AT_ANY_RATIO = 100 * MB


class BadChatError(AppError):
    """One chat cannot be imported. The other chats in the same file still can."""


class BadFileError(AppError):
    """A file that is being imported cannot be read, or cannot be read any further."""


def format_megabytes(size: int) -> str:
    return f"{size // MB:,} MB"
