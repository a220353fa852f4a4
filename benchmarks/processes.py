"""The time and the peak memory of a whole process. Needs Linux or macOS."""

import subprocess
import sys
import time

_CLAUDE_TUI = "from claude_tui.cli import main; main()"
# On Linux, getrusage's peak includes the parent's from before the exec, so /proc is asked instead.
_REPORTING = """
import atexit, re, resource, sys, time

@atexit.register
def figures():
    if sys.platform == "linux":
        peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(peak, time.process_time(), file=sys.stderr)
"""


def measured(arguments, environment, script=_CLAUDE_TUI):
    """What it printed, and its figures."""
    command, start = [sys.executable, "-c", _REPORTING + script, *arguments], time.perf_counter()
    done = subprocess.run(
        command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=True
    )
    seconds = time.perf_counter() - start
    peak, cpu = map(float, done.stderr.split()[-2:])
    return done.stdout, {
        "seconds": round(seconds, 2),
        "cpu_seconds": round(cpu, 2),
        "peak_megabytes": round(peak / 1e6, 1),
    }
