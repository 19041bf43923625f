"""Results with sources exactly where a test puts them, in any source space."""

from dataclasses import replace

import mne
import nibabel
import numpy as np

from mne_gmpf import GMPFResult
from mne_gmpf._head.anatomy import Anatomy
from mne_gmpf._head.interpolator import LeadField
from mne_gmpf._record.source import SourceRecord

LEFT, RIGHT = np.array([[-0.028, -0.02, 0.004], [0.032, 0.014, 0.024]])  # MRI frame
# as FreeSurfer's, but with 2 mm voxels, and a scanner whose origin is elsewhere
SCANNER = np.array([[-2, 0, 0, 107], [0, 0, 2, -89], [0, -2, 0, 72], [0, 0, 0, 1.0]])


def anatomy_of(forward):
    return Anatomy.of(forward, LeadField(forward).mesh)


def placed(result, anatomy, mri, **fields):
    """Give `result` another anatomy, and still sources nearest to `mri`."""
    mesh, n = anatomy.mesh, len(result.times)
    pos = mne.transforms.apply_trans(np.linalg.inv(anatomy.head_to_mri), mri)
    points, sources = mesh.project(pos), []
    for k in range(len(pos)):
        cloud = points.take([k] * 20)
        source = SourceRecord(
            samples=np.arange(n),
            pos=np.tile(mesh.positions(cloud)[0], (n, 1)),
            ori=np.tile([0.0, 0.6, 0.8], (n, 1)),
            amplitude=5e-8 * np.hanning(n) / (k + 1),
            moment_sd=np.full((n, 2), 1e-9),
            cloud_index=np.zeros(n, int),
            cloud_faces=cloud.cells[None],
            cloud_weights=cloud.weights[None],
            topography=np.ones(result.measured.info["nchan"]),
        )
        sources.append(replace(source, **fields))
    vertices = mesh.spread_vertices(300)
    changes = dict(map_vertices=vertices, map_data=np.ones((len(vertices), 2)), rois=[])
    return GMPFResult(
        replace(result._record, anatomy=anatomy, sources=sources, **changes)
    )


def changed(result, **fields):
    return GMPFResult(replace(result._record, **fields))


def blob(mri, value, radius=0.0):
    """An image with `value` in the voxels about the MRI position `mri`."""
    image = nibabel.MGHImage(np.zeros((100, 100, 100), np.int32), SCANNER)
    voxels = np.moveaxis(np.indices(image.shape), 0, -1)
    places = nibabel.affines.apply_affine(image.header.get_vox2ras_tkr(), voxels)
    distance = np.linalg.norm(places / 1e3 - mri, axis=-1)
    image.dataobj[distance <= max(radius, distance.min())] = value
    return image


def save_image(image, folder, name):
    (folder / "mri").mkdir(parents=True, exist_ok=True)
    nibabel.save(image, folder / "mri" / f"{name}.mgz")


def grid_forward(head, step=0.012, cortex=False):
    """A Forward on two named blocks of grid, with the cortex or without."""
    offsets = step * (np.indices((4, 4, 4)).reshape(3, -1).T - 1.4)
    spaces = []
    for centre, name in (LEFT, "Left-Hippocampus"), (RIGHT, "Right-Putamen"):
        points = dict(rr=centre + offsets, nn=np.ones_like(offsets))
        space = mne.setup_volume_source_space(pos=points)[0]
        spaces.append(space | dict(seg_name=name, subject_his_id="fsaverage5"))
    trans = head.forward["mri_head_t"].copy()
    src = mne.SourceSpaces(spaces)
    forward = mne.make_forward_solution(head.info, trans, src, head.bem)
    if cortex:
        parts = head.forward, forward
        data = np.hstack([part["sol"]["data"] for part in parts])
        forward = mne.Forward(
            forward,
            src=mne.SourceSpaces([space for part in parts for space in part["src"]]),
            sol=forward["sol"] | dict(data=data, ncol=data.shape[1]),
            _orig_sol=data,
            nsource=data.shape[1] // 3,
            source_rr=np.vstack([part["source_rr"] for part in parts]),
            source_nn=np.vstack([part["source_nn"] for part in parts]),
        )
    return forward
