"""The whole model of one row, against dense algebra on a grid of all places."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax
from scipy.stats import norm
from toy import RANK, toy_model, toy_window

from mne_gmpf import _hyperparameters as hyper
from mne_gmpf._filter.gibbs import Sampler
from mne_gmpf._model import extent
from mne_gmpf._model.area import area_fields
from mne_gmpf._model.likelihood import moment_prior
from mne_gmpf._model.mesh import unit
from mne_gmpf._smoother.search import explore, search

VERTEX = 60


def forms(model, rng):
    """List each form's (places, fields, RANK) prior root, log prior and cost."""
    mesh = model.mesh
    points = mesh.uniform_points(np.repeat(np.arange(len(mesh.cells)), 6), rng)
    mass = model.log_prior[points.cells] + np.log(mesh.measure[points.cells] / 6)
    gain, pos = mesh.interpolate(model.lead, points), mesh.positions(points)
    axes = mesh.interpolate(model.axes, points)
    prior = np.array([moment_prior(axis, model.looseness) for axis in axes])
    scale = model.moment_scale(np.array([VERTEX]))
    yield "dipole", scale * np.linalg.cholesky(prior).mT @ gain, mass, 0
    offsets = hyper.PATCH_RADIUS * extent._OFFSETS.reshape(-1, 3)
    around = model.lead[mesh.vertex_tree.query(pos[:, None] + offsets)[1]]
    parts = (around - gain[:, None]).reshape(len(pos), -1, RANK)
    parts /= np.linalg.norm(axes[:, None] @ gain, axis=2, keepdims=True)
    for width in extent._WIDTHS:
        root = np.hstack([scale * gain / 3**0.5, extent._sizes(width)[:, None] * parts])
        yield "dipole", np.linalg.qr(root, "r"), mass, hyper.WIDTH_COST
    widths = np.array(hyper.AREA_WIDTHS)
    roots = np.vstack([area_fields(model, pos[::3], width)[0] for width in widths])
    mass = np.add.outer(np.log(3 * widths**3 / np.sum(widths**3)), mass[::3])
    yield "area", roots, mass.ravel(), hyper.AREA_COST


def weigh(window, root, mass):
    """Sum over places, at the best activity and diffuse part.

    Returns the log-odds, the likeliest field, the variance beside it, and the diffuse
    currents' energy.
    """
    (row,), (noise,) = window.wave_rows, window.wave_variance
    shapes = window.diffuse_shapes[0, :2]  # here the third equals the first

    def by_place(x):
        variance = noise + x[1:] ** 2 @ shapes[: len(x) - 1]
        fields = x[0] * root / np.sqrt(variance)
        curvature = fields @ fields.mT + np.eye(root.shape[1])
        slope = fields @ (row / np.sqrt(variance))
        means = np.linalg.solve(curvature, slope[..., None])[..., 0]
        fit = (np.vecdot(slope, means) - np.linalg.slogdet(curvature)[1]) / 2
        plain = norm.logpdf(row, 0, np.sqrt([variance, noise])).sum(1) @ [1, -1]
        return mass + fit + plain, means, variance

    best = -np.inf, None
    costs = np.cumsum([0, hyper.DIFFUSE_COST, hyper.DIFFUSE_WAVE_COST])
    for count, cost in enumerate(costs):
        start = np.append(np.linalg.norm(row), np.ones(count))
        found = minimize(lambda x: -logsumexp(by_place(x)[0]), start, tol=0.05)
        best = max(best, (-found.fun - cost, found.x), key=lambda pair: pair[0])
    values, means, variance = by_place(best[1])
    field = means[values.argmax()] @ root[values.argmax()] * best[1][0]
    return best[0], field, variance, np.sum(best[1][2:] ** 2 * shapes[1].sum())


def sparse_odds(window, score):
    """Weigh a source on top of ongoing activity against that activity alone."""
    factors = np.logspace(0, 8, 200, base=2)
    ongoing = norm.logpdf(score, 0, np.sqrt(factors))
    active = norm.logpdf(score, 0, abs(score)) - window.wavelet_chain.onset[0]
    source = np.where(score**2 > factors, np.maximum(active, ongoing), ongoing)
    prior = -window.spectrum.tail * np.log(factors)
    return logsumexp(source + prior) - logsumexp(ongoing + prior)


