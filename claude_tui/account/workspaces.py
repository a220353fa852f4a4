"""An organization's workspaces."""

from typing import NamedTuple

from claude_tui.account.find_by_name import find
from claude_tui.errors import RequestProblem, UsageProblem
from claude_tui.json_values import Json, text_at, time_at
from claude_tui.platforms.service_client import Area, Operation, Service
from claude_tui.text import one_line
from claude_tui.wire.error_responses import may_have_worked

_ADMIN = (
    "an Admin key (sk-ant-admin…) or an org:admin token. Save one with "
    "`claude-tui profile add admin --platform anthropic --key-stdin`, and choose it: --profile "
    "admin, or /profile in the app"
)
_AREA = Area("workspaces", key=_ADMIN)
_LIST = Operation(_AREA, "GET", "organizations/workspaces", "ListWorkspaces")
_GET = Operation(_AREA, "GET", "organizations/workspaces/{}", "GetWorkspace")
_CREATE = Operation(_AREA, "POST", "organizations/workspaces", "CreateWorkspace", is_repeatable=False)
_UPDATE = Operation(_AREA, "POST", "organizations/workspaces/{}", "UpdateWorkspace")
_ARCHIVE = Operation(_AREA, "POST", "organizations/workspaces/{}/archive", "ArchiveWorkspace")


class Workspace(NamedTuple):
    id: str
    name: str
    default_geo: str | None
    created_at: float | None
    archived_at: float | None

    @classmethod
    def of(cls, entry: Json) -> "Workspace":
        geo = text_at(entry, "data_residency", "default_inference_geo") or None
        return cls(
            entry["id"],
            text_at(entry, "name"),
            geo,
            time_at(entry, "created_at"),
            time_at(entry, "archived_at"),
        )

    @property
    def warning(self) -> str:
        """Before it is archived."""
        return f"Archiving “{one_line(self.name, 60)}” ({self.id}) is final, and revokes all of its API keys."


async def listed(service: Service, *, archived_too: bool = False) -> list[Workspace]:
    query = {"limit": "1000", "include_default": "true"} | (
        {"include_archived": "true"} if archived_too else {}
    )
    return [Workspace.of(entry) for entry in await service.listed(_LIST, query)]


async def named(service: Service, typed: str) -> Workspace:
    """IAM may allow one workspace and deny the list."""
    try:
        every = await listed(service, archived_too=True)
        if any(each.id == typed and each.archived_at for each in every):
            raise UsageProblem(f"{typed} is archived.")
        return find([each for each in every if not each.archived_at], typed, "workspace", exactly=True)
    except RequestProblem as problem:
        if problem.status != 403 or not typed.startswith("wrkspc_"):
            raise
    return Workspace.of(await service.one(_GET, typed))


async def create(service: Service, name: str, geo: str | None = None) -> Workspace:
    """With a geography, no request of the workspace can run outside it."""
    residency = (
        {"data_residency": {"allowed_inference_geos": [geo], "default_inference_geo": geo}} if geo else {}
    )
    try:
        return Workspace.of(await service.one(_CREATE, body={"name": _checked(name), **residency}))
    except RequestProblem as problem:
        if may_have_worked(problem):
            problem.hint = "It may have been made all the same. List the workspaces before you try again."
        raise


async def rename(service: Service, workspace: Workspace, name: str) -> Workspace:
    return Workspace.of(await service.one(_UPDATE, workspace.id, body={"name": _checked(name)}))


async def archive(service: Service, workspace: Workspace) -> None:
    await service.do(_ARCHIVE, workspace.id)


def _checked(name: str) -> str:
    if not name.strip():
        raise UsageProblem("The name is empty.")
    return name.strip()
