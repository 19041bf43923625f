"""The group's mathematics, against dense Gaussian densities and plain sums."""

from itertools import product

import numpy as np
from hypothesis import given
from scipy.special import logsumexp
from scipy.stats import norm
from toy import seeds

from mne_gmpf import _hyperparameters as hyper
from mne_gmpf._group.common import Seen, _Fit, _kernel, _shares
from mne_gmpf._group.evidence import Evidence, Others


@given(seeds)
def test_z_scores_given_the_others_are_those_of_the_dense_covariance(seed):
    rng, band = np.random.default_rng(seed), np.array([0, 1, 1, 1, 2])
    rows, precision = rng.normal(size=(5, 9)), rng.uniform(0.5, 2, (3, 9))
    activity = rng.uniform(1, 9, (5, 3)) * (rng.random((5, 3)) < 0.6)
    others, fields = Others(rng.normal(size=(3, 9)), activity), rng.normal(size=(4, 9))
    person = Evidence(rows * precision[band], precision, band, *[None] * 12)
    for k, scores in enumerate(person.scores(fields, others)):
        explained = others.fields.T * activity[k] @ others.fields
        weighted = fields @ np.linalg.inv(np.diag(1 / precision[band[k]]) + explained)
        expected = weighted @ rows[k] / np.sqrt(np.vecdot(weighted, fields))
        np.testing.assert_allclose(scores, expected, atol=1e-3)


@given(seeds)
def test_the_evidence_and_who_has_a_source_match_enumeration(seed):
    rng, snr = np.random.default_rng(seed), np.array([4.0, 0, 1.5])
    scores, places = rng.normal(0, 1.6, (3, 4, 2, 3)), rng.normal(0, 0.004, (4, 3))
    people = [
        Seen(places, np.full(4, 0.1), z**2, np.ones(3), np.ones(3)) for z in scores
    ]
    centres, powers = places[:2], hyper.PEOPLE_POWER ** np.arange(-1.0, 2)
    fit = _Fit(people, [_kernel(person, centres) for person in people], snr)

    sizes = np.sqrt(1 + np.outer(powers, snr))[:, None, None, None]
    factors = (norm.pdf(scores, 0, sizes) / norm.pdf(scores)).prod(-1).mean((0, 3))
    null = 1 + hyper.OWN_SOURCES * 0.1 * factors.sum(1)
    cases, logs = list(product([0, 1], repeat=3)), []
    for has, share, spread, centre in product(
        cases, _shares(), hyper.PEOPLE_SPREADS, centres
    ):
        prior = norm.pdf(places, centre, spread).prod(1)
        own = share * (factors @ prior) / prior.sum() / null
        logs.append(np.log(np.where(has, own, 1 - share)).sum())
    by_case = logsumexp(np.reshape(logs, (len(cases), -1)), 1)
    total = logsumexp(by_case)
    count = len(_shares()) * len(hyper.PEOPLE_SPREADS)
    assert abs(fit.evidence - (total - np.log(count))) < 1e-4
    expected = np.exp(by_case - total) @ cases
    np.testing.assert_allclose([p.sum() for p in fit.posteriors()], expected, atol=1e-4)
