"""A made-up eval that has ended: three models sort support tickets."""

import random

from claude_tui.chat.conversation import Conversation
from claude_tui.config.layers import Layer
from claude_tui.evals import storage
from claude_tui.evals.eval_types import Case, Eval, Result, ResultKey
from claude_tui.evals.runner import plan_eval
from claude_tui.model.message import Message
from tests.support.replies import text

TICKETS = {
    "I was charged twice for October": "billing",
    "The reset link has expired again": "login",
    "Uploads over 2 GB stop at 99%": "bug",
    "Can the export run every night?": "feature",
    "Our VAT number is missing from the invoice": "billing",
    "SSO sends me round in a loop": "login",
    "Search ignores words with an accent": "bug",
    "A dark theme would spare my eyes": "feature",
    "We moved to ten seats, and pay for twenty": "billing",
    "My second factor is on a lost phone": "login",
    "The webhook fires twice for each order": "bug",
    "Please add a command-line client": "feature",
}
TARGETS = {
    "haiku": (0.68, 0.00004, 0.4),
    "sonnet": (0.9, 0.0008, 0.9),
    "opus,effort=low": (0.93, 0.0016, 1.4),
}


def add_the_eval(core, now, rows=120):
    chance, store = random.Random(4), core.history.open()
    tickets = [*TICKETS.items()] * (rows // len(TICKETS))
    cases = [Case(row, *ticket) for row, ticket in enumerate(tickets, 1)]
    contenders = plan_eval.build_targets(Conversation(core), list(TARGETS), Layer())
    storage.add_eval(store, Eval("tickets.csv", rows, contenders, id="tickets", created_at=now), cases)
    findings = []
    for case in cases:
        for number, (rate, cost, seconds) in enumerate(TARGETS.values()):
            wrong = chance.choice(sorted({*TICKETS.values()} - {case.expected}))
            passes = chance.random() < rate
            said = (case.expected if passes else wrong).capitalize()
            billed = {"platform": "aws", "usage": {"output_tokens": 4}, "cost_usd": cost}
            reply = storage.with_spend_id(
                "tickets", Message("tickets", None, "assistant", [text(said)], **billed)
            )
            figures = {
                "cost_usd": cost,
                "seconds": seconds * chance.uniform(0.7, 1.6),
                "stop_reason": "end_turn",
            }
            result = Result(ResultKey(case.row, number, 1), "answered", True, passes, preview=said, **figures)
            findings.append(storage.TaskOutcome(result, [reply]))
    storage.save_outcomes(store, "tickets", findings)
