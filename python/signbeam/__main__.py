"""The `signbeam` command."""

import signal
import sys

from . import _native


def main() -> int:
    """Runs the program on the process's arguments, and returns its exit status."""
    # The program handles Ctrl-C itself. Python's handler would raise after that, and change the status.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.run_program(["signbeam", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
