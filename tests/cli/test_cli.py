"""The mne-gmpf command."""

import subprocess
import sys
import warnings
from unittest.mock import Mock

import mne
import numpy as np
import pandas
import pytest
from helpers import assert_found, bumps, recorded_seed, with_data
from hypothesis import given
from hypothesis import strategies as st
from made_up import with_diffuse

import mne_gmpf
from mne_gmpf import GMPFSolver, read_result
from mne_gmpf._cli.main import main
from mne_gmpf._cli.text import distinct_names, file_stems
from mne_gmpf._record import table
from mne_gmpf.datasets import make_template_head
from mne_gmpf.simulation import draw_sources, simulate_epochs, simulate_evoked

NAMES = ["../left/ear", "=1+1<script>x</script>"]
BAND = "--band", 15, 25, "--reference"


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
    assert result.settings["seed"] == recorded_seed(3)
    assert result.measured.data.shape == (102, 61)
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
        (["--together", "--condition", "a"], "a-epo.fif", "two conditions or more"),
        ([*BAND, NAMES[0]], "a-ave.fif", "Give the epochs file"),
        ([*BAND, "rest"], "a-epo.fif", "no condition 'rest'. The file has: 'a'"),
        ([*BAND, "a", "--condition", "a"], "a-epo.fif", "compared with itself"),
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
    assert len(set(distinct_names(names))) == len(names)


@pytest.fixture
def canned(result, monkeypatch):
    """Stand in for the fit and the figures, to test what surrounds them."""
    calls = []

    def fit(self, inst, *window):
        calls.append(inst)
        mne.utils.warn("MNE's\nwarning")
        warnings.warn(f"<i>{len(calls)}", RuntimeWarning, stacklevel=1)
        return result

    monkeypatch.setattr(GMPFSolver, "fit", fit)
    monkeypatch.setattr("mne_gmpf._cli.output._MOST_ILLUSTRATED", 0)
    return calls


def test_every_warning_is_shown_and_reported(run, canned, tmp_path, capsys):
    assert run() == 0
    assert capsys.readouterr().err.splitlines() == [
        f"mne-gmpf: warning: {text}" for text in ("MNE's warning", "<i>1", "<i>2")
    ]
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert page.count("MNE&#x27;s warning") == 1
    assert "<li>../left/ear: &lt;i&gt;1</li>" in page


def test_names_outside_latin_1_and_twins(run, canned, evoked, tmp_path):
    conditions = [evoked.copy() for _ in range(3)]
    for condition, name in zip(conditions, ["Слух", "Слух", "a&amp;"], strict=True):
        condition.comment = name
    mne.write_evokeds(tmp_path / "b-ave.fif", conditions)
    assert run("--condition", "Слух", "a&amp;", data=tmp_path / "b-ave.fif") == 0
    assert [inst.comment for inst in canned] == ["Слух", "Слух", "a&amp;"]
    frame = pandas.read_csv(tmp_path / "out" / "sources.csv")
    assert list(frame["condition"].unique()) == ["Слух (1)", "Слух (2)", "a&amp;"]
    saved = {path.name for path in (tmp_path / "out").glob("*.h5")}
    assert saved == {"Слух-gmpf.h5", "Слух_2-gmpf.h5", "a_amp-gmpf.h5"}


def test_each_result_is_tabulated_once(run, canned, monkeypatch):
    counted = Mock(wraps=table.data_frame)
    monkeypatch.setattr(table, "data_frame", counted)
    assert run() == 0
    assert counted.call_count == len(canned) == 2


def test_a_full_disk(run, canned, tmp_path, capsys):
    resource = pytest.importorskip("resource")
    assert run() == 0
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        assert run("--overwrite") == 1
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "(File too large), and its files are as" in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}


@pytest.mark.parametrize(
    "flags, options",
    [
        ([], {}),
        (
            ["--rank", "info", "--head-error", "auto"],
            dict(rank="info", head_error="auto"),
        ),
        (["--rank", "meg=64", "eeg=9"], dict(rank=dict(meg=64, eeg=9))),
        (["--head-error", 0], dict(head_error=0)),
    ],
)
def test_options_reach_the_solver(run, monkeypatch, flags, options):
    given = {}

    def solver(forward, noise_cov, **received):
        given.update(received)
        raise KeyboardInterrupt

    monkeypatch.setattr("mne_gmpf._cli.fit.GMPFSolver", solver)
    assert run(*flags) == 130
    assert given == options | dict(random_state=0)


