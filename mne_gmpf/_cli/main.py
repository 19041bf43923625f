"""The entry point, and its way with errors. MNE is loaded only to run a command."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from io import TextIOWrapper

from .arguments import parse
from .text import printable

_INTERRUPTED = 130  # the shell's status for Ctrl-C
_USERS_ERRORS = ValueError, TypeError, OSError, ImportError, RuntimeError, MemoryError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, TextIOWrapper):  # the terminal may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = parse(argv)
    try:
        _run(arguments)
    except _USERS_ERRORS as error:
        text = printable(str(error)) or type(error).__name__
        print(f"mne-gmpf: error: {text}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0


def _run(arguments: Namespace) -> None:
    import matplotlib

    matplotlib.use("agg")
    from .demo import demo
    from .fit import fit
    from .group import fit_group
    from .messages import Messages

    messages = Messages()
    with messages.listening():
        commands = dict(fit=fit, group=fit_group, demo=demo)
        commands[arguments.command](arguments, messages)
