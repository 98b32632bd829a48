"""Keeps `ray_cluster` importable from the path at which it was released."""

from ..runtime.ray.cluster import RayCluster, ray_cluster

__all__ = ["RayCluster", "ray_cluster"]
