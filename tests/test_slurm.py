"""The batch script, under a stand-in for sbatch that runs each job at once."""

import os
import sys
from pathlib import Path

import pytest
from support import DEMOS, execute, saved, small_case, summary

SBATCH = """#!/bin/bash
echo job >> jobs
# Like Slurm, run a copy of the script. Only the first job is short of time.
copy=$(mktemp -p .) && cp "$1" "$copy" && shift
STOP_AFTER=$([ "$(wc -l < jobs)" = 1 ] && echo 0 || echo 1h) SLURM_NTASKS=2 bash "$copy" "$@"
"""


@pytest.mark.parametrize(("ranks", "status", "jobs"), [(2, 0, 2), (3, 2, 1)], ids=["finishes", "refused"])
def test_a_job_submits_itself_again_only_when_out_of_time(tmp_path, ranks, status, jobs):
    sbatch = tmp_path / "sbatch"
    sbatch.write_text(SBATCH)
    sbatch.chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    words = [
        sbatch,
        DEMOS / "slurm.sh",
        saved(small_case(), tmp_path),
        "--out",
        "my run",
        "--ranks",
        str(ranks),
    ]
    execute(words, status, cwd=tmp_path, env=os.environ | {"PATH": path})
    assert (tmp_path / "jobs").read_text().count("job") == jobs
    if not status:
        found = summary(tmp_path / "my run")
        assert (found["status"], found["steps"], found["ranks_used"]) == ("finished", 10, 2)
