"""The released path of `ray_cluster`."""

from ..runtime.ray.cluster import RayCluster, ray_cluster

__all__ = ["RayCluster", "ray_cluster"]
