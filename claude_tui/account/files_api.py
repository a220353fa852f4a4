"""The Files API: what has been uploaded, and what sandboxes have made."""

import time
from pathlib import Path
from typing import NamedTuple

from claude_tui.account.find_by_name import find
from claude_tui.errors import RequestError, UsageError
from claude_tui.file_utils import safe_name, write_new
from claude_tui.json_values import Json, is_count, text_at, time_at
from claude_tui.platforms.service_client import AGENTS, ApiArea, Endpoint, GateInput, ServiceClient
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.wire.http_request import FormPart

_AREA = ApiArea("Files API", lambda has: has.code_execution)
UPLOAD = Endpoint(_AREA, "POST", "files", "CreateFile")
LIST_OF_A_SESSION = Endpoint(AGENTS, "GET", "files", "ListFiles")
GET = Endpoint(_AREA, "GET", "files/{}", "GetFile")
_LIST = Endpoint(_AREA, "GET", "files", "ListFiles")
_CONTENT = Endpoint(_AREA, "GET", "files/{}/content", "GetFile")
_DELETE = Endpoint(_AREA, "DELETE", "files/{}", "DeleteFile")


class RemoteFile(NamedTuple):
    id: str
    name: str
    media_type: str
    size: int
    downloadable: bool
    created_at: float | None
    expires_at: float | None = None

    @classmethod
    def of(cls, entry: Json) -> "RemoteFile":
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


async def listed(service: ServiceClient, of_session: str | None = None) -> list[RemoteFile]:
    """The newest first."""
    query = {"limit": "1000"} | ({"scope_id": of_session} if of_session else {})
    return [
        RemoteFile.of(entry)
        for entry in await service.listed(LIST_OF_A_SESSION if of_session else _LIST, query)
    ]


async def about(service: ServiceClient, file_id: str) -> RemoteFile:
    return RemoteFile.of(await service.one(GET, file_id))


async def named(service: ServiceClient, typed: str) -> RemoteFile:
    """The list may be very long, so an ID is asked for by itself."""
    if typed.startswith("file_") and "." not in typed:
        try:
            return await about(service, typed)
        except RequestError as error:
            if error.status not in (400, 404):
                raise
    return find(await listed(service), typed, "file", exactly=True)


async def upload(service: ServiceClient, name: str, media_type: str, data: bytes, kept: GateInput) -> str:
    """Returns the file's ID."""
    answer = await service.one(UPLOAD, body=[FormPart("file", data, safe_name(name), media_type)], kept=kept)
    return str(answer["id"])


async def content(service: ServiceClient, file: RemoteFile) -> bytes:
    if not file.downloadable:
        raise UsageError(
            f"{one_line(file.name)} was uploaded, and the platform gives back only the files that "
            "a sandbox has made."
        )
    return await service.download(_CONTENT, file.id)


async def save(service: ServiceClient, file: RemoteFile, folder: Path) -> Path:
    """No file is overwritten."""
    data = await content(service, file)
    return await in_thread(lambda: write_new(folder / file.name_on_disk, data))


async def delete(service: ServiceClient, file_id: str) -> None:
    await service.do(_DELETE, file_id)
