"""MaxFilter's cross-talk matrix in a saved result."""

import mne
import numpy as np
import pytest
from handmade import changed
from scipy.sparse import csc_array

from mne_gmpf import read_result


@pytest.fixture
def filtered(result, tmp_path):
    """A result whose info has the matrix, as MNE reads it from a file."""
    evoked = result.measured.copy()
    matrix = np.eye(306, dtype=np.float32) + np.eye(306, k=3, dtype=np.float32) / 64
    block = dict(decoupler=csc_array(matrix), date=(1, 2), ch_names=evoked.ch_names)
    block["proj_items_chs"] = evoked.ch_names  # the key in older MNE
    record = dict(sss_ctc=block, sss_info={}, sss_cal={}, max_st={})
    with evoked.info._unlock():
        evoked.info["proc_history"] = [dict(creator="maxfilter", max_info=record)]
    evoked.save(tmp_path / "in-ave.fif")
    return changed(result, info=mne.io.read_info(tmp_path / "in-ave.fif"))


def through_files(result, folder):
    result.save(folder / "a-gmpf.h5")
    read_result(folder / "a-gmpf.h5").residual.save(folder / "a-ave.fif")
    return cross_talk(mne.io.read_info(folder / "a-ave.fif"))


def cross_talk(info):
    return info["proc_history"][0]["max_info"]["sss_ctc"]


def test_it_survives(filtered, tmp_path):
    before, after = (
        cross_talk(filtered.measured.info),
        through_files(filtered, tmp_path),
    )
    np.testing.assert_array_equal(*(b["decoupler"].toarray() for b in (before, after)))
    key = "ch_names" if "ch_names" in before else "proj_items_chs"
    assert after[key] == before[key]


def test_a_file_that_has_only_its_description(filtered, tmp_path, monkeypatch):
    monkeypatch.setattr("mne_gmpf._record.io.packing.pack_info", mne.Info.to_json_dict)
    assert not through_files(filtered, tmp_path)
