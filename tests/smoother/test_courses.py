"""On, off and the number of dipoles, against enumeration."""

from itertools import product

import numpy as np
from hypothesis import given
from toy import seeds

from mne_gmpf._smoother.courses import forward_backward, number_probability


@given(seeds)
def test_being_on_and_the_number_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    states = np.array(list(product([0, 1], repeat=6)))
    ratio, chances = np.exp(rng.normal(0, 2, 6)), rng.random(6)
    joint = (ratio**states).prod(1) * np.where(np.diff(states), 0.1, 0.9).prod(1)
    np.testing.assert_allclose(
        forward_backward(ratio, 0.1), joint @ states / joint.sum()
    )
    expected = np.bincount(
        states.sum(1), np.where(states, chances, 1 - chances).prod(1)
    )
    np.testing.assert_allclose(number_probability(chances[:, None])[0], expected)
