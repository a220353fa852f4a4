"""Lists and uploads a workspace's skills, and registers a skill as a tool in the settings."""

from itertools import chain, count
from typing import NamedTuple

from claude_tui.account.skill_folder import SkillFolder
from claude_tui.config.settings import SettingsFile
from claude_tui.errors import RequestError, UsageError
from claude_tui.json_values import Json, text_at, timestamp_at
from claude_tui.platforms.service_client import ApiArea, Endpoint, ServiceClient
from claude_tui.threads import in_thread
from claude_tui.tools.registry import BUILT_IN_TOOLS, CUSTOM_SKILL_PREFIX
from claude_tui.wire.error_responses import may_have_succeeded
from claude_tui.wire.http_request import FormPart

AREA = ApiArea("skills", lambda features: features.code_execution)
_LIST = Endpoint(AREA, "GET", "skills", "ListSkills")
_CREATE = Endpoint(AREA, "POST", "skills", "CreateSkill", is_repeatable=False)
_ADD_VERSION = Endpoint(AREA, "POST", "skills/{}/versions", "UpdateSkill", is_repeatable=False)


class Skill(NamedTuple):
    """A skill that is stored on the platform."""

    id: str
    name: str
    source: str  # "custom" for a skill that was uploaded to the workspace.
    created_at: float | None

    @classmethod
    def from_json(cls, entry: Json) -> "Skill":
        """Build a skill from an API response, in the current format or the one used until mid-2026."""
        name = text_at(entry, "display_name") or text_at(entry, "display_title")
        source = text_at(entry, "source", "type") or text_at(entry, "source")
        return cls(entry["id"], name, source, timestamp_at(entry, "created_at"))

    def tool_name(self, settings: SettingsFile) -> str | None:
        """Return the name that enables this skill with `--tool`, or None if it has no such name."""
        if self.source != "custom":
            return self.id if self.id in BUILT_IN_TOOLS else None
        saved_names = (name for name, skill_id in settings.current.skills.items() if skill_id == self.id)
        return CUSTOM_SKILL_PREFIX + next(saved_names, self.id)


class AddedSkill(NamedTuple):
    """The result of uploading a skill. Converting it to a string gives a message for the user."""

    id: str
    tool: str
    is_new_version: bool

    def __str__(self) -> str:
        outcome = "has a new version" if self.is_new_version else "was added"
        return f"The skill {self.id} {outcome}. Turn it on in the Tools panel, or with --tool {self.tool}."


async def list_skills(service: ServiceClient) -> list[Skill]:
    return [Skill.from_json(entry) for entry in await service.list_all(_LIST, {"limit": "1000"})]


async def upload_skill(
    service: ServiceClient, folder: SkillFolder, settings: SettingsFile, *, updates: bool
) -> AddedSkill:
    """Upload a skill to the user's API workspace, and register the skill as a tool in `settings`.

    If the workspace already has a skill with the same name, upload a new version of the existing skill.

    If the existing skill is not in `settings`, it may belong to someone else. Updating it then requires
    `updates=True`. Otherwise `NameTakenError` is raised.
    """
    same_name = [
        skill
        for skill in await list_skills(service)
        if skill.source == "custom" and skill.name == folder.name
    ]
    added_here = [skill for skill in same_name if skill.id in settings.current.skills.values()]
    existing = next(iter(added_here or same_name), None)
    if existing and not added_here and not updates:
        raise NameTakenError(
            f"The workspace already has a skill named {folder.name} ({existing.id}).",
            "Add --update to upload yours as its new version, for everyone who uses it. "
            "Or rename yours in SKILL.md.",
        )
    try:
        if existing:
            skill_id = existing.id
            await service.request(_ADD_VERSION, skill_id, body=folder.parts)
        else:
            body = [FormPart("display_name", folder.name.encode()), *folder.parts]
            skill_id = (await service.request_object(_CREATE, body=body))["id"]
    except RequestError as error:
        if may_have_succeeded(error):
            error.hint = (
                "The skill might have been uploaded anyway. "
                "If adding it again reports that it already exists, use --update to update that skill."
            )
        raise
    return AddedSkill(skill_id, await register_as_tool(settings, folder.name, skill_id), existing is not None)


class NameTakenError(UsageError):
    """A skill was not uploaded, because another skill, perhaps someone else's, already has its name."""


async def register_as_tool(settings: SettingsFile, name: str, skill_id: str) -> str:
    """Save a skill in the settings so that it can be used as a tool, and return the tool's name.

    A skill that is already saved keeps its name. If `name` belongs to a different skill, such as one from
    another workspace, a number is appended.
    """
    saved = settings.current.skills
    current_names = [saved_name for saved_name, saved_id in saved.items() if saved_id == skill_id]
    numbered_names = (f"{name}-{number}" for number in count(2))
    candidates = chain(current_names, [name], numbered_names)
    chosen = next(candidate for candidate in candidates if saved.get(candidate, skill_id) == skill_id)
    await in_thread(lambda: settings.apply_edits({("skills", chosen): skill_id}))
    return CUSTOM_SKILL_PREFIX + chosen
