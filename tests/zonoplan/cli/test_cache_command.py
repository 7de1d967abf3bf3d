import os
import subprocess
import sys

import numba


def test_prune_removes_only_what_other_versions_left(zonoplan, tmp_path, monkeypatch):
    monkeypatch.setenv("ZONOPLAN_CACHE", str(tmp_path / "libraries"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "kernels"))
    monkeypatch.setattr("zonoplan._base.kernel_cache.user_folder", lambda: tmp_path / "user")
    ours = ["libraries/0123456789abcdef/car.zpl", "kernels/beam-0123456789ab/search/pick.nbi"]
    theirs = ["libraries/fedcba9876543210/notes.txt", "kernels/backup-0123456789ab/a.txt", "kernels/b/c.nbi"]
    current = zonoplan("cache", "--json").json["folder"] + "/car.zpl"
    for name in [*ours, *theirs, current]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(b"12345")
    shown = zonoplan("cache", "show", "--json").json
    assert shown["libraries"] == ["car"] and shown["stale_bytes"] >= 10
    pruned = zonoplan("cache", "prune", "--json").json
    assert (pruned["freed_bytes"], pruned["stale_bytes"]) == (shown["stale_bytes"], 0)
    assert [(tmp_path / name).exists() for name in [*ours, *theirs, current]] == [False] * 2 + [True] * 4


def test_after_warm_a_new_process_compiles_nothing(zonoplan):
    assert "robot" in zonoplan("cache", "warm", "robot", "--json").json["libraries"]
    script = (
        "import zonoplan as z\nfrom numba.core import event\n"
        "with event.install_recorder('numba:compile') as compiled:\n"
        "    z.simulate(z.load_scenario('explore'), z.open_library('robot'))\n"
        "print([each.data['dispatcher'] for _, each in compiled.buffer])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], env=os.environ, text=True).strip() == "[]"


def test_only_warm_takes_libraries(zonoplan):
    refused = zonoplan("cache", "prune", "sedan")
    assert refused.status == 2 and "Only `cache warm`" in refused.stderr
