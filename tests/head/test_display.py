"""The light copy of the cortex."""

import numpy as np

from mne_gmpf._head.display import display_cortex


def test_vertices_merge_within_a_voxel_but_not_across_a_sulcus():
    # two banks of 12 by 12 mm, 2 mm apart, with their vertices in any order
    rr = 0.001 * np.mgrid[1:4:2, 0.5:12, 0.5:12].reshape(3, -1).T
    corners = np.arange(len(rr)).reshape(2, 12, 12)[:, :-1, :-1].reshape(-1, 1, 1)
    tris = np.add(corners, [[1, 0, 12], [12, 13, 1]]).reshape(-1, 3)
    order = np.random.default_rng(0).permutation(len(rr))
    surface = dict(type="surf", rr=rr[order], tris=order.argsort()[tris])
    places, faces = display_cortex([surface])
    mm = np.rint(1e3 * places.astype(float))
    expected = [[x, y, z] for x in (1, 3) for y in (2, 6, 10) for z in (2, 6, 10)]
    assert sorted(mm.tolist()) == expected
    assert len(faces) == 16
    assert not np.ptp(mm[faces, 0], axis=1).any()
