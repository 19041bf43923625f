"""The command line's arguments."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .text import printable

_LARGEST_HEAD_ERROR = 0.05  # m: anything larger was meant in mm


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {printable(message)} (see --help)\n")


class _Rank(argparse.Action):
    """Turn "info", "full" or "meg=64 eeg=59" into the solver's `rank`."""

    def __call__(self, parser: Any, namespace: Any, words: Any, *_: Any) -> None:
        if words in (["info"], ["full"]):
            namespace.rank = words[0]
            return
        namespace.rank = {}
        for word in words:
            kind, _equals, number = word.partition("=")
            if kind not in ("meg", "mag", "grad", "eeg") or not number.isdecimal():
                raise argparse.ArgumentError(
                    self,
                    f"{word!r} is no rank. Give info, full, or a number for each type "
                    "of channel, as in meg=64 eeg=59",
                )
            namespace.rank[kind] = int(number)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the arguments, or exit with the help or an error."""
    parser = _Parser(prog="mne-gmpf", description="Find dipoles in M/EEG data.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="{fit,demo}")

    about = "find the sources in averages, epochs or a continuous recording"
    fitting = commands.add_parser("fit", help=about, description=about)
    _add_data_options(fitting)
    fitting.set_defaults(command="fit")
    _add_solver_options(fitting)

    about = "simulate a recording on a template head, and find its sources"
    showing = commands.add_parser("demo", help=about, description=about)
    showing.set_defaults(command="demo")
    for command in (fitting, showing):
        add = command.add_argument
        add("--out", type=Path, required=True, metavar="DIR", help="the folder to fill")
        add("--seed", type=int, default=0, help="the random seed (default: 0)")
        add("--overwrite", action="store_true", help="replace earlier output in DIR")
    arguments = parser.parse_args(_with_window(sys.argv[1:] if argv is None else argv))
    if arguments.command != "demo" and (conflict := _conflict(arguments)):
        fitting.error(conflict)
    return arguments


def _with_window(argv: Sequence[str]) -> list[str]:
    """Tell two times after --reference from one name, which DATA may follow."""
    words = list(argv)
    for k, word in enumerate(words[:-2]):
        if word == "--reference":
            with suppress(argparse.ArgumentTypeError):
                list(map(_time_or_none, words[k + 1 : k + 3]))
                words[k] = "--window"
    return words


def _conflict(arguments: argparse.Namespace) -> str | None:
    """Say why the options of `fit` do not go together, if they do not."""
    if arguments.command == "group":
        for name in "band", "n_dipoles", "rank", "head_error":
            if getattr(arguments, name) is not None:
                return f"--group takes no --{name.replace('_', '-')}. Leave it out"
        for name, count in ("fwd", len(arguments.data)), ("cov", len(arguments.data)):
            if len(getattr(arguments, name) or []) not in (0, 1, count):
                return f"--group needs --{name} once, or once for each of {count} files"
    elif len(arguments.data) > 1:
        return "DATA is several files. Add --group, or give one"
    if arguments.band is None:
        if arguments.reference is not None or arguments.reference_window:
            return "--reference is for a rhythm. Add --band LOW HIGH, or leave it out"
        return None
    low, high = arguments.band
    if not 0 < low < high < float("inf"):
        return f"--band needs 0 < LOW < HIGH in Hz, as in 8 13, got {low:g} {high:g}"
    if arguments.reference is not None and arguments.reference_window:
        return "--reference is given twice. Keep one"
    if arguments.together:
        return "--band fits each condition on its own. Leave out --together"
    if arguments.average:
        return "--band needs the trials: an average loses a rhythm. Leave out --average"
    return None


def _add_data_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "data",
        type=Path,
        nargs="+",
        metavar="DATA",
        help="an -ave.fif or -epo.fif file, or EEGLAB's epochs in a .set file; with "
        "--band also a continuous recording",
    )
    add(
        "--group",
        action="store_const",
        dest="command",
        const="group",
        help="find the sources that people have in common: DATA is one file for each",
    )
    for option, what in (
        ("--fwd", "the forward solution (default: a template head)"),
        ("--cov", "the noise covariance (default: learn it from DATA)"),
    ):
        each = "; with --group, once for all or once for each file, in their order"
        add(option, type=Path, action="append", help=what + each)
    add(
        "--average",
        action="store_true",
        help="fit the average of each condition's epochs, and learn the noise from "
        "their scatter (default: fit each epoch)",
    )
    add(
        "--together",
        action="store_true",
        help="fit one set of dipoles to the averages of all conditions",
    )
    add(
        "--band",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="find the dipoles whose power in this band, in Hz, differs from that in "
        "--reference, or with none rises above the frequencies beside it",
    )
    add(
        "--reference",
        metavar="WHAT",
        help="what --band compares with: a condition, another file, or two times START "
        "END of the same data, in seconds or 'none'",
    )
    add(
        "--window",
        dest="reference_window",
        nargs=2,
        type=_time_or_none,
        help=argparse.SUPPRESS,
    )
    add(
        "--condition",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="the conditions to fit; a tag, such as auditory for auditory/left and "
        "auditory/right, pools them (default: all)",
    )
    add("--tmin", type=float, metavar="S", help="start of the window, in seconds")
    add("--tmax", type=float, metavar="S", help="end of the window, in seconds")
    baseline = parser.add_mutually_exclusive_group()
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


def _add_solver_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--n-dipoles", type=int, metavar="N", help="the number (default: estimate it)")
    add(
        "--rank",
        action=_Rank,
        nargs="+",
        help="info, full, or as in meg=64 eeg=59 (default: what the data allow)",
    )
    add(
        "--head-error",
        type=_head_error,
        metavar="M",
        help="the RMS error of the coregistration in metres, 0 for an exact head, or "
        "auto for a typical error (default: auto)",
    )
    add(
        "--n-jobs",
        type=int,
        metavar="N",
        help="workers for epochs or people (default: 1)",
    )
    add("--subjects-dir", type=Path, metavar="DIR", help="for MNI positions and labels")


def _time_or_none(text: str) -> float | None:
    if text.lower() == "none":
        return None
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not seconds or 'none'") from None


def _head_error(text: str) -> float | str:
    if text.lower() == "auto":
        return "auto"
    try:
        metres = float(text)
    except ValueError:
        metres = -1
    if not 0 <= metres < float("inf"):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not 'auto' or a distance in metres, such as 0.003"
        )
    if metres > _LARGEST_HEAD_ERROR:
        raise argparse.ArgumentTypeError(
            f"it is in metres. For {metres:g} mm, give {metres / 1000:g}"
        )
    return metres
