"""`method="likelihood"` with `noise=True`."""

import numpy as np
import pandas as pd
import pytest

from tests.bound import bounds, finest_difference
from tests.designs import positions
from xsmooth import simulate
from xsmooth.core.curves import Curves
from xsmooth.estimators.likelihood.power_law import fit
from xsmooth.estimators.table import check_options
from xsmooth.flags import Flag


def estimate(values, t=None, noise=True):
    return fit(Curves(values, t), check_options(method="likelihood", noise=noise))


def noisy(t, nu, size, count):
    """Curves whose noise is `size` times their finest differences, and that noise."""
    rng, std = np.random.default_rng(0), size * finest_difference(t, nu)
    signal = simulate.fbm(t, nu, size={"curve": count}, rng=rng).values
    return signal + std * rng.standard_normal(signal.shape), std


@pytest.mark.parametrize(
    ("design", "nu", "size"),
    [("even", 0.2, 1), ("even", 0.2, 5), ("gappy", 0.5, 5), ("random", 1.5, 1), ("even", 2.5, 5)],
)
def test_recovers_the_smoothness_and_the_noise(design, nu, size):
    t = positions(design, 1000, np.random.default_rng(0))
    values, std = noisy(t, nu, size, 400)
    records = estimate(values, t)
    error = records["smoothness"] - nu
    assert abs(error.mean()) < 0.03
    assert np.sqrt(np.mean(error**2)) < 1.4 * bounds(t, nu, [size])[0]
    # 92-97 %, widened by the sampling error of 400 curves.
    assert 0.91 <= np.mean((records["ci_low"] <= nu) & (nu <= records["ci_high"])) <= 0.98
    assert np.median(records["noise_std"]) == pytest.approx(std, rel=0.05)


@pytest.mark.parametrize("nu", [0.2, 1.5])
def test_invents_little_noise(nu):
    records = estimate(noisy(np.arange(1000.0), nu, 0, 200)[0])
    assert records["smoothness"].mean() == pytest.approx(nu, abs=0.03)
    assert 0.3 < np.mean(records["noise_std"] == 0) < 0.7


def test_long_clean_curves_agree_with_the_fit_without_noise():
    # The profile bends where the noise leaves 0, which a coarse lattice would misplace.
    values, _ = noisy(np.arange(8000.0), 0.55, 0, 12)
    records, plain = estimate(values), estimate(values, noise=False)
    none = records["noise_std"] == 0
    assert none.any()
    assert np.abs(records["smoothness"] - plain["smoothness"])[none].max() < 0.003


def test_pure_noise_says_nothing_of_the_smoothness():
    records = estimate(3 * np.random.default_rng(0).standard_normal((100, 300)))
    assert np.mean(records["flag"] & Flag.noise_like != 0) > 0.9
    assert np.mean(records["ci_high"] > 1) > 0.9
    assert np.median(records["stderr"]) > 0.5
    assert np.mean(np.abs(records["noise_std"] / 3 - 1) < 0.15) > 0.95


def test_no_power_law_is_cleared_only_where_noise_explains_it():
    t = np.arange(2000.0)
    values, std = noisy(t, 1.5, 1, 30)
    assert (estimate(values, noise=False)["flag"] & Flag.no_power_law).all()
    assert np.mean(estimate(values)["flag"] == 0) > 0.85
    clean, _ = noisy(t, 0.5, 0, 30)
    assert (estimate(clean + 5 * std * np.sin(t))["flag"] & Flag.no_power_law).all()


def test_finds_the_rounding_of_stored_values():
    values, _ = noisy(np.arange(1000.0), 1.5, 0, 20)
    records = estimate(8 * np.round(values / 8))
    assert records["smoothness"].mean() == pytest.approx(1.5, abs=0.05)
    assert records["noise_std"].mean() == pytest.approx(8 / 12**0.5, rel=0.03)


def test_noise_added_to_real_spectra_is_found(data_dir):
    spectra = pd.read_csv(data_dir / "gasoline_nir.csv", index_col=0).to_numpy()[:, -401:]
    plain, own = estimate(spectra, noise=False), estimate(spectra)
    assert np.median(own["smoothness"]) > np.median(plain["smoothness"]) + 0.2
    more = estimate(spectra + 0.01 * np.random.default_rng(0).standard_normal(spectra.shape))
    expected = np.hypot(np.median(own["noise_std"]), 0.01)
    assert np.median(more["noise_std"]) == pytest.approx(expected, rel=0.1)
