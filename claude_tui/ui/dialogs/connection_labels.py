"""Display names for platforms, sign-in methods and geographies, and a picker for regions and geographies."""

from textual.dom import DOMNode

from claude_tui.config.fields import ChatOptions, Profile
from claude_tui.config.layers import Field
from claude_tui.model.restrictions import GLOBAL
from claude_tui.platforms import PLATFORMS
from claude_tui.platforms.base import Platform
from claude_tui.threads import in_thread
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.widgets.form import SettingRow
from claude_tui.ui.workers import show_dialog

PLATFORM_LABELS = {name: platform.title.removeprefix("the ") for name, platform in PLATFORMS.items()}
SIGN_IN_LABELS = {
    "key": "API key",
    "sigv4": "AWS credentials",
    "wif-sts": "AWS identity through STS",
    "wif-file": "Identity token in a file",
    "google": "Google credentials",
    "entra": "Microsoft Entra ID",
}
_GEOGRAPHY_LABELS = {
    GLOBAL: "Anywhere",
    "us": "United States",
    "eu": "Europe",
    "apac": "Asia Pacific",
    "jp": "Japan",
    "au": "Australia",
    "in": "India",
    "ca": "Canada",
    "us-gov": "AWS GovCloud (US)",
    "us+ca": "United States and Canada",
}
# The settings whose rows have a button that opens a list of regions or geographies.
LOCATION_FIELDS: tuple[Field[str | None], ...] = (Profile.region, ChatOptions.geo, Profile.deployment_geo)


async def choose_location(node: DOMNode, row: SettingRow, platform: Platform, profile: Profile) -> None:
    """Let the user choose a location from a list, and write the choice into `row` of the form.

    A location is a cloud region, or a larger area such as `eu`. The row's setting must be one of
    `LOCATION_FIELDS`.
    """
    if row.setting is Profile.region:
        places = await in_thread(platform.list_regions)
    elif row.setting is ChatOptions.geo:
        places = {geo: _GEOGRAPHY_LABELS.get(geo, geo) for geo in (*platform.geographies(profile), GLOBAL)}
    else:
        places = {geo: _GEOGRAPHY_LABELS[geo] for geo in ("us", "eu", "apac", "jp", "au")}
    entries = [Entry(name, place or name, name) for name, place in places.items()]
    picker = Picker(row.setting.label, entries, current=row.entered_text, allow_custom_value=True)
    if chosen := await show_dialog(node, picker):
        row.control.value = chosen
    row.control.focus()
