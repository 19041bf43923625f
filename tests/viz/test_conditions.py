"""The figure and the tables of conditions that share their dipoles."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from handmade import changed

from mne_gmpf import GMPFConditions

NAMES = ["_left", "$x^$ <b>", "long " * 40]


def conditions(result, names):
    """Scale the dipoles by 1, 2, ...; the second is active in every other condition."""
    first, second = result._record.sources
    results = GMPFConditions()
    for k, name in enumerate(names):
        pair = replace(first, probability=1.0), replace(second, probability=k % 2)
        sources = [replace(s, amplitude=(k + 1) * s.amplitude) for s in pair]
        results[name] = changed(result, sources=sources)
    return results


def test_each_condition_has_its_line_and_name(result):
    fig = conditions(result, NAMES).plot(show=False)
    fig.canvas.draw()
    names = [text.get_text() for text in fig.legends[0].get_texts()]
    assert names[:2] == NAMES[:2] and len(names[2]) < 40
    lines = fig.axes[1].lines[:3]
    assert [line.get_linestyle() for line in lines] == ["--", "-", "--"]
    sums = [np.nansum(line.get_ydata()) for line in lines]
    assert sums == pytest.approx(1e9 * result.dipoles[1].amplitude.sum() * np.r_[1:4])


def test_many_spikes_have_a_mean_and_no_names(result):
    axes = plt.subplots(2)[1]
    conditions(result, map(str, range(200))).plot(axes, show=False)
    assert "active in 100 of 200" in axes[1].get_title("left")
    mean = np.nansum(axes[1].lines[200].get_ydata())
    assert mean == pytest.approx(101e9 * result.dipoles[1].amplitude.sum())
    assert len(axes[0].get_legend().get_texts()) == 3


@pytest.mark.parametrize("count", [0, 5])
def test_a_panel_for_each_dipole(result, count):
    sources = (result._record.sources * 3)[:count]
    results = GMPFConditions(a=changed(result, sources=sources))
    fig = results.plot(show=False)
    fig.canvas.draw()
    assert len(fig.axes) == max(count, 1)
    assert results.to_data_frame()["source"].nunique() == count


def test_tables(result):
    results = conditions(result, NAMES)
    frame = results.to_data_frame()
    assert list(frame) == ["condition", *result.to_data_frame()]
    assert list(frame["condition"].unique()) == NAMES
    html = results._repr_html_()
    assert "$x^$ &lt;b&gt;" in html and html.count("not active") == 2


def test_results_of_separate_fits_are_refused(result):
    other = changed(result, sources=result._record.sources[::-1])
    mixed = GMPFConditions(a=result, b=other)
    with pytest.raises(ValueError, match="one call of fit_conditions"):
        mixed.plot()
    assert mixed._repr_html_() is None
