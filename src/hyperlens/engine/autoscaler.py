"""Whether a cluster's autoscaler is adding a node. Ray has two, with reports of their own."""

import json

import ray
from ray._private.ray_constants import DEBUG_AUTOSCALING_STATUS
from ray.autoscaler.v2.sdk import get_cluster_status
from ray.autoscaler.v2.utils import is_autoscaler_v2
from ray.experimental.internal_kv import _internal_kv_get


def is_adding_a_node() -> bool:
    """Whether a node is starting, or has been asked of a cloud that has none free for now."""
    if is_autoscaler_v2(fetch_from_server=True):
        status = get_cluster_status(ray.get_runtime_context().gcs_address)
        return bool(status.pending_nodes or status.pending_launches or status.failed_launches)
    published = json.loads(_internal_kv_get(DEBUG_AUTOSCALING_STATUS) or "{}")
    report = published.get("autoscaler_report")
    if not report:
        return False
    launches = report["node_availability_summary"]["node_availabilities"].values()
    refused = any(not launch["is_available"] for launch in launches)
    return bool(report["pending_nodes"] or report["pending_launches"] or refused)
