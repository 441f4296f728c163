"""How rtusniff starts processes of its own, and which signals ask it to stop."""

import signal
import sys
from pathlib import Path

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


def command_for(module: str, *arguments: str) -> list[str]:
    """Runs the module's `main`."""
    # -P keeps the working folder off the module path. The package's own folder goes last, for an uninstalled checkout.
    start = f"import sys; sys.path.append(sys.argv.pop()); from {module} import main; main()"
    return [sys.executable, "-P", "-c", start, *arguments, str(Path(__file__).parents[2])]


def ignore_stop_signals() -> None:
    """Ctrl-C and service managers signal every process of the group. The main process decides when to stop."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
