"""A real MCP server over stdio, which lists its tools two at a time and misbehaves on request."""

import base64
import io
import json
import os
import sys
from pathlib import Path

import anyio
from mcp import MCPError, types
from mcp.server import Server
from mcp.server.stdio import stdio_server

NAMES = ["whoami", "echo", "picture", "get.weather", "get_weather", "hang", "wait_for_hang", "crash", "fail"]


def text(value, **fields):
    return types.CallToolResult(content=[types.TextContent(text=value)], **fields)


async def main():
    hanging = anyio.Event()

    async def list_tools(context, params):
        start = int(params.cursor) if params and params.cursor else 0
        tools = [types.Tool(name=name, input_schema={"type": "object"}) for name in NAMES[start : start + 2]]
        return types.ListToolsResult(tools=tools, next_cursor=str(start + 2) if NAMES[start + 2 :] else None)

    async def call_tool(context, params):
        match params.name:
            case "whoami":
                return text(json.dumps({"pid": os.getpid(), "env": dict(os.environ), "cwd": str(Path.cwd())}))
            case "echo":
                if "text" not in params.arguments:
                    raise MCPError(code=types.INVALID_PARAMS, message="text is missing")
                return text(params.arguments["text"])
            case "picture":
                from PIL import Image

                buffer = io.BytesIO()
                Image.new("RGB", (4000, 10)).save(buffer, "PNG")
                data = base64.b64encode(buffer.getvalue()).decode()
                return types.CallToolResult(content=[types.ImageContent(data=data, mime_type="image/jpeg")])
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

    print("a banner that is not JSON", flush=True)
    print("more chatter than a pipe holds\n" * 10_000, file=sys.stderr, flush=True)
    server = Server("test", on_list_tools=list_tools, on_call_tool=call_tool)
    async with stdio_server() as (incoming, outgoing):
        await server.run(incoming, outgoing, server.create_initialization_options())


if __name__ == "__main__":
    anyio.run(main)
