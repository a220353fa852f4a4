"""What someone sees who has no connection yet."""

from claude_tui.auth import aws_config_files
from claude_tui.bootstrap import open_demo
from claude_tui.config.fields import Profile
from claude_tui.config.layers import EMPTY
from claude_tui.connections.option_changes import NO_CHANGE
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import ChatContext
from claude_tui.ui.commands.settings import edit_connection
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.workers import show_dialog

_INTRO = "No credential was found in the environment. How do you reach Claude?"


async def offer_connections(context: ChatContext) -> None:
    core, selection = context.core, context.conversation.chat_settings()
    if name := (await in_thread(lambda: core.connections.resolve(selection))).profile.name:
        await edit_connection(context, name, core.settings.profile(name))  # its key was for one run only
        return
    starts = {"key": EMPTY, "cloud": Profile.platform.to("bedrock")}
    entries = [Entry("key", "A Claude API key", "kept in the OS keyring")]
    for name, region in (await in_thread(aws_config_files.profiles)).items():
        starts[f"aws {name}"] = (
            Profile.platform.to("aws") | Profile.aws_profile.to(name) | Profile.region.to(region)
        )
        entries.append(Entry(f"aws {name}", f"AWS profile {name}", "Claude Platform on AWS, or Bedrock"))
    entries += [
        Entry("cloud", "My company's cloud", "AWS, Bedrock, Vertex AI, Foundry"),
        Entry("demo", "Try the demo", "scripted replies, no account"),
        Entry("later", "Not now", "read, search and export offline"),
    ]
    while (
        answer := await show_dialog(context.app, Picker("Welcome to claude-tui", entries, intro=_INTRO))
    ) in starts:
        if await edit_connection(context, None, starts[answer or ""]):
            return
    if answer == "demo":
        context.chats.start = NO_CHANGE
        await context.navigation.show_new(await in_thread(lambda: open_demo(core.paths)))
