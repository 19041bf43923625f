"""Groups of people, from the call to the file, the figures and the command."""

from pathlib import Path

import mne
import numpy as np
import pandas
import pytest
from helpers import assert_same_dipoles, bumps
from scipy.spatial.distance import cdist

from mne_gmpf import GMPFConditions, GMPFResult, GMPFSolver, fit_group, read_result
from mne_gmpf._cli.main import main
from mne_gmpf._cli.text import person_names
from mne_gmpf._group import search
from mne_gmpf._viz.opengl import has_opengl
from mne_gmpf.datasets import make_template_head
from mne_gmpf.simulation import simulate_evoked

CENTRES = np.array([[-40, -25, 55], [35, -75, 20]])  # MNI, mm
NAMES = ["=a<b>", "b", "c", "d", "e", "f", "g", "h"]


@pytest.fixture(scope="module")
def cap():
    return make_template_head(None, "biosemi32", sfreq=150)


def in_mni(forward, pos):
    to_mni = np.linalg.inv(forward["mri_head_t"]["trans"])
    return 1e3 * mne.transforms.apply_trans(to_mni, pos)


def person(head, seed, sizes, factor=1):
    """Record sources of `sizes` nAm near the two centres, along the person's folds."""
    rng, forward = np.random.default_rng(seed), head.forward
    aims = CENTRES + rng.normal(0, 4, (2, 3))
    own = cdist(aims, in_mni(forward, forward["source_rr"])).argmin(1)
    normals = np.vstack([space["nn"][space["vertno"]] for space in forward["src"]])
    options = dict(width=0.025, duration=0.45, sfreq=head.info["sfreq"])
    amplitude = bumps([0.25, 0.35], 1e-9 * np.multiply(sizes, [factor, 1]), **options)
    pos, noise = forward["source_rr"][own], [seed, round(10 * factor)]
    return simulate_evoked(
        head,
        pos,
        normals[own],
        amplitude,
        tmin=-0.15,
        random_state=np.random.default_rng(noise),
    ).apply_baseline((None, 0))


@pytest.fixture(scope="module")
def people(cap):
    return {
        name: {
            condition: person(cap, k, [60, 60 * (k % 2)], factor)
            for condition, factor in dict(full=1, half=0.5).items()
        }
        for k, name in enumerate(NAMES)
    }


@pytest.fixture(scope="module")
def group(cap, people):
    return fit_group(people, cap.forward, noise_cov=cap.noise_cov, random_state=0)


def test_the_sources_and_who_has_them(group):
    assert list(group) == NAMES and len(group.mni) == 2
    order = cdist(CENTRES, group.mni).argmin(1)
    apart = np.linalg.norm(group.mni[order] - CENTRES, axis=1)
    assert (apart < 1e3 * group.credible_radius(0.99)[order]).all()
    assert apart.max() < 12 and group.credible_radius().max() < 0.025
    assert group.probability.min() > 0.7
    np.testing.assert_allclose(group.prevalence[order], [0.9, 0.5], atol=0.15)
    for k, results in enumerate(group.values()):
        assert isinstance(results, GMPFConditions)
        for result in results.values():
            assert (result.probability[order] > 0.5).tolist() == [True, bool(k % 2)]
            for dipole in result.dipoles:
                np.testing.assert_array_equal(dipole.times, group.times)


def test_time_courses_and_the_table_have_one_sign(group):
    first = cdist(CENTRES, group.mni).argmin(1)[0]
    full, half = (group.time_courses(name) for name in ("full", "half"))
    assert full.shape == (8, len(group.times), 2)
    peak = np.abs(group.times - 0.1).argmin()
    assert full[:, peak, first].min() > 30e-9
    assert half[:, peak, first].sum() / full[:, peak, first].sum() == pytest.approx(
        0.5, abs=0.1
    )
    assert np.abs(full[::2, :, 1 - first]).max() < 3e-9  # in those who lack it
    frame = group.to_data_frame().set_index(["person", "condition", "source"])
    assert len(frame) == 8 * 2 * 2 and frame.index.is_unique
    rows = frame.xs(("full", f"Source {first + 1}"), level=[1, 2])
    np.testing.assert_allclose(rows["peak_amplitude"], full[..., first].max(1))
    np.testing.assert_allclose(rows["peak_time"], 0.1, atol=0.02)
    assert cdist(rows[["mni_x", "mni_y", "mni_z"]], CENTRES[:1]).max() < 25
    with pytest.raises(ValueError, match="'full', 'half'"):
        group.time_courses()


