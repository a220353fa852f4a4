"""The Files API: what has been uploaded, and what sandboxes have made."""

import time
from pathlib import Path
from typing import NamedTuple

from claude_tui.account.find_by_name import find
from claude_tui.errors import RequestProblem, UsageProblem
from claude_tui.file_utils import safe_name, write_new
from claude_tui.json_values import Json, is_count, text_at, time_at
from claude_tui.platforms.service_client import AGENTS, Area, Kept, Operation, Service
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.wire.http_request import Part

_AREA = Area("Files API", lambda has: has.code_execution)
UPLOAD = Operation(_AREA, "POST", "files", "CreateFile")
LIST_OF_A_SESSION = Operation(AGENTS, "GET", "files", "ListFiles")
GET = Operation(_AREA, "GET", "files/{}", "GetFile")
_LIST = Operation(_AREA, "GET", "files", "ListFiles")
_CONTENT = Operation(_AREA, "GET", "files/{}/content", "GetFile")
_DELETE = Operation(_AREA, "DELETE", "files/{}", "DeleteFile")


class File(NamedTuple):
    id: str
    name: str
    media_type: str
    size: int
    downloadable: bool
    created_at: float | None
    expires_at: float | None = None

    @classmethod
    def of(cls, entry: Json) -> "File":
        size = size if is_count(size := entry.get("size_bytes")) else 0
        can_be_had = entry.get("downloadable") is not False
        name, kind = text_at(entry, "filename"), text_at(entry, "mime_type")
        return cls(
            entry["id"],
            name,
            kind,
            size,
            can_be_had,
            time_at(entry, "created_at"),
            time_at(entry, "expires_at"),
        )

    @property
    def has_expired(self) -> bool:
        """An expired file stays in the list for a while, though its content is gone."""
        return self.expires_at is not None and self.expires_at <= time.time()

    @property
    def name_on_disk(self) -> str:
        return safe_name(self.name.replace("\\", "/").rpartition("/")[2], "file")


async def listed(service: Service, of_session: str | None = None) -> list[File]:
    """The newest first."""
    query = {"limit": "1000"} | ({"scope_id": of_session} if of_session else {})
    return [
        File.of(entry) for entry in await service.listed(LIST_OF_A_SESSION if of_session else _LIST, query)
    ]


async def about(service: Service, file_id: str) -> File:
    return File.of(await service.one(GET, file_id))


async def named(service: Service, typed: str) -> File:
    """The list may be very long, so an ID is asked for by itself."""
    if typed.startswith("file_") and "." not in typed:
        try:
            return await about(service, typed)
        except RequestProblem as problem:
            if problem.status not in (400, 404):
                raise
    return find(await listed(service), typed, "file", exactly=True)


async def upload(service: Service, name: str, media_type: str, data: bytes, kept: Kept) -> str:
    """Returns the file's ID."""
    answer = await service.one(UPLOAD, body=[Part("file", data, safe_name(name), media_type)], kept=kept)
    return str(answer["id"])


async def content(service: Service, file: File) -> bytes:
    if not file.downloadable:
        raise UsageProblem(
            f"{one_line(file.name)} was uploaded, and the platform gives back only the files that "
            "a sandbox has made."
        )
    return await service.download(_CONTENT, file.id)


async def save(service: Service, file: File, folder: Path) -> Path:
    """No file is overwritten."""
    data = await content(service, file)
    return await in_thread(lambda: write_new(folder / file.name_on_disk, data))


async def delete(service: Service, file_id: str) -> None:
    await service.do(_DELETE, file_id)
