"""Sweeps that are interrupted, and sweeps on other processes."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import rtdsim

TIMES = np.linspace(0, 3, 31)
HEAVY = {"ratio": np.linspace(0.5, 3, 32), "mixed": [0.5, 1.2]}
COMMAND = [
    "sweep",
    "recycle-plug",
    "--vary=ratio=0.5:3:96",
    "--solver=galerkin",
    "--metrics=mean",
    "--end=3",
    "--points=61",
]
posix = pytest.mark.skipif(os.name != "posix", reason="uses signals and resource limits")


def heavy(**options):
    return rtdsim.sweep(
        rtdsim.load("recycle-plug"), HEAVY, TIMES, metrics=["mean"], solver="lattice", **options
    )


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def stop_halfway(share):
    if share > 0.5:
        raise KeyboardInterrupt


def test_an_interrupted_sweep_resumes_to_the_same_file(tmp_path):
    heavy(output=tmp_path / "whole.h5", workers=1)
    with pytest.raises(KeyboardInterrupt):
        heavy(output=tmp_path / "s.h5", workers=1, progress=stop_halfway)
    first, second, *_ = sorted((tmp_path / "s.h5.partial").iterdir())
    first.write_bytes(first.read_bytes()[:300])
    second.write_bytes(second.read_bytes()[:200] + b"damage" + second.read_bytes()[206:])
    with pytest.raises(rtdsim.RtdsimError, match="another model, design"):
        heavy(output=tmp_path / "s.h5", stimulus="step")
    shares = []
    heavy(output=tmp_path / "s.h5", workers=1, progress=shares.append)
    assert len(shares) == 17  # the 15 chunks that were left, and the two damaged ones
    assert (tmp_path / "s.h5").read_bytes() == (tmp_path / "whole.h5").read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s.h5", "whole.h5"]


def test_a_finished_sweep_is_replaced_only_by_force(cli, tmp_path):
    command = ["sweep", "two-tanks", "-o", "s.h5", "--no-curves"]
    assert cli(*command, "--vary=a=0.1").status == cli(*command, "--vary=a=0.1").status == 0
    for change in (["--vary=a=0.05"], ["--vary=a=0.1", "--set=b=0.5"]):
        refused = cli(*command, *change)
        assert refused.status == 2 and "--force" in refused.err
    assert rtdsim.read(tmp_path / "s.h5").metrics["mean"] == pytest.approx([0.93])
    assert cli(*command, "--vary=a=0.05", "--force").status == 0
    assert rtdsim.read(tmp_path / "s.h5").metrics["mean"] == pytest.approx([0.88])


@posix
def test_resuming_after_a_kill_and_a_full_disk(cli, tmp_path):
    import resource

    command = [sys.executable, "-m", "rtdsim", *COMMAND, "-o", "s.h5"]
    for number in (signal.SIGKILL, signal.SIGINT):
        before = len(list(tmp_path.glob("s.h5.partial/*.part")))
        # A shell starts background jobs with SIGINT ignored, which their children inherit.
        options = {"text": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
        with subprocess.Popen([*command, "--workers=2"], stderr=subprocess.PIPE, **options) as process:
            wait_until(lambda before=before: len(list(tmp_path.glob("s.h5.partial/*.part"))) > before)
            process.send_signal(number)
            # The pipe closes only when the workers have ended too.
            assert "Traceback" not in process.communicate(timeout=30)[1]
        assert not (tmp_path / "s.h5").exists()

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    full = subprocess.run([*command, "--workers=1"], preexec_fn=little_room, capture_output=True, text=True)
    assert full.returncode == 2 and "run the same command again" in full.stderr
    assert cli(*COMMAND, "-o", "s.h5").status == cli(*COMMAND, "-o", "whole.h5", "--workers=1").status == 0
    assert (tmp_path / "s.h5").read_bytes() == (tmp_path / "whole.h5").read_bytes()


def test_a_pool_needs_no_main_guard_under_spawn(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, numpy, rtdsim\n"
        "multiprocessing.set_start_method('spawn')\n"
        "axes = {'ratio': numpy.linspace(0.5, 3, 32), 'mixed': [0.5, 1.2]}\n"
        "times = numpy.linspace(0, 3, 31)\n"
        "options = dict(workers=2, metrics=['mean'], solver='lattice')\n"
        "rtdsim.sweep(rtdsim.load('recycle-plug'), axes, times, **options).save('s.h5')\n"
    )
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True, timeout=60)
    assert rtdsim.read(tmp_path / "s.h5") == heavy(workers=1)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on the loopback interface, in a folder that the client never looks in."""
    pytest.importorskip("distributed")
    home, processes = tmp_path / "cluster", []
    home.mkdir()

    def start(*arguments):
        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *local]
        processes.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port=0", "--scheduler-file=scheduler.json")
        wait_until(
            lambda: (home / "scheduler.json").exists() and (home / "scheduler.json").read_text().endswith("}")
        )
        address = json.loads((home / "scheduler.json").read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads=1", "--no-nanny", f"--local-directory={home}")
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_gives_the_same_numbers_though_a_worker_is_killed(cluster, tmp_path, monkeypatch):
    import distributed

    address, (_, *workers) = cluster
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
    # The model names a file that only the client can find.
    monkeypatch.chdir(tmp_path)
    (tmp_path / "feed.csv").write_text("t,c\n0,0\n1,1\n2,0\n")
    stimulus = rtdsim.Stimulus("table", file="feed.csv")
    (tmp_path / "feed.csv").unlink()
    found = heavy(
        stimulus=stimulus, scheduler=address, progress=lambda share: share > 0.3 and workers[0].kill()
    )
    assert workers[0].wait(10) != 0
    assert found == heavy(stimulus=stimulus, workers=1)


@pytest.mark.parametrize(("lost", "words"), [(slice(1, 3), "no workers"), (slice(1), "scheduler at")])
def test_the_loss_of_a_cluster_is_told_without_a_traceback(cluster, tmp_path, lost, words):
    address, processes = cluster
    script = "import rtdsim.cli, rtdsim.sweeps.cluster as c; c._PATIENCE = 5; rtdsim.cli.main()"
    command = [sys.executable, "-c", script, *COMMAND, "--vary=mixed=0.1:0.9:4", "--scheduler", address]
    with subprocess.Popen([*command, "-o", tmp_path / "s.h5"], stderr=subprocess.PIPE, text=True) as sweep:
        try:
            wait_until(lambda: sweep.poll() or any(tmp_path.glob("s.h5.partial/*.part")))
            for process in processes[lost]:
                process.kill()
            said = sweep.communicate(timeout=60)[1]
        finally:
            sweep.kill()
    assert sweep.returncode == 2 and words in said and len(said.splitlines()) == 2, said
    assert any(tmp_path.glob("s.h5.partial/*.part"))
