"""A few checks read private names of Dask and asyncio, and must do without them."""

import multiprocessing
from types import SimpleNamespace

import pytest

import relclust
from relclust.distributed import clients, demand

distributed = pytest.importorskip("distributed")


def public_client(is_asynchronous):
    """One of a future Dask, which has only the public names."""

    class Client(distributed.Client):
        asynchronous, loop = is_asynchronous, SimpleNamespace()
        __init__ = __del__ = lambda self: None

    return Client()


def test_an_asynchronous_client_is_told_by_its_public_name():
    with pytest.raises(relclust.RelclustError, match="asynchronous"):
        clients.check_client(public_client(True))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_an_inherited_client_is_told_by_the_process_that_used_it():
    client = public_client(False)
    clients.check_client(client)

    def in_child():
        with pytest.raises(relclust.RelclustError, match="forked"):
            clients.check_client(client)

    child = multiprocessing.get_context("fork").Process(target=in_child, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_a_cluster_that_does_not_show_whether_it_adapts_gets_the_usual_wait():
    waiting = SimpleNamespace(_client=SimpleNamespace(cluster=SimpleNamespace(plan={0})))
    assert demand.Demand._patience(waiting) == demand._WORKER_SECONDS
