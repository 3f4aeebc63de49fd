"""The paper's front end: exceedances, mini-clusters, centroids and a tracker."""

__all__: list[str] = []
