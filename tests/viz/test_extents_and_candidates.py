"""How an extent and the candidates are shown."""

import matplotlib.pyplot as plt
import mne
import pytest
from handmade import changed
from made_up import with_candidate, with_diffuse

from mne_gmpf._cli.messages import Messages
from mne_gmpf._cli.output import Output
from mne_gmpf._viz.opengl import has_opengl


def shown(result, tmp_path, capsys):
    """Return the text of the figure, the summaries, the report and the command."""
    figure = " ".join(t.get_text() for t in result.plot(show=False).findobj(plt.Text))
    report, output = mne.Report(), Output(tmp_path, ["a"], False, Messages())
    result.add_to_report(report)
    output.add(0, result)
    output.print_last()
    texts = repr(result), result._repr_html_(), report.html[0], capsys.readouterr().out
    return [text.lower() for text in (figure, *texts)]


@pytest.mark.parametrize("why", ["no dipole", "diffuse"])
def test_candidates_are_shown_as_unsure(result, why, tmp_path, capsys):
    both = with_candidate(result)
    unclear = with_diffuse(both) if why == "diffuse" else changed(both, sources=[])
    figure, line, *tables = shown(unclear, tmp_path, capsys)
    assert "1 unsure candidate" in line
    for text in figure, *tables:
        assert all(word in text for word in ("unsure", "candidate 1", "0.31"))


def test_candidates_stay_out_of_a_clear_answer(result, tmp_path, capsys):
    clear = with_candidate(result)
    assert clear.candidate_probability == [0.31]
    assert not any("candidate 1" in text for text in shown(clear, tmp_path, capsys))


def test_an_extent_is_in_the_table_and_the_figure(result):
    wide = with_candidate(result)
    assert "Extent (mm)" in wide._repr_html_() and "<td>15</td>" in wide._repr_html_()
    for ax in wide.plot(show=False).axes[:3]:
        (dashed,) = (patch for patch in ax.patches if patch.get_linestyle() == "--")
        assert dashed.radius == pytest.approx(15)


def test_an_extent_in_3d(require, result):
    require(has_opengl(), "needs OpenGL")
    plotter = with_candidate(result).plot_3d(show=False)
    bounds = plotter.renderers[0].actors["Source 1 extent"].bounds
    plotter.close()
    assert bounds[1] - bounds[0] == pytest.approx(0.03, abs=0.001)
