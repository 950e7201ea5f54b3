import pytest

from tomopy_featrec.io.scans.limits import check_memory
from tomopy_featrec.machine import limits

LAYOUTS = {
    "0::/slurm/job/step": {
        "slurm/job/step/memory.max": "max",
        "slurm/job/memory.max": "3000",
        "slurm/job/memory.stat": "anon 1000\nfile 1900\n",
        "slurm/job/step/cpu.max": "max 100000",
        "slurm/cpu.max": "50000 100000",
    },
    "0::/user/session": {
        "user/session/memory.max": "5000",
        "user/session/memory.high": "3000",
        "user/session/memory.stat": "anon 400\nfile 1900\nshmem 600\n",
        "user/memory.high": "max",
        "user/cpu.max": "100000 100000",
    },
    "4:memory:/job/step\n3:cpu,cpuacct:/job": {
        "memory/job/step/memory.limit_in_bytes": "9223372036854771712",
        "memory/job/memory.limit_in_bytes": "3000",
        "memory/job/memory.stat": "total_cache 1900\ntotal_rss 700\ntotal_shmem 300\n",
        "cpu/cpu.cfs_quota_us": "-1",
        "cpu/cpu.cfs_period_us": "100000",
        "cpu/job/cpu.cfs_quota_us": "100000",
        "cpu/job/cpu.cfs_period_us": "100000",
    },
}


@pytest.mark.parametrize("own", LAYOUTS, ids=["version 2", "throttled", "version 1"])
def test_the_limits_of_a_parent_group_count(tmp_path, monkeypatch, own):
    for name, text in {"own": own, **LAYOUTS[own]}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_ALL_GROUPS", tmp_path)
    monkeypatch.setattr(limits.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (limits.usable_cores(), limits.installed_bytes(), limits.available_bytes()) == (
        1,
        3000,
        2000,
    )
    with pytest.raises(MemoryError, match="fewer rows"):
        check_memory("a.h5", 2500)
