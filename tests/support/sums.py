"""An eval of sums. Haiku gets every third wrong, and the judge passes what is polite."""

import json
import re

from tests.support.cli import run_cli
from tests.support.replies import Reply

USAGE = {"input_tokens": 1000, "output_tokens": 100}


def sums_csv(rows):
    return "prompt,expected\n" + "".join(f"What is {n} + 10?,{n + 10}\n" for n in range(1, rows + 1))


SUMS = sums_csv(6)


def prompt_of(body):
    return body["messages"][0]["content"][-1]["text"]


def answer(body):
    prompt = prompt_of(body)
    if "<rubric" in prompt:
        return Reply(json.dumps({"reason": "It goes by manners.", "passed": "gladly" in prompt}), usage=USAGE)
    number = int(re.search(r"\d+", prompt)[0])
    if "haiku" in body.get("model", ""):
        return Reply(f"It is {number + 10 + (number % 3 == 0)}.", usage=USAGE)
    return Reply(f"It is **{number + 10}**, gladly.", usage=USAGE)


def run_eval(*arguments):
    return run_cli("eval", "run", "sums.csv", *arguments, "--json")


def resume(*arguments):
    return run_cli("eval", "resume", "last", *arguments, "--json")
