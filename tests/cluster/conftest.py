"""One cluster of two workers, which the tests of this folder share."""

import pytest

from tests.clusters import local_cluster


@pytest.fixture(scope="package")
def cluster_client():
    with local_cluster(n_workers=2) as client:
        yield client


@pytest.fixture
def client(cluster_client):
    """However a test's calls end, they must leave no shard on any worker."""

    def n_calls_kept():
        from polars_setar._cluster import worker

        return len(worker._kept)

    cluster_client.wait_for_workers(2, timeout=60)
    yield cluster_client
    assert not any(cluster_client.run(n_calls_kept).values())
