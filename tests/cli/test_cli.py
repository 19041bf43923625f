"""The mne-gmpf command."""

import mne
import numpy as np
import pandas
import pytest
from helpers import assert_found, with_data
from hypothesis import given
from hypothesis import strategies as st

from mne_gmpf import read_result
from mne_gmpf._cli.main import main
from mne_gmpf._cli.output import file_stems

NAMES = ["../left/ear", "=1+1<script>x</script>"]


@pytest.fixture(scope="module")
def files(head, two_sources, tmp_path_factory):
    folder, evoked = tmp_path_factory.mktemp("files"), two_sources[0]
    conditions = [with_data(evoked, sign * evoked.data) for sign in (1, -1)]
    for condition, name in zip(conditions, NAMES, strict=True):
        condition.comment = name
    mne.write_evokeds(folder / "a-ave.fif", conditions)
    events = np.array([[0, 0, 1], [200, 0, 2], [400, 0, 1]])
    data = [7 * evoked.data] * 3
    mne.EpochsArray(data, evoked.info, events, event_id={"a": 1, "a/b": 2}).save(
        folder / "a-epo.fif"
    )
    head.forward.save(folder / "a-fwd.fif")
    head.noise_cov.save(folder / "a-cov.fif")
    return folder


@pytest.fixture
def run(files, tmp_path):
    def run(*flags, data="a-ave.fif"):
        inputs = [
            files / data,
            "--fwd",
            files / "a-fwd.fif",
            "--cov",
            files / "a-cov.fif",
        ]
        return main(list(map(str, ["fit", *inputs, "--out", tmp_path / "out", *flags])))

    return run


def test_fit(run, tmp_path, truth, capsys):
    out = tmp_path / "out"
    assert run() == 0
    assert capsys.readouterr().out.count("Source 2") == 2
    stems = ["1_1_script_x_script", "left_ear"]
    parts = ["gmpf.h5", "source-1.dip", "source-2.dip"]
    expected = [f"{stem}-{part}" for stem in stems for part in parts]
    assert sorted(p.name for p in out.iterdir()) == [
        *expected,
        "report.html",
        "sources.csv",
    ]
    assert_found([mne.read_dipole(path) for path in out.glob("left*.dip")], truth)
    assert read_result(out / "left_ear-gmpf.h5").measured.comment == NAMES[0]
    assert set(pandas.read_csv(out / "sources.csv")["condition"]) == {
        NAMES[0],
        "'" + NAMES[1],
    }
    page = (out / "report.html").read_text()
    assert "<script>x" not in page
    assert "=1+1&lt;script&gt;x" in page

    before = {path: path.read_bytes() for path in out.iterdir()}
    assert run() == 1
    assert "--overwrite" in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in out.iterdir()}

    flags = [
        "--n-dipoles",
        1,
        "--ch-types",
        "mag",
        "--tmax",
        0.1,
        "--baseline",
        "none",
        0.02,
        "--seed",
        3,
    ]
    assert run("--overwrite", "--condition", NAMES[0], *flags) == 0
    assert [p.name for p in out.glob("left*.dip")] == ["left_ear-source-1.dip"]
    result = read_result(out / "left_ear-gmpf.h5")
    assert (result.settings["seed"], result.measured.data.shape) == (3, (102, 61))
    np.testing.assert_allclose(result.measured.data[:, :13].mean(1), 0, atol=1e-20)


def test_epochs(run, tmp_path, truth):
    assert run("--condition", "a", data="a-epo.fif") == 0
    assert set(pandas.read_csv(tmp_path / "out" / "sources.csv")["epoch"]) == {0, 2}
    assert_found(read_result(tmp_path / "out" / "a-epoch-002-gmpf.h5").dipoles, truth)


@pytest.mark.parametrize(
    "flags, data, text",
    [
        (["--condition", "nose"], "a-ave.fif", "'../left/ear', '=1+1"),
        (["--tmin", 40], "a-ave.fif", "milliseconds"),
        (["--ch-types", "eeg"], "a-ave.fif", "no eeg channel"),
        (["--n-dipoles", 99], "a-ave.fif", "from 1 to 20"),
        (["--baseline", -200, 0], "a-ave.fif", "aseline"),
        (["--subjects-dir", "nowhere"], "a-ave.fif", "no folder for subject"),
        (["--cov", __file__], "a-ave.fif", "--cov"),
        (["--out", __file__], "a-ave.fif", "is a file"),
        ([], "missing-ave.fif", "no file"),
        ([], "a-cov.fif", "cannot be read as evoked"),
    ],
)
def test_a_mistake_gets_one_line(run, tmp_path, capsys, flags, data, text):
    assert run(*flags, data=data) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert text in line
    assert not (tmp_path / "out").exists()


@given(st.lists(st.text() | st.sampled_from(["a", "A", "a/", "a_2"]), max_size=6))
def test_file_names_are_safe_and_distinct(names):
    stems = file_stems(names)
    assert len({stem.casefold() for stem in stems}) == len(names)
    assert all(stem and not set(stem) & set('/\\.:*?"<>|\0 -') for stem in stems)


def test_demo_without_opengl(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("mne_gmpf._viz.opengl._succeeds", lambda *_: False)
    assert main(["demo", "--out", str(tmp_path)]) == 0
    assert "Simulated 3 sources, found 3" in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.dip"))) == 3
    assert [p.name for p in tmp_path.glob("*.png")] == ["summary.png"]
    assert "without OpenGL" in (tmp_path / "report.html").read_text()