def test_a_source_too_faint_for_each_and_none_in_noise(cap):
    faint, silent = (
        {str(k): person(cap, k, [size, 0]) for k in range(12)} for size in (14, 0)
    )
    solver = GMPFSolver(cap.forward, cap.noise_cov, random_state=0)
    assert sum(bool(solver.apply(evoked)) for evoked in faint.values()) <= 6
    found, none = (
        fit_group(x, cap.forward, noise_cov=cap.noise_cov, random_state=0)
        for x in (faint, silent)
    )
    assert cdist(found.mni, CENTRES[:1]).shape == (1, 1)
    assert cdist(found.mni, CENTRES[:1]) < 15
    assert none.mni.shape == (0, 3) and none.time_courses().shape[::2] == (12, 0)
    assert isinstance(none["0"], GMPFResult) and none.to_data_frame().empty
    assert "No source" in none.plot(show=False).axes[2].texts[0].get_text()


def test_a_strong_common_source_leaves_nothing_for_another(cap, monkeypatch):
    left = []

    def watched(people, centres, chain):
        (source,) = search.common_sources(people, centres, chain)
        for k, person in enumerate(people):
            grid = np.arange(person.n_own, len(person.places))
            others = search._others(person, k, [source], -1)
            left.append(person.squared(grid, others, len(chain.band)).mean(2).max())
        return [source]

    monkeypatch.setattr("mne_gmpf._pipeline.group.common_sources", watched)
    people = {str(k): person(cap, k, [200, 0]) for k in range(8)}
    fit_group(people, cap.forward, noise_cov=cap.noise_cov, random_state=0)
    assert len(left) == 8 and max(left) < 2.5  # noise gives a mean z² of about one


def test_one_persons_strong_source_is_not_the_groups(cap):
    people = {str(k): person(cap, k, [500 * (k == 0), 0]) for k in range(8)}
    assert not len(
        fit_group(people, cap.forward, noise_cov=cap.noise_cov, random_state=0).mni
    )


def test_other_sensors_rates_and_workers(cap, head):
    heads = dict(a=cap, b=head, c=cap, d=head)
    people = {name: person(x, k, [80, 0]) for k, (name, x) in enumerate(heads.items())}
    people["d"].pick("grad").crop(None, 0.25)
    forwards = {name: x.forward for name, x in heads.items()}
    options = dict(noise_cov={n: x.noise_cov for n, x in heads.items()}, random_state=0)
    one = fit_group(people, forwards, 0, **options)
    two = fit_group(dict(reversed(people.items())), forwards, 0, n_jobs=2, **options)
    assert cdist(one.mni, CENTRES[:1]).shape == (1, 1)
    assert cdist(one.mni, CENTRES[:1]) < 12
    np.testing.assert_allclose(np.diff(one.times), 1 / 150)
    np.testing.assert_array_equal(one.mni, two.mni)
    for name in people:
        assert_same_dipoles(one[name].dipoles, two[name].dipoles)
    assert people["b"].info["sfreq"] == 600


def test_bad_input_is_named_before_any_fit(cap, people, monkeypatch):
    monkeypatch.setattr("mne_gmpf._pipeline.group._each", None)
    foreign = cap.forward.copy()
    foreign["src"][0]["subject_his_id"] = "somebody"
    renamed = people | dict(b=dict(Full=people["b"]["full"], half=people["b"]["half"]))
    forwards = dict.fromkeys(NAMES, cap.forward)
    for recordings, forward, match in [
        (dict(b=people["b"]), cap.forward, "2 to 1000 people"),
        (people, forwards | dict(c=foreign), "person 'c'.*no way to MNI"),
        (people, dict(b=cap.forward), "forward has no entry for"),
        (renamed, cap.forward, "conditions of person 'b'"),
    ]:
        with pytest.raises(ValueError, match=match):
            fit_group(recordings, forward)
    with pytest.raises(TypeError, match=r"person 'c'.*Epochs, an Evoked"):
        fit_group(people | dict(c="c-ave.fif"), cap.forward)
    with pytest.raises(TypeError, match="For a list"):
        fit_group(list(people.values()), cap.forward)


