"""A demo eval that needs no account: a few cases, and scripted replies that are right or wrong at random."""

import asyncio
import json
import random
from collections.abc import Sequence

from claude_tui.backends.backend_protocol import Job, ReplyCompleted, ReplyReceived
from claude_tui.demo.demo_backend import DemoBackend
from claude_tui.evals.eval_types import Case
from claude_tui.evals.grading import llm_judge
from claude_tui.store.history import History
from claude_tui.wire.message_assembler import MessageAssembler

NAME = "the demo's cases"
TARGETS = ("haiku", "sonnet", "opus")
SECONDS_FOR_A_REPLY = 0.25
_PASS_RATES = {"haiku": 0.55, "sonnet": 0.8}
_QUESTIONS = {
    "Which HTTP status means too many requests?": "429",
    "Which port does PostgreSQL use by default?": "5432",
    "Which signal cannot be caught, besides SIGSTOP?": "SIGKILL",
    "Which git command finds the commit that broke a test?": "bisect",
    "What is 2 to the power of 16?": "65536",
    "Which DNS record names a mail server?": "MX",
    "Which Python keyword makes a generator?": "yield",
    "How many bytes has an IPv6 address?": "16",
    "Which SQL clause filters groups?": "HAVING",
    "Which header asks a client to wait?": "Retry-After",
    "Which octal mode lets only the owner read and write?": "600",
    "Which sort is stable: heapsort or merge sort?": "merge sort",
    "Which HTTP method asks for the headers alone?": "HEAD",
    "What is 0x2A in decimal?": "42",
    "Which port does SSH use by default?": "22",
    "Which structure gives first in, first out?": "queue",
}
CASES = [Case(row, prompt, expected) for row, (prompt, expected) in enumerate(_QUESTIONS.items(), 1)]
_UNSURE = "Not sure. (Scripted.)"


class DemoEvalBackend(DemoBackend):
    """Answers an eval's prompts, and acts as its judge, with scripted text instead of a real model."""

    def __init__(self, history: History, cases: Sequence[Case]) -> None:
        super().__init__(history)
        self._expected = {case.prompt: case.expected for case in cases}

    async def generate(self, job: Job) -> None:
        if not job.run_mode.is_one_off:
            return await super().generate(job)
        prompt = job.branch()[-1].text
        options = job.target.options
        rng = random.Random(f"{options.model} {options.effort} {options.system} {prompt}")
        model_id = job.target.route.model_id
        chance = next((rate for family, rate in _PASS_RATES.items() if family in model_id), 0.92)
        if options.system == llm_judge.SYSTEM:
            text = json.dumps(
                {"reason": "Scripted: no model has read the reply.", "passed": _UNSURE not in prompt}
            )
        elif rng.random() < chance:
            text = f"{self._expected.get(prompt) or 'An answer'}. (Scripted.)"
        else:
            text = _UNSURE
        await asyncio.sleep(SECONDS_FOR_A_REPLY * chance * (0.5 + rng.random()))
        usage = {"input_tokens": len(prompt) // 4 + 1, "output_tokens": len(text) // 4}
        message = {"content": [{"type": "text", "text": text}], "stop_reason": "end_turn", "usage": usage}
        await job.emit(
            ReplyReceived(MessageAssembler.from_message(message), {}, job.target.credential_source)
        )
        await job.emit(ReplyCompleted())
