import numpy as np

import glamkit as gk


def polynomials(basis, sample):
    return basis.polynomials(gk.Inputs([sample]).marginals[0])


def test_polynomials_stay_tame_in_a_samples_gaps_and_beyond_it():
    sample = np.random.default_rng(0).normal([0, 8], 1, (20, 2)).ravel()
    grid = np.linspace(sample.min() - 3, sample.max() + 3, 500)
    assert np.abs(polynomials(gk.bases.SmoothedBasis(), sample).values(grid, 15)).max() < 40
    assert np.abs(polynomials(gk.bases.Stieltjes(), sample).values(grid, 15)).max() > 400


def test_only_a_skewed_sample_is_mapped():
    rng = np.random.default_rng(0)
    assert polynomials(gk.bases.SmoothedBasis(), rng.random(200)).warp == "identity"
    sample = rng.lognormal(0, 2, 200)
    mapped = polynomials(gk.bases.SmoothedBasis(), sample).variable(sample)
    assert np.corrcoef(mapped, np.log(sample))[0, 1] > 0.9
