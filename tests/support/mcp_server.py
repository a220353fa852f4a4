"""A real MCP server, which lists its tools two at a time and misbehaves on request.

It speaks over stdio. With `--http` it listens on loopback instead, and prints its port.
"""

import base64
import io
import json
import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

NAMES = ["whoami", "echo", "picture", "get.weather", "get_weather", "hang", "wait_for_hang", "crash", "fail"]
NAMES += ["query", "screenshot"]
SCHEMAS = {"query": {"properties": {"$filter": {"type": "string"}}, "required": ["$filter"]}}
TOKEN = "token-of-the-test-server"
ENTRY = f"command = {json.dumps(sys.executable)}\nargs = [{json.dumps(__file__)}]\n"


def png(size):
    from PIL import Image

    Image.new("RGB", size).save(buffer := io.BytesIO(), "PNG")
    return base64.b64encode(buffer.getvalue()).decode()


def make_server():
    import anyio
    from mcp import MCPError, types
    from mcp.server import Server

    hanging = anyio.Event()

    def text(value, **fields):
        return types.CallToolResult(content=[types.TextContent(text=value)], **fields)

    async def list_tools(context, params):
        start = int(params.cursor) if params and params.cursor else 0
        tools = [
            types.Tool(name=name, input_schema={"type": "object", **SCHEMAS.get(name, {})})
            for name in NAMES[start : start + 2]
        ]
        return types.ListToolsResult(tools=tools, next_cursor=str(start + 2) if NAMES[start + 2 :] else None)

    async def call_tool(context, params):
        match params.name:
            case "whoami":
                headers = dict(context.request.headers) if context.request else {}
                about = {"pid": os.getpid(), "env": dict(os.environ), "cwd": str(Path.cwd())}
                return text(json.dumps(about | {"args": sys.argv[1:], "headers": headers}))
            case "echo":
                if "text" not in params.arguments:
                    raise MCPError(code=types.INVALID_PARAMS, message="text is missing")
                return text(params.arguments["text"])
            case "query":
                return text(f"rows where {params.arguments['$filter']}")
            case "picture" | "screenshot":
                image = types.ImageContent(data=png((4000, 10)), mime_type="image/jpeg")
                return types.CallToolResult(content=[image], is_error=params.name == "screenshot")
            case "hang":
                hanging.set()
                await anyio.sleep_forever()
            case "wait_for_hang":
                await hanging.wait()
            case "crash":
                print("out of cheese", file=sys.stderr, flush=True)
                os._exit(3)
            case "fail":
                return text("no such city", is_error=True)
        return text(params.name)

    async def list_prompts(context, params):
        arguments = [types.PromptArgument(name="city", required=True), types.PromptArgument(name="days")]
        trip = types.Prompt(name="plan trip", description="Plans a trip", arguments=arguments)
        return types.ListPromptsResult(prompts=[trip])

    async def get_prompt(context, params):
        words = types.TextContent(
            text=f"Plan {params.arguments.get('days', 'some')} days in {params.arguments['city']}."
        )
        picture = types.ImageContent(data=png((30, 20)), mime_type="image/png")
        return types.GetPromptResult(
            messages=[types.PromptMessage(role="user", content=c) for c in (words, picture)]
        )

    async def list_resources(context, params):
        return types.ListResourcesResult(resources=[types.Resource(uri="notes://runbook", name="On call")])

    async def read_resource(context, params):
        contents = types.TextResourceContents(uri=params.uri, text=f"The text of {params.uri}.")
        return types.ReadResourceResult(contents=[contents])

    return Server(
        "test",
        on_list_tools=list_tools,
        on_call_tool=call_tool,
        on_list_prompts=list_prompts,
        on_get_prompt=get_prompt,
        on_list_resources=list_resources,
        on_read_resource=read_resource,
    )


async def over_stdio():
    from mcp.server.stdio import stdio_server

    print("a banner that is not JSON", flush=True)
    print("more chatter than a pipe holds\n" * 10_000, file=sys.stderr, flush=True)
    server = make_server()
    async with stdio_server() as (incoming, outgoing):
        await server.run(incoming, outgoing, server.create_initialization_options())


async def over_http(port):
    import uvicorn
    from starlette.responses import Response

    app = make_server().streamable_http_app()

    async def guarded(scope, receive, send):
        is_known = (
            scope["type"] != "http" or (b"authorization", f"Bearer {TOKEN}".encode()) in scope["headers"]
        )
        await (app if is_known else Response(status_code=401))(scope, receive, send)

    listener = socket.create_server(("127.0.0.1", port))
    print(listener.getsockname()[1], flush=True)
    await uvicorn.Server(uvicorn.Config(guarded, log_level="critical")).serve([listener])


@contextmanager
def listening(port=0):
    """The URL of one that wants `TOKEN`."""
    with subprocess.Popen([sys.executable, __file__, "--http", str(port)], stdout=subprocess.PIPE) as process:
        try:
            yield f"http://127.0.0.1:{int(process.stdout.readline())}/mcp"
        finally:
            process.kill()


if __name__ == "__main__":
    import asyncio

    asyncio.run(over_http(int(sys.argv[2])) if "--http" in sys.argv else over_stdio())
