"""k-medoids, with the number of clusters chosen by the Davies-Bouldin index (Tostado-Véliz et al. 2022, section 4).

Forward selection gives the first medoids. Then days go to their nearest medoid and each cluster takes its most central
day as its medoid, in turn, until nothing improves. A medoid's probability is its cluster's, equation (25).
"""

import math

import numpy as np

from ..core.arrays import Floats, Ints
from .forward import select_forward
from .selection import Selection, distance_matrix, numbered

MOST_CLUSTERS = 20
"""The most that the search tries. Each cluster adds a day to the plan's program."""


def reduce_medoids(features: Floats, probabilities: Floats, keep: int | None) -> Selection:
    distances = distance_matrix(features)
    # The index falls to zero as clusters shrink to single days, so the search stops well short of that.
    most_clusters = keep or min(max(math.isqrt(len(features)), 2), MOST_CLUSTERS)
    first_medoids = select_forward(distances, probabilities, most_clusters)
    counts = [len(first_medoids)] if keep or len(first_medoids) == 1 else range(2, len(first_medoids) + 1)
    return min(
        (
            _selection(features, distances, _improve(distances, probabilities, first_medoids[:count]))
            for count in counts
        ),
        key=lambda selection: selection.quality["davies_bouldin"],
    )


def _improve(distances: Floats, probabilities: Floats, medoids: Ints) -> Ints:
    best = np.inf
    while (total := probabilities @ distances[medoids].min(axis=0)) < best:
        best = total
        member = distances[medoids].argmin(axis=0) == np.arange(len(medoids))[:, None]
        # Weights in the matrix's own precision, or the product would copy it.
        spread = (member * probabilities).astype(distances.dtype) @ distances
        medoids = np.where(member, spread, np.inf).argmin(axis=1)
    return medoids


def _selection(features: Floats, distances: Floats, medoids: Ints) -> Selection:
    from sklearn.metrics import davies_bouldin_score

    cluster = distances[medoids].argmin(axis=0)
    index = davies_bouldin_score(features, cluster) if 1 < len(medoids) < len(features) else 0.0
    return Selection(medoids, numbered("typical", len(medoids)), cluster, {"davies_bouldin": float(index)})
