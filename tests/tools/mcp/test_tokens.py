"""Which values of an entry are tokens. «These» are."""

import pytest

from claude_tui.tools.mcp import token_detection

RANDOM = "a1B2c3D4" * 4


def marked(name, token):
    return f"«{token}»"


def bare(text):
    return text.replace("«", "").replace("»", "")


@pytest.mark.parametrize(
    "line",
    [
        *(
            "API_TOKEN=«plainwords»",
            "DB_PASSWORD=«12345»",
            "MYSQL_PW=«x y»",
            "PGPASS=«x»",
            "braveApiKey=«abc»",
        ),
        *("AWS_SECRET_ACCESS_KEY=«/JalrXU/K7MDENG»", "OPENAI_KEY=«abcd1234»", "Authorization=Bearer «abc»"),
        *("DB=Server=a;Password=«b,c»;User=d", "DB=postgres://u:«pa/ss»@h/db", "X=${API_KEY:-«abc»}"),
        *(
            "SLACK_WEBHOOK_URL=https://hooks.slack.com/services/«T0/B0/x»",
            f"SENTRY_DSN=https://«{RANDOM}»@h/1",
        ),
        *(
            'HEADERS={"Authorization": "Bearer «abc»", "Version": "2"}',
            "url=https://h:8080/a@b?x=1&key=«abc»&y=2",
        ),
        *(
            "CASSANDRA_KEYSPACE=production",
            "JIRA_PROJECT_KEY=PLATFORM",
            "MAX_TOKENS=100000",
            "AUTH_PROVIDER=google",
        ),
        *(
            "GIT_AUTHOR_EMAIL=a1@example.com",
            "AUTH_USERNAME=admin123",
            "GOOGLE_APPLICATION_CREDENTIALS=creds/sa.json",
        ),
        *(
            "TENANT=1a2b3c4d-1a2b-3c4d-5e6f-1a2b3c4d5e6f",
            "API_KEY=YOUR_API_KEY_HERE",
            "TOKEN=<token>",
            "TOKEN=$MINE",
        ),
    ],
)
def test_variables_and_headers(line):
    name, _, value = line.partition("=")
    assert token_detection.replace_in_value(name, bare(value), marked) == value


@pytest.mark.parametrize(
    "arguments",
    [
        [
            "--api-key",
            "«abc»",
            "--token=«abc»",
            "-e",
            "X_TOKEN=«abc»",
            "--header",
            "Authorization: Bearer «abc»",
        ],
        ["-c", "npx -y srv --api-key «abc» --token «def» --verbose"],
        ["-y", "--no-auth", "some-package", "--authentication", "interactive", "--tokenizer", "cl100k_base"],
        ["-c", "token x; echo shown", "--from", f"git+https://example.com/a@{'1a2b' * 10}"],
    ],
)
def test_arguments(arguments):
    assert token_detection.replace_in_arguments([bare(each) for each in arguments], marked) == arguments
