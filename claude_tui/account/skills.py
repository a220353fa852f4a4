"""A workspace's skills, and making one of them a tool."""

from itertools import chain, count
from typing import NamedTuple

from claude_tui.account.skill_folder import SkillFolder
from claude_tui.config.settings import SettingsFile
from claude_tui.errors import RequestError, UsageError
from claude_tui.json_values import Json, text_at, time_at
from claude_tui.platforms.service_client import ApiArea, Endpoint, ServiceClient
from claude_tui.threads import in_thread
from claude_tui.tools.registry import BUILT_IN, CUSTOM_SKILL
from claude_tui.wire.error_responses import may_have_worked
from claude_tui.wire.http_request import FormPart

AREA = ApiArea("skills", lambda has: has.code_execution)
_LIST = Endpoint(AREA, "GET", "skills", "ListSkills")
_CREATE = Endpoint(AREA, "POST", "skills", "CreateSkill", is_repeatable=False)
_ADD_A_VERSION = Endpoint(AREA, "POST", "skills/{}/versions", "UpdateSkill", is_repeatable=False)


class Skill(NamedTuple):
    id: str
    name: str
    source: str
    created_at: float | None

    @classmethod
    def of(cls, entry: Json) -> "Skill":
        """The API had other names for two of the fields until the middle of 2026."""
        name = text_at(entry, "display_name") or text_at(entry, "display_title")
        source = text_at(entry, "source", "type") or text_at(entry, "source")
        return cls(entry["id"], name, source, time_at(entry, "created_at"))

    def tool(self, settings: SettingsFile) -> str | None:
        """Its name for --tool."""
        if self.source != "custom":
            return self.id if self.id in BUILT_IN else None
        saved = (name for name, skill_id in settings.current.skills.items() if skill_id == self.id)
        return CUSTOM_SKILL + next(saved, self.id)


class AddedSkill(NamedTuple):
    id: str
    tool: str
    is_a_new_version: bool

    def __str__(self) -> str:
        what = "has a new version" if self.is_a_new_version else "is added"
        return f"The skill {self.id} {what}. Switch it on in the Tools panel, or with --tool {self.tool}."


async def listed(service: ServiceClient) -> list[Skill]:
    return [Skill.of(entry) for entry in await service.listed(_LIST, {"limit": "1000"})]


async def add(
    service: ServiceClient, folder: SkillFolder, settings: SettingsFile, *, updates: bool
) -> AddedSkill:
    """One that this machine added gets a new version. Another of that name does only with `updates`."""
    theirs = [each for each in await listed(service) if each.source == "custom"]
    own = next(
        (each for each in theirs if each.name == folder.name and each.id in settings.current.skills.values()),
        None,
    )
    same = own or next((each for each in theirs if each.name == folder.name), None)
    if same and not own and not updates:
        raise NameTakenError(
            f"The workspace has a skill called {folder.name} already, {same.id}.",
            "Give --update to make this its new version, for all who use it. Or rename yours in SKILL.md.",
        )
    try:
        if same:
            await service.do(_ADD_A_VERSION, skill_id := same.id, body=folder.parts)
        else:
            body = [FormPart("display_name", folder.name.encode()), *folder.parts]
            skill_id = (await service.one(_CREATE, body=body))["id"]
    except RequestError as error:
        if may_have_worked(error):
            error.hint = (
                "It may have arrived all the same. If so, adding it again says so, and --update "
                "takes it over."
            )
        raise
    return AddedSkill(skill_id, await make_a_tool(settings, folder.name, skill_id), same is not None)


class NameTakenError(UsageError):
    pass


async def make_a_tool(settings: SettingsFile, name: str, skill_id: str) -> str:
    """Returns the tool's name. One that another workspace's skill has is not taken from that."""
    saved = settings.current.skills
    names = chain(
        [each for each in saved if saved[each] == skill_id], [name], (f"{name}-{n}" for n in count(2))
    )
    name = next(each for each in names if saved.get(each, skill_id) == skill_id)
    await in_thread(lambda: settings.change({("skills", name): skill_id}))
    return CUSTOM_SKILL + name