def hot_spot_odds(model, row, field, variance, currents, above, area):
    """Weigh a hot spot against a source with this field, whose evidence is `above`."""
    gain = model.lead[VERTEX]
    moment = model.axes[VERTEX] / np.linalg.norm(model.axes[VERTEX] @ gain)
    tangents = model.tangents(model.mesh.rr[VERTEX], gain, moment) / variance**0.5
    level = np.square(unit(tangents) @ ((row - field) / variance**0.5)).mean()
    if area:
        above *= np.vecdot(*unit(np.array([field, moment @ gain]) / variance**0.5)) ** 2
    strength = field @ field / currents / hyper.HOT_SPOT_SHARE
    return -hyper.SHARE_TAIL * np.log(strength + above / level / hyper.HOT_SPOT_GAIN)


def enumerated(model, window, rng):
    """Return the best log-odds of any form or none, and a source's probability."""
    (row,), (noise,) = window.wave_rows, window.wave_variance
    best = {"none": (weigh(window, np.zeros((1, 1, RANK)), np.zeros(1))[0], -np.inf)}
    for name, root, mass, cost in forms(model, rng):
        odds, field, variance, currents = weigh(window, root, mass)
        odds -= cost + hyper.DIPOLE_COST + window.chain.onset[0]
        bare, above = (
            sparse_odds(window, row @ (field / v) / np.sqrt(field @ (field / v)))
            for v in (noise, variance)
        )
        others = [hyper.SOURCE_COST - bare]
        if name == "dipole" and (variance > noise).any():
            others.append(hyper.HIDDEN_COST - above)
        if currents:
            known = model, row, field, variance, currents
            others.append(hot_spot_odds(*known, above, name == "area"))
        best[name] = max(best.get(name, (-np.inf,)), (odds, -logsumexp(others)))
    odds, kinds = np.transpose(list(best.values()))
    weights = softmax(odds / hyper.TEMPERATURE)
    return odds.max(), weights @ expit(kinds / hyper.TEMPERATURE)


@pytest.mark.parametrize(
    "seed, size, diffuse, width",
    [(0, 10, 0, 0), (0, 10, 2, 0), (1, 20, 2, 0), (2, 30, 10, 0), (0, 30, 0, 0.015)],
)
def test_odds_and_probability_match_enumeration(seed, size, diffuse, width):
    assert_matches(seed, size, diffuse, width)


@pytest.mark.needs("hot spots")
def test_the_chance_of_a_hot_spot_matches_enumeration(monkeypatch):
    # in a single row, its other kinds would outweigh this one
    monkeypatch.setattr(hyper, "HIDDEN_COST", -30)
    monkeypatch.setattr(hyper, "HOT_SPOT_SHARE", 25 * hyper.HOT_SPOT_SHARE)
    monkeypatch.setattr(hyper, "HOT_SPOT_GAIN", 25 * hyper.HOT_SPOT_GAIN)
    assert_matches(3, 70, 20, 0)


def assert_matches(seed, size, diffuse, width):
    # only in a steep model do diffuse currents differ from the sensors' errors
    model, rng = toy_model(seed, steep=diffuse > 2), np.random.default_rng(seed)
    field = model.axes[VERTEX] @ model.lead[VERTEX]
    if width:
        fields = area_fields(model, model.mesh.rr[[VERTEX]], width)[0][0]
        field = rng.normal(size=len(fields)) @ fields
    noise = np.sqrt(1 + diffuse**2 * model.reach) * rng.normal(size=RANK)
    window = toy_window(model, (size * unit(field) + noise)[None])
    odds, probability = enumerated(model, window, rng)

    sampler = Sampler(2000, rng)
    posterior = explore(search(window, [], sampler), sampler)
    found = max((site.probability for site in posterior.sites()), default=0)
    assert posterior.best.log_odds == pytest.approx(odds, abs=3)
    assert found == pytest.approx(probability, abs=0.15)
