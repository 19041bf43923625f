"""A forward solution on the template, for a user's own sensors."""

import tempfile
from pathlib import Path

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, verbose

from .._input.checks import check_type
from .._model.mesh import unit
from .._typing import Array, Verbose
from ._alignment import scales
from ._conductor import solve_layers
from ._coregistration import Placement, place_template
from ._scalp import template_scalp
from ._subject import CONDUCTIVITY, SUBJECT, cortical_space, write_subject

_MINDIST = 5.0  # mm from the unscaled skull: nearer, its triangles are too coarse
_SKULL_GRADE = 3  # of the icosahedron: 642 vertices
_THICKEST_SKULL = 0.006  # m


@verbose
def make_template_forward(
    info: mne.Info,
    *,
    spacing: str | int = "ico4",
    subjects_dir: str | Path | None = None,
    verbose: Verbose = None,
) -> mne.Forward:
    """Compute a forward solution for a recording that has no MRI.

    The fsaverage head is scaled and fitted to the electrodes, fiducials and head shape
    in ``info``. How well it fits is logged. A poor fit gives a warning, and positions
    that cannot be a head's are refused. Needs nilearn, and downloads nothing.

    Parameters
    ----------
    info : mne.Info
        The recording's sensors. Electrodes may be digitised, from a standard montage,
        on a sphere, or have 10-20 names and no positions. MEG needs the head position,
        ``info['dev_head_t']``.
    spacing : str | int
        The source spacing, as in :func:`mne.setup_source_space`; ``'ico5'`` at most.
    subjects_dir : path-like | None
        A folder to keep the unscaled surfaces in, as subject ``fsaverage5``, for
        :class:`mne.viz.Brain`. It must not hold another subject of that name.
    verbose : bool | str | int | None
        The log level, as in :func:`mne.set_log_level`.

    Returns
    -------
    forward : mne.Forward
        Free orientations on the scaled cortex, less its medial wall, in the head frame.
        ``forward['mri_head_t']`` maps MNI305 coordinates to that frame, and so includes
        the scaling. Electrodes that cannot be placed are left out.

    Notes
    -----
    The conductor is the inner skull for MEG alone. With EEG it has three layers, of
    0.3, 0.006 and 0.3 S/m, and its scalp includes the face and neck.
    """
    check_type(info, mne.Info, "info", "an mne.Info", "Pass the recording's .info.")
    logger.info("Fitting the template head, fsaverage, to the sensors")
    placement = place_template(info)
    to_head = placement.to_head
    with tempfile.TemporaryDirectory() as scratch, mne.use_log_level("warning"):
        root = Path(scratch if subjects_dir is None else subjects_dir).expanduser()
        write_subject(root / SUBJECT)
        src = _scaled_cortex(root, spacing, to_head)
        layers = _layers(root, with_scalp=bool(placement.electrodes))
        # all is in the head frame already, as MNE's physics needs a rigid transform
        forward = mne.make_forward_solution(
            _on_scalp(info, placement),
            mne.Transform("mri", "head"),
            src,
            _scaled_conductor(layers, to_head, Path(scratch)),
            mindist=_MINDIST * scales(to_head).mean(),
            ignore_ref=not info["comps"],
            on_inside="ignore",
        )
    for holder in (forward, forward["info"]):
        holder["mri_head_t"]["trans"] = to_head.copy()
    own = {ch["ch_name"]: ch["loc"] for ch in info["chs"]}
    for ch in forward["info"]["chs"]:
        loc = own[ch["ch_name"]]
        if np.isfinite(loc[:3]).all() and loc[:3].any():
            ch["loc"] = loc.copy()
    logger.info(f"{forward['nsource']} source points, {forward['nchan']} channels")
    return forward


def _on_scalp(info: mne.Info, placement: Placement) -> mne.Info:
    """Copy the MEG channels and the placed electrodes, with the latter on the scalp."""
    meg = mne.pick_types(info, meg=True, ref_meg=True, exclude=[])
    eeg = [info.ch_names.index(name) for name in placement.electrodes]
    info = mne.pick_info(info, sorted([*meg, *eeg]))
    for ch in info["chs"]:
        if (pos := placement.electrodes.get(ch["ch_name"])) is not None:
            ch["loc"] = np.pad(pos, (0, len(ch["loc"]) - len(pos)))
    return info


def _scaled_cortex(root: Path, spacing: str | int, to_head: Array) -> mne.SourceSpaces:
    src = cortical_space(root, spacing)
    for hemi in src:
        hemi["rr"] = apply_trans(to_head, hemi["rr"])
        hemi["nn"] = unit(hemi["nn"] @ np.linalg.inv(to_head[:3, :3]))
    return src


def _layers(root: Path, with_scalp: bool) -> dict[str, tuple[Array, Array]]:
    """Return the unscaled boundaries' vertices and triangles, from the inside out."""
    (skull,) = mne.make_bem_model(SUBJECT, _SKULL_GRADE, CONDUCTIVITY[:1], root)
    rr, tris = skull["rr"], skull["tris"]
    if not with_scalp:
        return dict(inner_skull=(rr, tris))
    # no outer skull is shipped; grown along rays, it cannot fold over itself
    scalp = template_scalp()
    thickness = np.minimum(-scalp.height(rr) / 2, _THICKEST_SKULL)
    outer = rr + thickness[:, None] * unit(rr - rr.mean(0))
    return dict(
        inner_skull=(rr, tris),
        outer_skull=(outer, tris),
        outer_skin=(scalp.rr, scalp.tris),
    )


def _scaled_conductor(
    layers: dict[str, tuple[Array, Array]], to_head: Array, scratch: Path
) -> mne.bem.ConductorModel:
    """Solve the conductor; through files, so that MNE checks that the layers nest."""
    folder = scratch / "scaled" / "bem"
    folder.mkdir(parents=True)
    for name, (rr, tris) in layers.items():
        mne.write_surface(folder / f"{name}.surf", 1e3 * apply_trans(to_head, rr), tris)
    model = mne.make_bem_model("scaled", None, CONDUCTIVITY[: len(layers)], scratch)
    bem = solve_layers(model, scratch) if model[1:] else mne.make_bem_solution(model)
    for surface in bem["surfs"]:  # big-endian, which MNE's compiled MEG code rejects
        surface["tris"] = surface["tris"].astype(int)
    return bem
