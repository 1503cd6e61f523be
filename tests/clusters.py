"""Clusters of real processes, on this machine alone and with no dashboard."""

from contextlib import contextmanager

import distributed


@contextmanager
def local_cluster(**options):
    with (
        distributed.LocalCluster(
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        distributed.Client(cluster, direct_to_workers=True) as client,
    ):
        yield client
