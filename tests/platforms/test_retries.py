import time
from email.utils import formatdate

import pytest

from tests.support.replies import Failure, Reply


@pytest.fixture(autouse=True)
def connected(bench):
    bench.connect("anthropic")


def test_what_is_retried(bench):
    retried = [Failure(status) for status in (408, 409, 429, 500, 504, 529)]
    retried += [Failure(400, headers={"x-should-retry": "true"}), Failure(502, body="<h1>Bad gateway</h1>")]
    retried += [Reply(cut_after=0), Reply(error_after=(1, "overloaded_error", "Overloaded"))]
    final = [Failure(status) for status in (400, 401, 402, 403, 404, 413)]
    final += [
        Failure(500, headers={"x-should-retry": "false"}),
        Failure(429, details={"error_code": "contract_spend_limit_reached"}),
    ]
    final += [
        Reply(error_after=(1, "invalid_request_error", "No")),
        Reply("half", cut_after=3),
        Reply(cut_after=1),
    ]
    with bench.app() as app:
        for fault in retried + final:
            app.new_chat()
            bench.server.calls.clear()
            bench.server.script(fault)
            succeeded = app.say().error is None
            assert (succeeded, len(bench.server.calls)) == ((True, 2) if fault in retried else (False, 1)), (
                fault
            )


def test_twice_by_default_and_then_the_last_error(bench):
    bench.server.script(*[Failure(529, "overloaded_error", "Overloaded")] * 4)
    error = bench.failed()
    assert len(bench.server.calls) == 3 and "Retry 2 of 2" in error and "req_test_3" in error


def test_the_wait_doubles_to_eight_seconds_less_jitter(bench, delays):
    bench.connect("anthropic", retries=6)
    bench.server.script(*[Failure(500)] * 6)
    bench.sent()
    assert all(0.75 * most <= delay <= most for delay, most in zip(delays, (0.5, 1, 2, 4, 8, 8), strict=True))


def test_the_servers_own_wait(bench, delays):
    def wait_after(failure):
        bench.server.script(failure)
        app.say()
        return delays[-1]

    with bench.app() as app:
        assert wait_after(Failure(429, headers={"retry-after-ms": "1500", "retry-after": "9"})) == 1.5
        assert wait_after(Failure(429, headers={"retry-after": "60"})) == 60
        assert (
            50
            < wait_after(Failure(429, headers={"retry-after": formatdate(time.time() + 60, usegmt=True)}))
            <= 60
        )
        assert (
            wait_after(Failure(429, body={"error": {"code": "429", "message": "Please wait 7 seconds."}}))
            == 7
        )
        for nonsense in ("nan", "inf", "-1", "soon", f"Mon, {'9' * 400} Jan 2030 00:00:00 GMT"):
            assert wait_after(Failure(429, headers={"retry-after": nonsense})) <= 0.5


def test_bedrocks_exception_frames(bench):
    bench.aws_keys()
    bench.connect("bedrock", key_env=None, retries=5)
    passing = ("throttling", "serviceUnavailable", "internalServer", "modelTimeout", "modelStreamError")
    bench.server.script(*[Reply(error_after=(0, f"{name}Exception", "Later")) for name in passing])
    bench.sent()
    bench.server.script(Reply(error_after=(0, "validationException", "Bad input")))
    assert "validationException: Bad input" in bench.failed()
