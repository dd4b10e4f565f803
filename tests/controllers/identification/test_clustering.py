import numpy as np
import pytest
from scipy.optimize import minimize

from controllers import DesignError, SettingsError
from controllers.identification.fitting.clustering import (
    davies_bouldin,
    find_clusters,
    fuzzy_c_means,
    subtractive_centres,
)

CENTRES = np.array([[0.0, 0], [10, 0], [0, 10], [10, 10], [20, 5], [-10, 5]])


def blobs(count, size=60):
    rng = np.random.default_rng(count)
    return CENTRES[:count].repeat(size, axis=0) + rng.normal(scale=0.6, size=(count * size, 2))


def nearest(found, wanted):
    return np.linalg.norm(found[:, None] - wanted, axis=2).min(axis=0)


@pytest.mark.parametrize("count", [3, 4, 6])
def test_davies_bouldin_picks_the_number_of_blobs_whatever_the_units(count):
    units = np.array([1e-3, 1e3])
    clusters = find_clusters(blobs(count) * units)
    assert len(clusters.centres) == count
    assert nearest(clusters.centres / units, CENTRES[:count]).max() < 0.3
    assert list(clusters.davies_bouldin) == list(range(2, 10))
    assert np.bincount(clusters.labels).tolist() == [60] * count
    np.testing.assert_allclose(clusters.memberships.sum(axis=1), 1)


def test_subtraction_puts_a_first_centre_in_each_blob():
    assert nearest(subtractive_centres(blobs(4, size=700), 4, radius=4.0), CENTRES[:4]).max() < 0.5


@pytest.mark.parametrize("fuzziness", [1.5, 2.0, 3.0])
def test_fuzzy_c_means_finds_the_minimum_of_its_cost(fuzziness):
    points = blobs(3, size=20)

    def cost(centres):
        """Eq. 5 with the best memberships put in (Hathaway and Bezdek 1995)."""
        squares = ((points[:, None] - centres.reshape(3, 2)) ** 2).sum(axis=2)
        return ((squares ** (1 / (1 - fuzziness))).sum(axis=1) ** (1 - fuzziness)).sum()

    start = CENTRES[:3] + 1.5
    centres, _ = fuzzy_c_means(points, start, fuzziness, tolerance=1e-12)
    np.testing.assert_allclose(centres.ravel(), minimize(cost, start.ravel()).x, atol=1e-4)


def test_davies_bouldin_of_a_case_worked_on_paper():
    # Centres 1, 12 and 33 with scatters 1, 2 and 3.
    points = np.array([[0.0], [2], [10], [14], [30], [36]])
    assert davies_bouldin(points, np.array([0, 0, 1, 1, 5, 5])) == pytest.approx(
        (3 / 11 + 3 / 11 + 5 / 21) / 3
    )


def test_repeated_points_and_a_constant_column_are_no_trouble():
    clusters = find_clusters(np.array([[0.0, 0.1], [1, 0.1], [5, 0.1]]).repeat(7, axis=0))
    np.testing.assert_allclose(sorted(clusters.centres.tolist()), [[0, 0.1], [1, 0.1], [5, 0.1]], atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([[0.0, np.nan], [1, 2]],), SettingsError, "finite numbers"),
        (([1.0, 2.0, 3.0],), SettingsError, "a row for each point"),
        ((blobs(2), [1, 2]), SettingsError, "2 or more"),
        ((blobs(2), [2], 1.0), SettingsError, "fuzziness"),
        ((np.ones((9, 2)),), DesignError, "1 distinct points"),
    ],
)
def test_bad_data_and_settings_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        find_clusters(*arguments)