@pytest.mark.parametrize(
    "flags, text",
    [
        (["--head-error", 3], "For 3 mm, give 0.003"),
        (["--head-error", "nan"], "a distance in metres"),
        (["--head-error", "3mm"], "such as 0.003"),
        (["--rank", 64], "meg=64"),
        (["--reference", -0.5, 0], "Add --band"),
        (["--reference", "a"], "Add --band"),
        (["--band", 13, 8, "--reference", "a"], "LOW < HIGH"),
        (["--band", 8, "nan", "--reference", "a"], "LOW < HIGH"),
        ([*BAND, "a", "--together"], "Leave out --together"),
        ([*BAND, "a", "--average"], "Leave out --average"),
    ],
)
def test_a_wrong_option_gets_the_cure(run, capsys, flags, text):
    with pytest.raises(SystemExit, match="2"):
        run(*flags)
    (line,) = capsys.readouterr().err.splitlines()
    assert text in line


def test_help_loads_nothing_heavy():
    script = """
import contextlib, sys
from mne_gmpf._cli.main import main
for words in "--help", "--version", "fit --help", "fit", "fit x --out y --head-error 3":
    with contextlib.suppress(SystemExit):
        main(words.split())
print(sorted({"mne", "numba", "numpy", "matplotlib"} & set(sys.modules)))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    )
    assert "--head-error M" in done.stdout
    assert done.stdout.splitlines()[-1] == "[]"


def test_the_lazy_package_has_all_its_names():
    assert {"GMPFSolver", "datasets", "read_result"} <= set(mne_gmpf.__all__)
    assert {*mne_gmpf.__all__, "__version__"} <= set(dir(mne_gmpf))
    assert all(getattr(mne_gmpf, name).__doc__ for name in mne_gmpf.__all__)


def test_average_with_no_covariance(head, files, tmp_path, capsys):
    pos, ori = draw_sources(head, 1, 0.05, 0)
    amplitude = bumps([0.28], 80e-9, duration=0.4)
    epochs = simulate_epochs(head, pos, ori, amplitude, n_trials=30, random_state=0)
    epochs.save(tmp_path / "b-epo.fif")
    words = [tmp_path / "b-epo.fif", "--fwd", files / "a-fwd.fif", "--out", tmp_path]
    assert main(["fit", *map(str, words), "--average", "--head-error", "0.005"]) == 0
    said = capsys.readouterr().out
    assert "learning the noise from the trials" in said and "average alone" not in said
    result = read_result(tmp_path / "Simulation-gmpf.h5")
    assert result.measured.nave == 30
    assert_found(result.dipoles, pos, mm=6)
    assert result.credible_radius(0.9)[0].min() > 0.005


def test_eeg_with_no_forward_and_no_reference(tmp_path, capsys):
    meeg_head = make_template_head(None, "mgh70")
    pos, ori = draw_sources(meeg_head, 1, 0.05, 0)
    amplitude = bumps([0.28], 60e-9, duration=0.4)
    epochs = simulate_epochs(meeg_head, pos, ori, amplitude, random_state=0).pick("eeg")
    info = mne.create_info(epochs.ch_names, epochs.info["sfreq"], "eeg")
    info.set_montage(epochs.get_montage())
    data = epochs.average().data
    mne.EvokedArray(data - data[0], info, epochs.tmin, "x", 60).save(
        tmp_path / "x-ave.fif"
    )
    assert main(["fit", str(tmp_path / "x-ave.fif"), "--out", str(tmp_path)]) == 0
    for said in (
        capsys.readouterr().out,
        (tmp_path / "report.html").read_text("utf-8"),
    ):
        assert "using a template head" in said
        assert "Fitting the template head" in said
        assert "Applying an average reference" in said
    assert_found(read_result(tmp_path / "x-gmpf.h5").dipoles[:1], pos, mm=15)
    assert "mni_x" in pandas.read_csv(tmp_path / "sources.csv")


def test_the_template_names_its_extra(files, tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "nilearn.datasets", None)
    assert main(["fit", str(files / "a-ave.fif"), "--out", str(tmp_path)]) == 1
    assert "pip install nilearn" in capsys.readouterr().err


def test_demo_without_opengl(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("mne_gmpf._viz.opengl._succeeds", lambda *_: False)
    assert main(["demo", "--out", str(tmp_path)]) == 0
    assert "Simulated 3 sources, found 3" in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.dip"))) == 3
    assert [p.name for p in tmp_path.glob("*.png")] == ["summary.png"]
    assert "without OpenGL" in (tmp_path / "report.html").read_text()


def test_the_template_gets_all_meg_channels(files, head, tmp_path, monkeypatch):
    template = Mock(return_value=head.forward)
    monkeypatch.setattr("mne_gmpf.datasets.make_template_forward", template)
    flags = "--ch-types", "mag", "--condition", NAMES[0], "--tmax", "0.02"
    inputs = str(files / "a-ave.fif"), "--cov", str(files / "a-cov.fif")
    assert main(["fit", *inputs, *flags, "--out", str(tmp_path)]) == 0
    assert template.call_args.args[0].ch_names == head.info.ch_names
    assert read_result(tmp_path / "left_ear-gmpf.h5").measured.info["nchan"] == 102


def test_together(run, tmp_path, truth, monkeypatch):
    monkeypatch.setattr("mne_gmpf._cli.output._MOST_ILLUSTRATED", 0)
    assert run("--together") == 0
    first, second = map(read_result, (tmp_path / "out").glob("*-gmpf.h5"))
    assert_found(first.dipoles, truth)
    for one, other in zip(first.dipoles, second.dipoles, strict=True):
        np.testing.assert_array_equal(one.pos, other.pos)
        assert np.corrcoef(one.amplitude, other.amplitude)[0, 1] < -0.9
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "All conditions" in page and page.count("figure-img img-fluid") == 1
    assert "<script>x" not in page


def test_band(run, head, tmp_path, capsys):
    pos, ori = draw_sources(head, 1, 0.05, 0)
    noise = simulate_epochs(head, pos, ori, np.zeros((1, 240)), random_state=0)
    field = simulate_evoked(head, pos, ori, [[60e-9]], nave=10**9).data
    phase = np.random.default_rng(0).uniform(0, 2 * np.pi, (30, 1, 1))
    data = noise.get_data()
    data[:30] += field * np.sin(2 * np.pi * 20 * noise.times + phase)
    events = np.column_stack(
        [np.arange(60), np.zeros(60, int), 1 + np.arange(60) // 30]
    )
    epochs = mne.EpochsArray(data, noise.info, events, event_id=dict(move=1, rest=2))
    epochs.save(tmp_path / "b-epo.fif")
    assert run(*BAND, "rest", data=tmp_path / "b-epo.fif") == 0
    said, out = capsys.readouterr().out, tmp_path / "out"
    assert "Power ratio" in said and "Peak" not in said
    assert [path.name for path in out.glob("*-gmpf.h5")] == ["move-gmpf.h5"]
    assert_found(read_result(out / "move-gmpf.h5").dipoles, pos, mm=8)
    assert (pandas.read_csv(out / "sources.csv")["power_ratio"] > 2).all()
    assert "less that in the reference" in (out / "report.html").read_text("utf-8")

    epochs["rest"].save(tmp_path / "c-epo.fif")
    assert run(*BAND, "rest", data=tmp_path / "c-epo.fif") == 1
    assert "the file's only condition" in capsys.readouterr().err

    moving, rest = (np.hstack(epochs[name].get_data()) for name in ("move", "rest"))
    mne.io.RawArray(np.hstack([rest, moving]), noise.info).save(tmp_path / "b_raw.fif")
    flags = "--overwrite", "--tmin", 12, "--band", 15, 25
    for reference in [], ["none", 11.9], [tmp_path / "c-epo.fif"]:
        words = ["--reference", *reference] if reference else []
        assert run(*flags, *words, data=tmp_path / "b_raw.fif") == 0
        assert_found(read_result(out / "b_raw-gmpf.h5").dipoles, pos, mm=8)


@pytest.mark.parametrize("flags", [[], ["--together"]])
def test_an_empty_condition_is_named_and_titles_are_only_text(
    run, evoked, tmp_path, capsys, flags, monkeypatch
):
    monkeypatch.setattr("mne_gmpf._cli.output._MOST_ILLUSTRATED", 0)
    info, gone = evoked.info, np.nan * evoked.data
    conditions = [mne.EvokedArray(gone, info, comment="miss", nave=0)] + [
        mne.EvokedArray(evoked.data, info, comment=name, nave=evoked.nave)
        for name in ("Notes", "Warnings")
    ]
    mne.write_evokeds(tmp_path / "b-ave.fif", conditions)
    assert run(*flags, data=tmp_path / "b-ave.fif") == 0
    assert "'miss'" in capsys.readouterr().err
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert page.count("<strong>GMPFResult</strong>") == 2 and "left out" in page


def test_a_widespread_response(run, result, tmp_path, capsys, monkeypatch):
    answers = [with_diffuse(result, 1.0), with_diffuse(result, 0.02)]
    expected = np.sqrt(np.square(answers[0].diffuse_map().data).mean(1))
    monkeypatch.setattr(GMPFSolver, "fit", Mock(side_effect=answers))
    monkeypatch.setattr("mne_gmpf._cli.output._MOST_ILLUSTRATED", 0)
    assert run("--condition", NAMES[0]) == 0
    said = capsys.readouterr().out
    assert "100 % diffuse" in said and "No source found" not in said
    stc = mne.read_source_estimate(tmp_path / "out" / "left_ear-diffuse")
    np.testing.assert_allclose(stc.data[:, 0], expected, atol=1e-5 * expected.max())
    assert run("--condition", NAMES[0], "--overwrite") == 0
    assert "% diffuse" not in capsys.readouterr().out
    assert not list((tmp_path / "out").glob("*.stc"))
