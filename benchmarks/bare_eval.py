"""The least that `eval run` could do: ask each row of a CSV file, four at a time, and grade the reply."""

import asyncio
import csv
import json
import os
import sys
from pathlib import Path

import httpx

HEADERS = {"x-api-key": os.environ["ANTHROPIC_API_KEY"], "anthropic-version": "2023-06-01"}
URL = f"{os.environ['ANTHROPIC_BASE_URL']}/v1/messages"


async def passes(client, row):
    body = {"model": "claude-sonnet-5-5", "max_tokens": 1000, "stream": True}
    body["messages"] = [{"role": "user", "content": row["prompt"]}]
    async with client.stream("POST", URL, headers=HEADERS, json=body) as reply:
        events = [json.loads(line[5:]) async for line in reply.aiter_lines() if line.startswith("data:")]
    return row["expected"] in "".join(event.get("delta", {}).get("text", "") for event in events)


async def main(rows):
    async def work():
        return sum([await passes(client, row) for row in rows])

    async with httpx.AsyncClient() as client:
        print(sum(await asyncio.gather(*(work() for _ in range(4)))))


with Path(sys.argv[1]).open(newline="") as file:
    asyncio.run(main(csv.DictReader(file)))
