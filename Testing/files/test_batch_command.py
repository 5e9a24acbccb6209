import csv
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor
from pathlib import Path

import pytest

import clsm
from clsm.cli import workers
from files.samples import load, save


def table(folder="out"):
    with open(f"{folder}/measures.csv", newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def study(command, heart):
    os.mkdir("study")
    for source, name in zip(heart.files, ("image.nii.gz", "strokes.nii.gz"), strict=True):
        shutil.copy(source, f"study/{name}")

    def write(*rows, header="name,image,strokes"):
        Path("study/cases.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
        return "study/cases.csv"

    return write


def test_a_cohort_goes_on_past_failures_and_repeats_only_what_changed(command, study, heart):
    cases = study(
        "=one,image.nii.gz,strokes.nii.gz,",
        "two,Jane Doe.nii.gz,strokes.nii.gz,",
        "three,image.nii.gz,other.nii,3",
        "four,image.nii.gz,,3",
        header="name,image,strokes,inside",
    )
    save("study/other.nii", heart.strokes, heart.matrix)
    printed = command("batch", cases, "--heart", "-o", "out", status=1)
    one, two, three, _ = rows = table()
    assert [row["status"] for row in rows] == ["done", "failed", "done", "failed"]
    assert "4/4" in printed.err and "Jane Doe" in printed.err
    assert "no such file" in two["message"] and "Jane" not in two["message"]
    expected = clsm.segment_heart(heart.image, heart.strokes, spacing=heart.spacing).labels
    assert one["name"] == "'=one" and (load(f"out/{one['labels']}")[0] == expected).all()
    assert float(one["Left ventricle volume_ml"]) == pytest.approx((expected == 3).sum() * 0.036, 1e-4)
    assert float(three["Label 3 volume_ml"]) == pytest.approx(load("out/three.nii.gz")[0].sum() * 0.036, 1e-4)

    untouched = Path("out", one["labels"]).stat().st_mtime_ns
    shutil.copy(heart.files[0], "study/Jane Doe.nii.gz")
    save("study/other.nii", heart.strokes * (heart.strokes != 2), heart.matrix)
    assert (
        "3 of 4 cases done (1 in an earlier run)"
        in command("batch", cases, "--heart", "-o", "out", "-j1", status=1).out
    )
    assert Path("out", one["labels"]).stat().st_mtime_ns == untouched
    assert table()[0] == one | {"rank": "2"}  # One case fewer has failed.
    assert table()[2]["Label 3 volume_ml"] != three["Label 3 volume_ml"]


def test_no_case_s_output_may_replace_another_s_input(refused, study):
    cases = study("a,image.nii.gz,strokes.nii.gz", "image,b.nii,c.nii")
    assert "also an input" in refused("batch", cases, "-o", "study")


@pytest.mark.skipif(sys.platform == "win32", reason="Sends Ctrl-C to a process group.")
def test_ctrl_c_keeps_the_finished_cases_and_the_next_run_resumes(command, study, python):
    words = ["batch", study(*(f"c{n},image.nii.gz,strokes.nii.gz" for n in range(30))), "--heart", "-o", "out", "-j1"]
    with subprocess.Popen([python, "-m", "clsm", *words], stderr=subprocess.PIPE, start_new_session=True) as process:
        while process.poll() is None and not Path("out/c1-measures.json").exists():
            time.sleep(0.002)
        os.killpg(process.pid, signal.SIGINT)
        messages = process.communicate(timeout=60)[1].decode()
    assert process.returncode == 130 and "resumes" in messages and "Traceback" not in messages
    assert (table()[0]["status"], table()[-1]["status"]) == ("done", "not run")
    assert not list(Path("out").glob(".*"))
    assert "in an earlier run" in command(*words).out
    assert len({(row["status"], row["Myocardium mass_g"]) for row in table()}) == 1


def test_a_process_that_dies_fails_its_own_job_only():
    harmless, fatal = signal.SIGINT, signal.SIGTERM  # Workers leave Ctrl-C to their parent.
    outcomes = dict(workers.run_locally(signal.raise_signal, [harmless, fatal, harmless, harmless], 2))
    assert isinstance(outcomes.pop(1), BrokenExecutor)
    assert outcomes == {0: None, 2: None, 3: None}


def test_a_dask_cluster_runs_volumes_and_cines(command, study, beat):
    distributed = pytest.importorskip("distributed")
    rows = "still,image.nii.gz,strokes.nii.gz,", f"beat,{beat.files[0]},{beat.files[1]},1", "lost,none.nii,none.nii,"
    cases = study(*rows, header="name,image,strokes,frame")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_port": 0, "dashboard_address": None}
    # Even without a dashboard, the scheduler serves status pages. They get a free port on loopback.
    pages = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, scheduler_kwargs=pages, **loopback) as cluster:
        flags = "--heart", "--format", "seg.nrrd", "--scheduler", cluster.scheduler_address
        command("batch", cases, *flags, "-o", "out", status=1)
        assert cluster.scheduler.n_tasks == 3
    still, cine, lost = table()
    assert (still["labels"], cine["labels"], lost["status"]) == ("still.seg.nrrd", "beat.seq.nrrd", "failed")
    assert float(still["Left ventricle volume_ml"]) > 0
    assert float(cine["Left ventricle ejection_fraction_percent"]) == pytest.approx(47, abs=8)
