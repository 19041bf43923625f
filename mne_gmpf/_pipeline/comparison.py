"""A rhythm and its reference, in the channels and dimensions that can be compared."""

from typing import Any, NamedTuple

import mne
import numpy as np

from .._head.head import Head, Setup, Whitened
from .._input.checks import for_each, hold_warnings, marked, warn
from .._input.conditions import check_one_head, without_dead
from .._input.contrast import Contrast, check_rhythm, has_no_head, read_contrast
from .._input.recording import Recording
from .._noise.changes import Changes, find_changes
from .._noise.outliers import changed_channels
from .._noise.probes import Probes
from .._noise.spatial import whitener
from .._typing import Array
from .doubts import check_recording, warn_of_low_rank
from .whitening import learn

_LOUDEST = 3  # patterns that are searched for a change, whatever their shape


class Comparison(NamedTuple):
    """The changes, in components whose noise is the lower of the two powers."""

    contrast: Contrast
    setup: Setup
    head: Whitened
    sides: list[Array]  # (trials, rows, rank): their mean square is the band's power
    changes: Changes


def compare(
    head: Head, inst: Any, reference: Any, band: tuple, window: tuple, known: int | None
) -> Comparison:
    """Read and check both sides, and find the changes for a `known` number, if any."""
    names = _shared_channels(head, check_rhythm(inst, reference))
    contrast = read_contrast(inst, reference, names, band, window)
    own, other = without_dead([side.recording for side in contrast.sides], [names] * 2)
    kept = np.isin(names, own) & np.isin(names, other)
    for last in False, True:
        if not kept.all():
            names, contrast = np.compress(kept, names).tolist(), contrast.picked(kept)
        with hold_warnings() as said:
            setup = _set_up(head, names, contrast, known)
        contrast, sides = _reduced(setup, contrast)
        rough, probes = _pooled_noise(setup, sides)
        white = [side @ rough.T for side in sides]
        flat = [side.reshape(-1, len(rough)) for side in white]
        colorer = setup.sensors.undoing(rough)
        channels = (rough @ setup.sensors.reducer).T
        noisy = changed_channels(flat, channels, colorer, probes)
        if last or not 0 < len(noisy) < len(rough) / 3:
            break
        kept = ~np.isin(np.arange(len(names)), noisy)
        warn(
            "Noisier in the data than in the reference, or the reverse, and left out: "
            f"{marked(names, ~kept)}. The cause may be a loose electrode or a muscle; "
            "consider info['bads']."
        )
    for message in said:
        warn(message)
    loudest = np.linalg.svd(rough)[0].T[-_LOUDEST:]
    changes = find_changes(
        white[0], white[1], probes, loudest, contrast.flanked, known or 0
    )
    colorer = np.linalg.inv(changes.lowered() @ rough)
    whitened = setup.whitened(colorer @ colorer.T)
    turn = whitened.whitener @ np.linalg.inv(rough)
    changes = changes._replace(rows=changes.rows @ turn.T)
    return Comparison(contrast, setup, whitened, sides, changes)


def _shared_channels(head: Head, infos: dict[str, mne.Info]) -> list[str]:
    """List the good channels of both the data and any reference, by their labels."""
    if len(infos) == 1:
        return head.channels(infos["inst"])
    if has_no_head(infos["reference"]):  # so that no head seems to have moved
        infos = infos | dict(reference=infos["reference"].copy())
        infos["reference"]["dev_head_t"] = infos["inst"]["dev_head_t"]
    own, other = for_each(list(infos), head.channels, infos.values()).outcomes
    check_one_head(infos)
    if not (names := [name for name in own if name in other]):
        raise ValueError(
            "inst and reference share no good channel. Check their 'bads'."
        )
    return names


def _set_up(
    head: Head, names: list[str], contrast: Contrast, known: int | None
) -> Setup:
    """Check both sides, and prepare the dimensions that both have."""
    own, *others = (side.recording for side in contrast.sides[: 2 - contrast.flanked])
    sensors = [head.sensors(other.info, names, other.samples) for other in others]
    with hold_warnings() as said:
        setup = head.setup(own.info, names, known, own.samples, sensors)

    def check(recording: Recording) -> None:
        for message in said if recording is own else []:
            warn(message)
        if recording is not own:
            sensors[0].warn_unrecorded(setup.gain)
        check_recording(setup, recording, recording.label or "inst")
        if not recording.data.any():
            raise ValueError("The data are all zero. Check the channels.")
        warn_of_low_rank(setup, recording)

    for_each([r.label for r in (own, *others)], check, (own, *others))
    return setup


def _reduced(setup: Setup, contrast: Contrast) -> tuple[Contrast, list[Array]]:
    """Map both sides onto the subspace. An empty room gives way to the flanks."""
    reducer = np.sqrt(np.ptp(contrast.band)) * setup.sensors.reducer
    sides = [side.rows @ reducer.T for side in contrast.sides]
    if contrast.flanked or not _is_empty_room(setup, contrast, sides):
        return contrast, sides
    warn(
        "The reference is like an empty room: beside it, all of the brain's ongoing "
        "activity would count as sources. The band was set against the frequencies on "
        "both sides instead."
    )
    return _reduced(setup, contrast.against_flanks())


def _is_empty_room(setup: Setup, contrast: Contrast, sides: list[Array]) -> bool:
    """Tell whether the reference lacks the brain's noise, and the data have it."""
    if (setup.sensors.types == "eeg").all():
        return False
    headless = [has_no_head(side.recording.info) for side in contrast.sides]
    axes = np.linalg.eigh(setup.reach)[1]  # the brain reaches the last ones best
    power = [np.square(side @ axes).mean((0, 1)) + 1e-300 for side in sides]
    count = len(axes) // 8 + 1
    data, rest = (np.median(x[-count:]) / np.median(x[: 4 * count]) for x in power)
    return headless == [False, True] or (rest < 2 and data > 2 * rest)


def _pooled_noise(setup: Setup, sides: list[Array]) -> tuple[Array, Probes]:
    """Return a whitener of both sides together, and the probes that go with it."""
    length = min(side.shape[1] for side in sides)
    pooled = np.vstack([side[:, :length] for side in sides]).astype(np.float32)
    if not pooled.any():
        raise ValueError("The data have nothing in the band. Check the channels.")
    rough = whitener(learn(setup, pooled), setup.reach)
    gain = setup.gain[setup.head.geometry.mapped]
    matrix = (rough @ setup.sensors.reducer).T.astype(gain.dtype)
    lead = (gain.reshape(-1, len(matrix)) @ matrix).reshape(len(gain), 3, -1)
    return rough, Probes.of(lead, np.arange(len(lead))[:, None])
