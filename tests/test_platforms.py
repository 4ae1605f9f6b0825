"""What each system does in its own way. These run on every wheel, and need no extras."""

import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from nwsmrs.bench.contestants import Contestant
from nwsmrs.bench.isolation import Isolated, LostError
from nwsmrs.bench.worker import Request
from nwsmrs.core.errors import InputError
from nwsmrs.io.output import staged, write_json
from nwsmrs.server.link import Link


def test_a_run_clears_the_stage_of_a_dead_one_but_not_of_a_live_one(tmp_path):
    folder = tmp_path / "Müller 測定"
    dying = (
        "import os, sys, pathlib; from nwsmrs.io.output import staged\n"
        "with staged(pathlib.Path(sys.argv[1]), bool): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", dying, folder], check=True)
    assert len(list(folder.iterdir())) == 1
    with staged(folder, bool) as slow:
        write_json(slow / "slow.json", {"a": 1})
        with staged(folder, bool) as fast:
            write_json(fast / "fast.json", {})
    assert sorted(path.name for path in folder.iterdir()) == ["fast.json", "slow.json"]
    assert (folder / "slow.json").read_bytes() == b'{\n  "a": 1\n}\n'


@pytest.mark.parametrize(("rank", "status"), [(1, "hung"), (2, "crashed")])
def test_a_contestant_answers_until_its_process_is_lost(rank, status):
    def moody(fid, rank):
        if rank:
            time.sleep(600) if rank == 1 else os._exit(3)
        return 2 * fid

    isolated = Isolated(Contestant("moody", lambda: moody), timeout_s=1)
    fid = np.arange(100_000) * 1j
    assert np.array_equal(isolated.call(Request((fid, 0))).value, 2 * fid)
    with pytest.raises(LostError) as lost:
        isolated.call(Request((fid, rank)))
    assert lost.value.status == status


def test_a_link_that_is_cut_off_stops_waiting_for_a_silent_client():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        theirs = socket.create_connection(listener.getsockname())
        ours = listener.accept()[0]
    with ours, theirs, ThreadPoolExecutor(1) as pool:
        link = Link(ours, timeout_s=20)
        reading = pool.submit(list, link.receive())
        time.sleep(0.3)
        assert not reading.done()
        link.cut_off()
        with pytest.raises(InputError):
            reading.result(timeout=5)
