"""What someone sees who has no connection yet."""

from claude_tui.auth import aws_files
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.workspace import Workspace
from claude_tui.json_values import Json
from claude_tui.ui.canvas import app_of
from claude_tui.ui.chat_screen import ChatScreen
from claude_tui.ui.commands.settings import edit_connection
from claude_tui.ui.picker import Entry, Picker

_INTRO = "No credential was found in the environment. How do you reach Claude?"


async def offer_connections(screen: ChatScreen) -> None:
    app = app_of(screen)
    profile = app.workspace.resolve(screen.conversation.given).profile
    if profile.name:  # its key was for one run only
        await edit_connection(screen, profile.name, app.workspace.settings.profile(profile.name))
        return
    starts: dict[str, Json] = {"key": {"platform": "anthropic"}, "cloud": {"platform": "bedrock"}}
    entries = [Entry("key", "A Claude API key", "kept in the OS keyring")]
    for name, region in aws_files.profiles().items():
        starts[f"aws {name}"] = {"platform": "aws", "aws_profile": name, "region": region}
        entries.append(Entry(f"aws {name}", f"AWS profile {name}", "Claude Platform on AWS, or Bedrock"))
    entries += [
        Entry("cloud", "My company's cloud", "AWS, Bedrock, Vertex AI, Foundry"),
        Entry("demo", "Try the demo", "scripted replies, no account"),
        Entry("later", "Not now", "read, search and export offline"),
    ]
    while (answer := await app.ask(Picker("Welcome to claude-tui", entries, intro=_INTRO))) in starts:
        if await edit_connection(screen, None, starts[answer or ""]):
            return
    if answer == "demo":
        app.workspace = Workspace(app.workspace.paths, demo=True)
        app.flags = {}
        await app.show(Conversation(app.workspace))
