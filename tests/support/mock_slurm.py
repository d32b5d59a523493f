"""Stand-ins for Slurm's commands: `mock_slurm.py FOLDER COMMAND ARGUMENT...`. Jobs run on this machine at once.

FOLDER/plan.json lists what becomes of each call of sbatch in turn, and its last entry holds for all later calls:
  refuse: the error to print        lose: the job is taken, but sbatch fails      before, after: text around the number
  states: [state, reason] for each look at the queue before the job starts        ends: [state, time of preemption]
While FOLDER/down exists, no command answers. FOLDER/calls.jsonl records them all.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

folder, command, *words = Path(sys.argv[1]), *sys.argv[2:]
options = dict(word.partition("=")[::2] for word in words)


def calls_of(name):
    return [call for call in map(json.loads, (folder / "calls.jsonl").read_text().splitlines()) if call[0] == name]


def start(number, job):
    variables = os.environ | {"SLURM_JOB_ID": number}
    line = f'bash "$0.sh" >> "$1" 2>&1; echo $? > "$0.tmp"; mv "$0.tmp" "$0.status"'  # noqa: F541
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    subprocess.Popen(["bash", "-c", line, folder / number, job["log"]], env=variables, start_new_session=True, **quiet)


def sbatch():
    plan, number = json.loads((folder / "plan.json").read_text()), str(len(calls_of("sbatch")))
    job = plan[min(int(number), len(plan)) - 1]
    if "refuse" in job:
        sys.exit(f"{job.get('before', '')}sbatch: error: {job['refuse']}")
    job |= {"comment": options["--comment"], "log": options["--output"].replace("%%", "%")}
    (folder / f"{number}.sh").write_text(sys.stdin.read())
    (folder / f"{number}.job").write_text(json.dumps(job))
    if job.get("lose"):
        sys.exit("sbatch: error: Socket timed out on send/recv operation")
    print(f"{job.get('before', '')}{number}{job.get('after', '')}")


def squeue():
    for path in sorted(folder.glob("*.job")):
        job, status, reason, preempted = json.loads(path.read_text()), path.with_suffix(".status"), "None", "N/A"
        if job.get("states"):
            state, reason = job["states"].pop(0)
        elif "ends" in job:
            state, preempted = job["ends"]
        elif status.exists():
            state = "FAILED" if int(status.read_text()) else "COMPLETED"
        else:
            state = "RUNNING"
            if not job.get("started"):
                start(path.stem, job)
            job["started"] = True
        path.write_text(json.dumps(job))
        print(path.stem, state, preempted, reason, job["comment"], sep="|")


if command == "srun":
    program = words[words.index("-n") + 2 :]
    os.execvp(program[0], program)
with (folder / "calls.jsonl").open("a") as calls:
    print(json.dumps([command, words, sorted(name for name in os.environ if "SLURM" in name)]), file=calls)
if (folder / "down").exists():
    sys.exit(f"{command}: error: Unable to contact slurm controller (connect failure)")
{"sbatch": sbatch, "squeue": squeue}.get(command, print)()
