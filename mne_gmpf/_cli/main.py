"""The command line: its arguments, and its way with errors."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import matplotlib
import mne

from .. import __version__
from .demo import demo
from .fit import fit
from .output import printable


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {printable(message)} (see --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    matplotlib.use("agg")
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("default", RuntimeWarning)
        warnings.showwarning = _show_warning
        try:
            arguments.run(arguments)
        except (ValueError, TypeError, OSError, ImportError) as error:
            print(f"mne-gmpf: error: {printable(str(error))}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return 130
    return 0


def _show_warning(message: Warning | str, *args: Any, **kwargs: Any) -> None:
    print(f"mne-gmpf: warning: {printable(str(message))}", file=sys.stderr)


def _time_or_none(text: str) -> float | None:
    if text.lower() == "none":
        return None
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not seconds or 'none'") from None


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mne-gmpf", description="Find dipoles in M/EEG data.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="{fit,demo}")

    about = "find the sources in an evoked or an epochs file"
    fitting = commands.add_parser("fit", help=about, description=about)
    fitting.set_defaults(run=fit)
    add = fitting.add_argument
    add("data", type=Path, metavar="DATA.fif", help="an -ave.fif or -epo.fif file")
    add("--fwd", type=Path, required=True, help="the forward solution")
    add("--cov", type=Path, required=True, help="the noise covariance")
    add(
        "--condition",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="the conditions to fit (default: all)",
    )
    add("--tmin", type=float, metavar="S", help="start of the window, in seconds")
    add("--tmax", type=float, metavar="S", help="end of the window, in seconds")
    baseline = fitting.add_mutually_exclusive_group()
    baseline.add_argument(
        "--baseline",
        nargs=2,
        type=_time_or_none,
        metavar=("START", "END"),
        help="in seconds, or 'none' for the data's edge (default: all before 0, unless "
        "the data are corrected already)",
    )
    baseline.add_argument("--no-baseline", action="store_true", help="subtract nothing")
    add(
        "--ch-types",
        nargs="+",
        choices=("meg", "mag", "grad", "eeg"),
        help="the channels to use (default: all MEG and EEG)",
    )
    add("--n-dipoles", type=int, metavar="N", help="the number (default: estimate it)")
    add("--n-jobs", type=int, metavar="N", help="workers for epochs (default: 1)")
    add("--subjects-dir", type=Path, metavar="DIR", help="for MNI positions and labels")

    about = "simulate a recording on a template head, and find its sources"
    showing = commands.add_parser("demo", help=about, description=about)
    showing.set_defaults(run=demo)
    for command in (fitting, showing):
        add = command.add_argument
        add("--out", type=Path, required=True, metavar="DIR", help="the folder to fill")
        add("--seed", type=int, default=0, help="the random seed (default: 0)")
        add("--overwrite", action="store_true", help="replace earlier output in DIR")
    return parser
