"""The data files that the command reads."""

import mne
import numpy as np
import pytest
from scipy.io import savemat

from mne_gmpf._cli.reading import read_conditions
from mne_gmpf._cli.text import from_fif, same_name

NAMES = ["Fz", "Cz", "Pz"]


def make_epochs(names, n_times=10):
    data = np.random.default_rng(0).normal(0, 1e-5, (4, len(NAMES), n_times))
    events = np.column_stack([np.arange(4) * n_times, np.zeros(4, int), [1, 2, 1, 2]])
    info = mne.create_info(NAMES, 100.0, "eeg")
    return mne.EpochsArray(
        data, info, events, event_id=dict(zip(names, (1, 2), strict=True))
    )


@pytest.mark.parametrize("name", ["Слух", "聴覚/左", "é🙂", "a&amp"])
@pytest.mark.parametrize("ending", ["fif", "fif.gz"])
def test_epochs_of_any_name(tmp_path, name, ending):
    epochs, path = make_epochs([name, "other"]), tmp_path / f"x-epo.{ending}"
    epochs.save(path, fmt="double")
    ((found, part),) = read_conditions(path, [name])
    assert (found, part.event_id, list(part.selection)) == (name, {name: 1}, [0, 2])
    np.testing.assert_array_equal(part.get_data(), epochs.get_data()[::2])


def test_a_tag_pools_its_conditions(tmp_path):
    epochs = make_epochs(["auditory/left", "auditory/right"])
    epochs.save(tmp_path / "x-epo.fif", fmt="double")
    mne.write_evokeds(tmp_path / "x-ave.fif", epochs.average(by_event_type=True))
    for tag in "auditory", "left", "left/auditory":
        ((name, pooled),) = read_conditions(tmp_path / "x-epo.fif", [tag])
        assert (name, list(pooled.selection)) == (tag, list(epochs[tag].selection))
        np.testing.assert_array_equal(pooled.get_data(), epochs[tag].get_data())
        ((_, average),) = read_conditions(tmp_path / "x-ave.fif", [tag])
        assert average.nave == len(pooled)
        np.testing.assert_allclose(average.data, pooled.average().data, atol=1e-11)


@pytest.mark.parametrize("name", ["plain", "Слух"])
def test_a_split_file(tmp_path, name):
    path = tmp_path / "x-epo.fif"
    make_epochs([name, "other"], 30_000).save(path, split_size="2MB")
    assert [len(part) for _, part in read_conditions(path, None)] == [2, 2]
    (tmp_path / "x-epo-1.fif").unlink()
    with pytest.raises(
        FileNotFoundError, match=r"part of .* is missing: .*x-epo-1\.fif"
    ):
        read_conditions(path, None)


def test_continuous_data(tmp_path):
    info = mne.create_info(NAMES, 100.0, "eeg")
    mne.io.RawArray(np.zeros((3, 10)), info).save(tmp_path / "x_raw.fif")
    with pytest.raises(ValueError, match="it is continuous"):
        read_conditions(tmp_path / "x_raw.fif", None)


def test_eeglab_epochs(tmp_path):
    data, kinds = make_epochs("ab").get_data(), ["go", "stop", "go", "go"]
    events = [(kind, 10.0 * k + 3, k + 1) for k, kind in enumerate(kinds)]
    content = dict(
        data=1e6 * data.transpose(1, 2, 0),
        nbchan=3,
        pnts=10,
        trials=4,
        srate=100.0,
        xmin=-0.02,
        xmax=0.07,
        chanlocs=np.rec.fromarrays([NAMES], names="labels"),
        event=np.rec.fromrecords(events, names="type,latency,epoch"),
        epoch=np.rec.fromarrays([np.arange(1, 5), kinds], names="event,eventtype"),
    )
    savemat(tmp_path / "x.set", dict(EEG=content), appendmat=False)
    conditions = dict(read_conditions(tmp_path / "x.set", None))
    assert list(conditions) == ["go", "stop"]
    np.testing.assert_allclose(conditions["go"].get_data(), data[[0, 2, 3]])


def test_only_the_codes_that_mne_writes_are_restored():
    assert (
        from_fif("&#1057;&#233;&#55296;&#9999999;&lt;")
        == "\u0421&#233;&#55296;&#9999999;&lt;"
    )
    assert same_name("e\u0301", "\u00e9")
    assert same_name("&#1057;", "\u0421")
