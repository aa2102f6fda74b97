"""One verdict from many lenses, of which the views of one cluster count once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lensbook.claims.criteria import CLAIMS
from lensbook.claims.estimate import Estimate, estimate
from lensbook.claims.scorecard import Check, Claim
from lenscore.physics import Array


def over_clusters(views: Sequence[dict[str, Claim]], clusters: Sequence[int]) -> dict[str, Claim]:
    """The claims with one value for each cluster, from the claims on each of its ``views``.

    ``clusters`` gives the cluster of each view.
    """
    claims = {}
    for name, claim in views[0].items():
        checks = []
        for index, words in enumerate(CLAIMS[name]["checks"]):
            same = [view[name].checks[index] for view in views]
            if words.get("any_run"):
                checks.append(replace(same[0], values=_all_runs(same)))
                continue
            is_share = words.get("share", False)
            values = _by_cluster([check.estimate for check in same], clusters, is_share)
            controls = [check.null.estimate for check in same if check.null]
            control = _by_cluster(controls, clusters, is_share) if controls else None
            checks.append(replace(same[0], values=values, control=control, of="clusters"))
        claims[name] = replace(claim, checks=checks)
    return claims


def _by_cluster(views: list[Estimate], clusters: Sequence[int], is_share: bool) -> Array:
    """Each cluster's median over its views, or its share of all runs; NaN if it has no value."""
    found = np.array([view.value for view in views])
    summary = np.mean if is_share else np.median
    values = []
    for cluster in dict.fromkeys(clusters):
        own = found[np.equal(clusters, cluster) & ~np.isnan(found)]
        values.append(summary(own) if own.size else np.nan)
    return np.array(values)


def _all_runs(views: list[Check]) -> Estimate:
    """The share of all the views' runs in which something happened."""
    runs = sum(view.estimate.catalogues for view in views)
    happened = round(sum(view.estimate.value * view.estimate.catalogues for view in views))
    return estimate(np.arange(runs) < happened)
