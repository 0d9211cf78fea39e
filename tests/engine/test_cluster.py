"""A real cluster of worker processes on this machine, against the local result."""

import json
import os
import signal
import threading
import time

import pytest
from pytest import approx

import sccsjax as sccs
from sccsjax import demo
from sccsjax.cli import run
from sccsjax.engine.placement.runs import run_blocks
from sccsjax.engine.sums import case_sum, shards
from sccsjax.engine.sums.keeping import OnCluster

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed")
# With no address for its dashboard, a scheduler still serves HTTP, on port 8787 of every interface.
PRIVATE = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
PRIVATE |= {"silence_logs": 50}


@pytest.fixture(scope="module")
def client(kernel_environment):
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "env": kernel_environment}
    with (
        distributed.LocalCluster(**PRIVATE, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def _two_shards(monkeypatch):
    monkeypatch.setattr(shards, "_WORTH_A_THREAD", 1)


def test_the_cluster_listens_only_on_this_machine(client):
    psutil = pytest.importorskip("psutil")
    processes = map(psutil.Process, [os.getpid(), *client.run(os.getpid).values()])
    sockets = [socket for process in processes for socket in process.net_connections("tcp")]
    assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}


def kill(client, address):
    os.kill(client.run(os.getpid, workers=[address])[address], signal.SIGKILL)


def test_a_fit_survives_the_loss_of_a_worker_that_holds_a_shard(client, monkeypatch):
    local, plain, passes = sccs.fit_study(demo.STUDY, demo.data()), case_sum.on_each_shard, []

    def each(task, kept):
        passes.append(kept)
        if len(passes) == 3:
            kill(client, client.who_has([kept[0].future])[kept[0].future.key][0])
        return plain(task, kept)

    monkeypatch.setattr(case_sum, "on_each_shard", each)
    with sccs.resources(client=client):
        fit = sccs.fit_study(demo.STUDY, demo.data())
    assert len(passes) > 3 and [type(shard) for shard in passes[0]] == [OnCluster] * 2
    assert fit.estimates.to_numpy() == approx(local.estimates.to_numpy(), abs=1e-12)
    assert fit.covariance("sandwich").to_numpy() == approx(local.covariance("sandwich").to_numpy(), rel=1e-9)


def test_a_bootstrap_survives_the_loss_of_a_worker(client, tmp_path):
    client.wait_for_workers(2, timeout=120)
    expected, killed = sccs.fit_study(demo.STUDY, demo.data()).bootstrap(2000, seed=1).estimates, []

    def kill_once_busy():
        while not stop.wait(0.02):
            if any(tmp_path.glob("*-*.npz")) and (busy := [a for a, tasks in client.processing().items() if tasks]):
                kill(client, busy[0])
                return killed.append(True)
        return None

    stop, killer = threading.Event(), threading.Thread(target=kill_once_busy)
    killer.start()
    try:
        with sccs.resources(client=client):
            found = sccs.fit_study(demo.STUDY, demo.data()).bootstrap(2000, seed=1, block_size=20, checkpoint=tmp_path)
    finally:
        stop.set()
        killer.join()
    assert killed
    assert found.estimates == approx(expected, abs=1e-9)


def test_a_simulation_and_the_command(client, capsys):
    def power():
        return sccs.simulate.power(demo.STUDY, {"vaccine": [2, 1]}, 20, seed=1, data=demo.data()).estimates["standard"]

    expected = power()
    with sccs.resources(client=client):
        assert power() == approx(expected, abs=1e-9)
    assert run(["demo", "--json", "--scheduler", client.scheduler.address]) == 0
    found = json.loads(capsys.readouterr().out)["terms"][0]["estimate"]
    assert found == approx(sccs.fit_study(demo.STUDY, demo.data()).estimates.iloc[0], abs=1e-12)


@pytest.fixture
def small():
    """The client of a cluster in this process, with no workers yet."""
    options = {"n_workers": 0, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with (
        distributed.LocalCluster(**PRIVATE, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_with_no_workers(small, caplog, capsys):
    local = sccs.fit_study(demo.STUDY, demo.data())
    with sccs.resources(client=small, worker_timeout=0), pytest.raises(sccs.InputError, match="no workers"):
        local.bootstrap(4, seed=1)
    assert "no workers. Waiting" in caplog.text
    assert run(["demo", "--scheduler", small.scheduler.address, "--worker-timeout", "0"]) == 2
    assert "no workers" in capsys.readouterr().err


def test_workers_that_come_late_and_go_and_a_client_that_closes(small):
    late = threading.Timer(1.5, small.cluster.scale, [1])
    late.start()
    with sccs.resources(client=small):
        fit = sccs.fit_study(demo.STUDY, demo.data())
    late.join()
    assert fit.estimates.to_numpy() == approx(sccs.fit_study(demo.STUDY, demo.data()).estimates.to_numpy())
    small.cluster.scale(0)
    while small.nthreads():
        time.sleep(0.05)
    with sccs.resources(worker_timeout=0), pytest.raises(sccs.InputError, match="no workers"):
        fit.covariance("sandwich")
    closing = threading.Timer(0.5, small.close)
    closing.start()
    for _ in ("while waiting", "before"):
        with pytest.raises(sccs.InputError, match=r"closed|cannot be reached"):
            fit.bootstrap(4, seed=1)
        closing.join()
    with pytest.raises(sccs.InputError, match="closed"), sccs.resources(client=small):
        pass


def test_a_task_that_kills_its_workers(client):
    def allow_failures(count, dask_scheduler):
        dask_scheduler.allowed_failures = count

    client.wait_for_workers(1, timeout=120)
    workers = len(client.nthreads())  # one that an earlier test killed may not be back
    client.run_on_scheduler(allow_failures, 0)
    with sccs.resources(client=client), pytest.raises(sccs.InputError, match="died"):
        run_blocks(lambda _: os._exit(1), 1, 1, False, None, None)
    client.run_on_scheduler(allow_failures, 3)
    client.wait_for_workers(workers, timeout=120)
