from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from chargeahead.models.scenarios.forward import reduce_forward
from chargeahead.models.scenarios.fuzzy import fuzzy_clusters, principal_components, reduce_fuzzy
from chargeahead.models.scenarios.medoids import reduce_medoids


def equal(count):
    return np.full(count, 1 / count)


def test_forward_selection_by_hand():
    # Alone, 2 costs 2.9, the least. Adding 10 leaves 0.2 × 2 + 0.1 × 1.
    selection = reduce_forward(np.array([[0.0], [1], [2], [10]]), np.array([0.2, 0.1, 0.4, 0.3]), 2)
    assert selection.kept.tolist() == [2, 3]
    assert selection.stands_for.tolist() == [0, 0, 0, 1]
    assert selection.quality["relative_distance"] == pytest.approx(0.5 / 2.9)


def test_forward_selection_matches_its_definition():
    rng = np.random.default_rng(0)
    features, probabilities = rng.normal(size=(300, 6)), rng.dirichlet(np.ones(300))
    distances, kept = cdist(features, features), []
    for _ in range(10):
        kept.append(min(range(300), key=lambda day: probabilities @ distances[:, [*kept, day]].min(axis=1)))
    assert reduce_forward(features, probabilities, None).kept.tolist() == kept


@pytest.mark.parametrize("clusters", [2, 4, 7])
def test_davies_bouldin_finds_the_number_of_clusters(clusters):
    rng = np.random.default_rng(clusters)
    features = np.repeat(rng.normal(0, 10, (clusters, 24)), 30, axis=0) + rng.normal(size=(30 * clusters, 24))
    selection = reduce_medoids(features, equal(len(features)), None)
    assert sorted(selection.kept // 30) == list(range(clusters))


def test_medoids_match_brute_force_where_forward_selection_does_not():
    features = np.array([[0.0], [1], [2], [3], [4], [20], [21], [22]])
    best = min(combinations(range(8), 2), key=lambda pair: cdist(features, features[list(pair)]).min(axis=1).sum())
    selection = reduce_medoids(features, equal(8), 2)
    assert tuple(sorted(selection.kept)) == best != tuple(sorted(reduce_forward(features, equal(8), 2).kept))
    assert selection.quality["davies_bouldin"] == pytest.approx((6 / 5 + 2 / 3) / 19)


def test_fuzzy_set_by_hand():
    features = np.array([[0.0], [1], [2], [3], [8], [100], [101], [102], [94]])
    selection = reduce_fuzzy(features, equal(9), np.array([50.0]), 2, np.random.default_rng(0))
    assert dict(zip(selection.labels, selection.kept, strict=True)) == {
        "typical 1": 3,
        "typical 2": 5,
        "extreme 1": 4,
        "extreme 2": 8,
        "forecast": 9,
    }
    assert selection.stands_for.tolist() == [0, 0, 0, 0, 2, 1, 1, 1, 3]


def test_fuzzy_centres_weigh_days_by_probability():
    points = np.array([[0.0], [1], [100], [101]])
    centres, _ = fuzzy_clusters(points, np.array([6, 2, 4, 4]) / 16, 2, np.random.default_rng(0))
    assert sorted(centres.ravel()) == pytest.approx([0.25, 100.5], abs=0.01)


@pytest.mark.parametrize("clusters", [2, 3, 7])
def test_fuzzy_centres_separate_on_long_shapeless_profiles(clusters):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(200, 288))
    points = principal_components(features, features, clusters + 1)
    centres, _ = fuzzy_clusters(points, equal(200), clusters, rng)
    assert pdist(centres).min() > 0.5 * points.std()
