import pytest

from eegsieve._base.machine import cgroup_limits

V1 = "sys/fs/cgroup/memory/{}/memory.limit_in_bytes"


@pytest.mark.parametrize(
    ("memberships", "settings", "limit"),
    [
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/\n",
            {V1.format("slurm/job_7"): "2000\n", V1.format("slurm/job_7/step_0"): f"{2**63}\n"},
            2000,
        ),
        ("4:memory:/docker/abc\n", {V1.format("."): "3000\n"}, 3000),
        (
            "0::/job:7/step\n",
            {
                "sys/fs/cgroup/job:7/memory.max": "4000",
                "sys/fs/cgroup/job:7/step/memory.max": "max",
            },
            4000,
        ),
        ("0::/\n", {}, None),
    ],
    ids=["slurm-v1", "container-v1", "v2", "none"],
)
def test_memory_limits_of_control_groups(memberships, settings, limit, tmp_path):
    for name, text in (settings | {"proc/self/cgroup": memberships}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert min(cgroup_limits(tmp_path), default=None) == limit
