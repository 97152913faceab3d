"""The hybrid scenario set of Song et al. (2026), section 3: typical days, extreme days and the forecast.

Fuzzy c-means finds N clusters. In each, the member with the highest membership is the typical day and the one with the
lowest is the extreme day. With the forecast these 2N + 1 are then held fixed as centres, and each takes the probability
of the days that belong to it most, which are those nearest to it. One that wins no day stays, for feasibility.
"""

import numpy as np

from ..core.arrays import Floats
from .selection import Selection, numbered

DEFAULT_CLUSTERS = 3
"""N, unless `keep` says. Each cluster adds up to two days to the plan's program."""
_MOST_COMPONENTS = 8
"""The principal components that days are clustered on. More keep more detail, and make memberships less distinct."""
_COPIES_PER_DAY = 4
"""How often a day of average probability is entered. More follow the probabilities more closely, and take longer."""
_DISTINCT_DECIMALS = 6
"""Points, which are scaled to at most one, are the same if they agree to this many decimals."""
_K_MEANS_STARTS = 5
"""The best of this many runs of k-means starts c-means. More depend less on the seed, and take longer."""
_MEMBERSHIP_TOLERANCE = 1e-6
"""c-means stops once the memberships change by less than this."""
_MOST_ITERATIONS = 300
"""Or after this many iterations."""


def reduce_fuzzy(
    features: Floats, probabilities: Floats, forecast: Floats, keep: int | None, rng: np.random.Generator
) -> Selection:
    """In the result, the row after the last of `features` is the forecast."""
    from scipy.spatial.distance import cdist  # slow to load, and a cached run never needs it

    clusters = keep or DEFAULT_CLUSTERS
    points = principal_components(features, np.vstack([features, forecast]), min(clusters + 1, _MOST_COMPONENTS))
    days = points[:-1]
    centres, membership = fuzzy_clusters(days, probabilities, clusters, rng)

    cluster = membership.argmax(axis=0)
    # Memberships tie where there is one cluster, and the distance from the centre then decides.
    ranked = np.lexsort((np.linalg.norm(days - centres[cluster], axis=1), -membership.max(axis=0)))
    members = [ranked[cluster[ranked] == number] for number in np.unique(cluster)]
    members.sort(key=lambda rows: -probabilities[rows].sum())
    extremes = {
        f"extreme {number}": rows[-1]
        for number, rows in enumerate(members, 1)
        if not np.array_equal(features[rows[0]], features[rows[-1]])
    }
    kept = np.array([*(rows[0] for rows in members), *extremes.values(), len(features)], dtype=np.intp)
    return Selection(
        kept,
        (*numbered("typical", len(members)), *extremes, "forecast"),
        cdist(days, points[kept]).argmin(axis=1),
        {"partition_coefficient": float(probabilities @ (membership**2).sum(axis=0))},
    )


def principal_components(features: Floats, rows: Floats, count: int) -> Floats:
    """`rows` along the `count` directions in which `features` vary most, scaled to at most one."""
    mean = features.mean(axis=0)
    axes = np.linalg.svd(features - mean, full_matrices=False).Vh[:count]
    # Each distinct row is projected once, so that rounding cannot tell equal days apart.
    distinct, copy_of = np.unique(rows, axis=0, return_inverse=True)
    points = ((distinct - mean) @ axes.T)[copy_of.ravel()]
    return np.asarray(points / (np.abs(points).max() or 1.0))


def fuzzy_clusters(
    points: Floats, probabilities: Floats, clusters: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The centres, and each point's membership of each, with a row per cluster."""
    from skfuzzy.cluster import cmeans
    from sklearn.cluster import KMeans

    clusters = min(clusters, len(np.unique(points.round(_DISTINCT_DECIMALS), axis=0)))
    if clusters == 1:
        return (probabilities @ points)[None], np.ones((1, len(points)))
    # c-means takes no weights, so a likelier day is entered more often.
    copies = np.maximum(np.rint(probabilities * len(points) * _COPIES_PER_DAY), 1).astype(np.intp)
    copies //= np.gcd.reduce(copies)
    entered = np.repeat(points, copies, axis=0)
    # Without a start of its own, scikit-fuzzy would draw from NumPy's global generator.
    start = KMeans(clusters, n_init=_K_MEANS_STARTS, random_state=int(rng.integers(2**31))).fit_predict(entered)
    # On shapeless data in d dimensions all centres fall onto the mean once the fuzzifier passes 1 + 2 / (d − 2).
    fuzzifier = 1 + 2 / max(points.shape[1], 2)
    centres, membership, *_ = cmeans(
        entered.T,
        clusters,
        fuzzifier,
        error=_MEMBERSHIP_TOLERANCE,
        maxiter=_MOST_ITERATIONS,
        init=np.eye(clusters)[:, start],
    )
    return centres, membership[:, np.cumsum(copies) - 1]
