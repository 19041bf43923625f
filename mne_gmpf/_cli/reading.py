"""The files that the command reads."""

import gzip
import re
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from .text import from_fif, same_name

# The start of a FIF tag that holds a description, with its length
_DESCRIPTION = re.compile(rb"\0\0\0\xce\0\0\0\x0a(\0\0..)\0\0\0\0", re.DOTALL)
_CODE_END = "\x1f"  # stands in for the ";" of a character's code


class Condition(NamedTuple):
    """The average, the epochs or the continuous recording of one name."""

    name: str
    data: mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw


def read_file(
    reader: Callable[[Path], Any], path: Path, option: str, content: str
) -> Any:
    """Read with `reader`, or say in one line why not."""
    if not (path := path.expanduser()).is_file():
        raise FileNotFoundError(f"{option}: there is no file {path}. Check the path.")
    try:
        return _attempt(reader, path)
    except FileNotFoundError as error:
        raise FileNotFoundError(
            f"{option}: a part of {path} is missing: {error.filename or error}. Keep "
            "all parts in one folder, under the names they were saved with."
        ) from error
    except MemoryError:
        raise
    except Exception as error:  # MNE's readers fail in many ways on a wrong file
        if "pymatreader" in str(error):
            raise ImportError(
                f"{option}: {path} is in MATLAB's 7.3 format, which needs pymatreader. "
                "Run: python -m pip install pymatreader"
            ) from error
        raise ValueError(
            f"{option}: {path} cannot be read as {content} ({error}). Check that it is "
            "the right file, and whole."
        ) from error


def read_conditions(
    path: Path, wanted: list[str] | None, continuous: bool = False, option: str = "DATA"
) -> list[Condition]:
    """Read the `wanted` conditions, or all. A `continuous` recording may be one."""
    reader = _read_any if continuous else _read_data
    content = "epochs or a recording" if continuous else "evoked data or epochs"
    if not (conditions := read_file(reader, path, option, content)):
        raise ValueError(f"{option}: {path} holds no evoked data and no epochs.")
    return select(conditions, wanted)


def select(conditions: list[Condition], wanted: list[str] | None) -> list[Condition]:
    """Keep the conditions with the `wanted` names, and pool those of a wanted tag."""
    if wanted is None:
        return conditions
    chosen = [c for c in conditions if any(same_name(x, c.name) for x in wanted)]
    for typed in wanted:
        if any(same_name(typed, name) for name, _ in chosen):
            continue
        if not (tagged := [c.data for c in conditions if has_tags(c.name, typed)]):
            known = ", ".join(repr(name) for name, _ in conditions)
            raise ValueError(f"There is no condition {typed!r}. The file has: {known}.")
        chosen.append(Condition(typed, pooled(tagged, typed)))
    return chosen


def has_tags(name: str, typed: str) -> bool:
    """Tell whether a name has all the parts of `typed`, as Epochs select them."""
    parts = name.split("/")
    return all(any(same_name(tag, x) for x in parts) for tag in typed.split("/"))


def pooled(parts: list[Any], name: str) -> Any:
    """Make one condition of several from the same file."""
    if isinstance(parts[0], mne.Evoked):
        evoked = mne.combine_evoked([e for e in parts if e.nave] or parts, "nave")
        evoked.comment = name
        return evoked
    if len(parts) == 1:
        return parts[0].copy()
    epochs = mne.concatenate_epochs(parts, add_offset=False, verbose="error")
    epochs.selection = np.concatenate([part.selection for part in parts])
    return epochs[epochs.selection.argsort()]


def _attempt(reader: Callable[[Path], Any], path: Path) -> Any:
    """Read, and pass on the warnings only of a reader that finds something."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        content = reader(path)
    for warning in caught if content else []:
        warnings.warn(warning.message, stacklevel=1)
    return content


def _read_any(path: Path) -> list[Condition]:
    try:
        return _read_data(path)
    except MemoryError:
        raise
    except Exception as error:
        try:
            raw = _attempt(partial(mne.io.read_raw, preload=True), path)
        except (ValueError, TypeError, AttributeError):
            raise error from None
    return [Condition(path.name.partition(".")[0], raw)]


def _read_data(path: Path) -> list[Condition]:
    if path.suffix.lower() == ".set":
        return _by_condition(mne.read_epochs_eeglab(path))
    try:
        # An epochs file reads as no averages
        return _attempt(_read_averages, path) or _by_condition(_read_epochs(path))
    except ValueError:
        if mne.what(path) == "raw":
            raise ValueError(
                "it is continuous; cut it with mne.Epochs, or give --band"
            ) from None
        raise


def _read_averages(path: Path) -> list[Condition]:
    evokeds = mne.read_evokeds(path, proj=False)
    for evoked in evokeds:
        evoked.comment = from_fif(evoked.comment or "")
    averages = [evoked for evoked in evokeds if evoked.kind != "standard_error"]
    return [Condition(evoked.comment, evoked) for evoked in averages or evokeds]


def _by_condition(epochs: mne.BaseEpochs) -> list[Condition]:
    conditions = []
    for name, code in epochs.event_id.items():
        if (chosen := epochs.events[:, 2] == code).any():
            part, name = epochs[chosen], from_fif(name, _CODE_END)
            part.event_id = {name: code}
            conditions.append(Condition(name, part))
    return conditions


def _read_epochs(path: Path) -> mne.BaseEpochs:
    try:
        return _attempt(_read_fif_epochs, path)
    except ValueError:
        # MNE cannot read back names outside Latin-1: it ends each character's code
        # with ";", and then splits the list of names there. Give it a mended copy.
        with tempfile.TemporaryDirectory() as folder:
            copy = part = Path(folder) / path.name
            while not part.exists():
                part.write_bytes(_mended(path.with_name(part.name)))
                try:
                    return _attempt(_read_fif_epochs, copy)
                except FileNotFoundError as error:  # the next part of a split file
                    part = copy.with_name(Path(error.filename).name)
        raise


def _read_fif_epochs(path: Path) -> mne.BaseEpochs:
    return mne.read_epochs(path, proj=False)


def _mended(path: Path) -> bytes | bytearray:
    zipped = path.suffix == ".gz"
    with (gzip.open if zipped else open)(path, "rb") as file:
        content = bytearray(file.read())
    for tag in list(_DESCRIPTION.finditer(content)):
        text = slice(tag.end(), tag.end() + int.from_bytes(tag[1]))
        if re.search(rb":-?\d+\Z", content[text]):  # "name:1;other:2"
            end = _CODE_END.encode()
            content[text] = re.sub(rb"(&#\d{3,7});", rb"\1" + end, content[text])
    return gzip.compress(content, 1) if zipped else content