def test_bad_data_and_an_empty_condition_name_the_person(cap, people):
    some = {name: {k: e.copy() for k, e in people[name].items()} for name in "bcd"}
    some["c"]["half"].data[:] = 0
    with pytest.warns(RuntimeWarning, match="person 'c'.*no result: 'half'"):
        group = fit_group(some, cap.forward, noise_cov=cap.noise_cov, random_state=0)
    assert np.isnan(group.time_courses("half")).any((1, 2)).tolist() == [0, 1, 0]
    some["c"]["half"].data[:, 30] = np.inf
    with pytest.raises(ValueError, match=r"person 'c'.*'half'.*NaN or inf"):
        fit_group(some, cap.forward, noise_cov=cap.noise_cov)


def test_the_file_holds_it_all(group, tmp_path):
    group.save(tmp_path / "x-gmpf.h5")
    back = read_result(tmp_path / "x-gmpf.h5")
    assert list(back) == NAMES and repr(back) == repr(group)
    for key in "mni", "probability", "prevalence":
        np.testing.assert_array_equal(getattr(back, key), getattr(group, key))
    np.testing.assert_array_equal(back.credible_radius(), group.credible_radius())
    pandas.testing.assert_frame_equal(back.to_data_frame(), group.to_data_frame())
    assert_same_dipoles(back["h"]["half"].dipoles, group["h"]["half"].dipoles)


def test_figures_and_the_report(group, tmp_path, require):
    fig = group.plot(show=False)
    assert len(fig.axes) == 6
    (line,) = fig.axes[0].lines
    np.testing.assert_allclose(line.get_xydata()[0], group.mni[0, :2])
    require(has_opengl(), "no OpenGL")
    plotter = group.plot_3d(fname=tmp_path / "x.png")
    centre = plotter.renderer.actors["Source 1"].center
    np.testing.assert_allclose(centre, 1e-3 * group.mni[0], atol=1e-4)
    report = mne.Report()
    group.add_to_report(report)
    page = "".join(report.html)
    assert "=a&lt;b&gt;" in page and "=a<b>" not in page and page.count("<img") == 2


def test_the_command(cap, people, tmp_path, capsys):
    paths = [tmp_path / f"{name}-ave.fif" for name in ("=b", "c", "d", "e")]
    for path, own in zip(paths, "bcde", strict=True):
        evokeds = [evoked.copy() for evoked in people[own].values()]
        for evoked, name in zip(evokeds, people[own], strict=True):
            evoked.comment = name
        mne.write_evokeds(path, evokeds)
    cap.noise_cov.save(tmp_path / "x-cov.fif")
    flags = "--cov", tmp_path / "x-cov.fif", "--out", tmp_path / "out"
    words = list(map(str, ["fit", *paths, *flags, "--group"]))
    assert main(words) == 0
    assert "4 people" in capsys.readouterr().out
    found = read_result(tmp_path / "out" / "group-gmpf.h5")
    assert cdist(CENTRES[:1], found.mni).min() < 25  # the cap is fitted anew
    table = pandas.read_csv(tmp_path / "out" / "people.csv")
    assert set(table["person"]) == {"'=b", "c", "d", "e"}
    assert len(pandas.read_csv(tmp_path / "out" / "sources.csv")) == len(found.mni)
    paths[2].write_bytes(paths[2].read_bytes()[:500])
    assert main([*words, "--overwrite"]) == 1
    assert "d-ave.fif" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        main(words[:-1])
    assert "Add --group" in capsys.readouterr().err


def test_people_are_named_by_what_tells_their_files_apart():
    paths = [Path(f"study/sub-{k}/eeg/task-epo.fif") for k in (1, 2)]
    assert person_names(paths) == ["sub-1/task", "sub-2/task"]
    with pytest.raises(ValueError, match="twice"):
        person_names([paths[0]] * 2)
