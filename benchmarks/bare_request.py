"""The least that `ask` could do. With --lean, httpx is kept from loading its command line, as in `ask`."""

import json
import os
import sys

if "--lean" in sys.argv:
    sys.modules["httpx._main"] = None
import httpx

headers = {"x-api-key": os.environ["ANTHROPIC_API_KEY"], "anthropic-version": "2023-06-01"}
body = {"model": "claude-sonnet-5-5", "max_tokens": 100, "stream": True}
body["messages"] = [{"role": "user", "content": "hi"}]
with httpx.stream(
    "POST", f"{os.environ['ANTHROPIC_BASE_URL']}/v1/messages", headers=headers, json=body
) as reply:
    for line in reply.iter_lines():
        if line.startswith("data:"):
            print(json.loads(line[5:]).get("delta", {}).get("text", ""), end="")
