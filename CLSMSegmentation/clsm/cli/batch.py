"""`clsm batch`: a cohort. Workers read and compute. Only this process writes, so they can be ended at once."""

from __future__ import annotations

import argparse
import contextlib
import functools
import hashlib
import json
import os
import re
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path

from tqdm import tqdm

from ..files import reports
from ..files.reading import files_of
from ..files.tables import encode_table
from ..files.writing import check_outputs, encode_files, write_files
from ..measures import case_row
from ..measures.record import Record
from ..solver.errors import InputError
from . import FAILED, report, terminal, workers
from .case import load_case
from .case_list import Entry, read_cases
from .measure import of_labels, with_reference
from .settings import Settings

TABLE = "measures.csv"

_GRAVITY = {"swapped": 5, "size": 5, "empty": 5, "ejection": 4, "stroke-volumes": 1}
"""How much a flag with this code counts in a case's rank. The others count 2."""


@dataclass(frozen=True)
class CaseJob:
    """A case, where its files go, and fingerprints of the code and of all that decides its result."""

    entry: Entry
    folder: Path
    ending: str
    picture: bool
    code: str
    fingerprint: str

    def labels_path(self, *, cine: bool) -> Path | None:
        """None for labels that are only measured."""
        ending = "seq.nrrd" if cine and self.ending == "seg.nrrd" else self.ending
        return None if self.entry.inputs.labels else self.folder / f"{self.entry.stem}.{ending}"

    def companions(self, *, cine: bool) -> dict[Path, str]:
        return reports.companions(self.folder, f"{self.entry.stem}-", cine=cine, sheet=self.picture)

    def outputs(self, *, cine: bool) -> list[Path]:
        return [*filter(None, [self.labels_path(cine=cine)]), *self.companions(cine=cine)]


@dataclass(frozen=True)
class CaseOutcome:
    """A finished case's record and files, or why it failed."""

    record: Record | None = None
    contents: dict[Path, bytes] = field(default_factory=dict)
    sources: tuple[Path, ...] = ()
    problem: str = ""


def run(arguments: argparse.Namespace) -> int:
    entries, notes = read_cases(arguments.cases, Settings.of(arguments), arguments.encoding)
    for note in notes:
        terminal.warn(note)
    jobs = []
    for entry in entries:
        # An earlier run's sheet is drawn again, or it would show another result.
        picture = arguments.picture or os.path.exists(arguments.output / f"{entry.stem}-{reports.SHEET}")
        jobs.append(CaseJob(entry, arguments.output, arguments.format, picture, _code(), _fingerprint(entry)))
    table = arguments.output / TABLE
    outputs = dict.fromkeys(path for job in jobs for cine in (False, True) for path in job.outputs(cine=cine))
    check_outputs([table, *outputs], [arguments.cases, *(path for entry in entries for path in _inputs(entry))])

    outcomes = {job: CaseOutcome(problem=job.entry.problem) for job in jobs if job.entry.problem}
    for job, outcome in outcomes.items():
        terminal.error(f"{job.entry.name}: {outcome.problem}")
    finished = {job: record for job in jobs if not arguments.redo and (record := _finished(job))}
    outcomes |= {job: CaseOutcome(record) for job, record in finished.items()}
    try:
        for job, outcome in _run_jobs([job for job in jobs if job not in outcomes], len(jobs), arguments):
            outcomes[job] = outcome
    except (KeyboardInterrupt, OSError):
        if outcomes:
            with contextlib.suppress(OSError):
                write_files({table: _table(jobs, outcomes)})
            terminal.warn(f"{len(outcomes)} of {len(jobs)} cases have been run. The same command resumes.")
        raise
    write_files({table: _table(jobs, outcomes)})
    failed = sum(outcome.record is None for outcome in outcomes.values())
    earlier = f" ({len(finished)} in an earlier run)" if finished else ""
    terminal.say(f"{len(jobs) - failed} of {len(jobs)} cases done{earlier}, {failed} failed. Wrote {table}")
    for credit in {(outcome.record or {}).get("credit", "") for outcome in outcomes.values()} - {""}:
        terminal.say(credit)
    return FAILED if failed else 0


def _run_jobs(jobs: list[CaseJob], total: int, arguments: argparse.Namespace) -> Iterator[tuple[CaseJob, CaseOutcome]]:
    """Each job once its files are written."""
    if arguments.scheduler and jobs:
        results = workers.run_on_cluster(run_job, jobs, arguments.scheduler)
    else:
        results = workers.run_locally(run_job, jobs, arguments.jobs)
    with contextlib.closing(results), tqdm(total=total, initial=total - len(jobs), unit="case") as bar:
        for index, result in results:
            job = jobs[index]
            outcome = _store(result) if isinstance(result, CaseOutcome) else CaseOutcome(problem=_explain(result))
            if outcome.record is None:
                terminal.error(f"{job.entry.name}: {outcome.problem}")
            for warning in outcome.record["warnings"] if outcome.record else ():
                terminal.warn(f"{job.entry.name}: {warning}")
            yield job, outcome
            bar.update()


def run_job(job: CaseJob) -> CaseOutcome:
    """What a worker does."""
    if _code() != job.code:
        return CaseOutcome(problem="Its worker has other code or weights. Install one release everywhere, and resume.")
    try:
        found = of_labels(job.entry.inputs, job.entry.settings) if job.entry.inputs.labels else _segmented(job.entry)
        found.record["fingerprint"], cine = job.fingerprint, "frames" in found.record
        path = job.labels_path(cine=cine)
        contents = encode_files(found.labels, path) if path else {}
        contents |= found.files(job.companions(cine=cine), job.entry.name)
    except Exception as error:
        return CaseOutcome(problem=_explain(error))
    return CaseOutcome(found.record, contents, found.labels.sources)


def _segmented(entry: Entry) -> report.Report:
    case = load_case(entry.inputs, entry.settings, cine=None)
    with terminal.collecting_warnings() as warnings:
        solution = case.solve()
    labels = case.labels(solution)
    compared, reference = with_reference(labels, entry.inputs, entry.settings)
    solution = replace(solution, warnings=tuple(dict.fromkeys([*solution.warnings, *compared.notes, *warnings])))
    record = report.record_of(compared, entry.settings, solution, case.plan, reference)
    return report.Report(record, replace(labels, sources=compared.sources), case.image, case.plan)


def _explain(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, BrokenExecutor | MemoryError) or type(error).__name__ == "KilledWorker":
        return "Its process died or ran out of memory. Run fewer cases at once, or crop the image."
    if isinstance(error, ConnectionError):
        return f"{error} Run the same command again to resume."
    return f"It failed with {type(error).__name__}.\n  {error}"


def _store(outcome: CaseOutcome) -> CaseOutcome:
    try:
        check_outputs(outcome.contents, outcome.sources)
        write_files(outcome.contents)
    except InputError as error:
        return CaseOutcome(problem=f"Its results could not be written.\n  {error}")
    return CaseOutcome(outcome.record, problem=outcome.problem)


def _inputs(entry: Entry) -> list[Path]:
    initial = [Path(entry.settings.initial)] if entry.settings.initial else []
    return [*entry.inputs.paths, *initial]


@functools.cache
def _code() -> str:
    """Changes with the package's code and its weights, even if the version stays the same."""
    files = sorted(path for pattern in ("*.py", "*.npz") for path in Path(__file__).parents[1].rglob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files)).hexdigest()


def _fingerprint(entry: Entry) -> str:
    """Changes with the code, the settings, and the place, size or date of any input file."""
    facts: list[object] = [_code(), entry.name, entry.inputs, entry.settings]
    for path in _inputs(entry):
        for file in sorted(files_of(path)):
            with contextlib.suppress(OSError, ValueError):
                facts.append((str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns))
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


def _finished(job: CaseJob) -> Record | None:
    """The record of an earlier run of this very job, if its files are all still there and none is empty."""
    try:
        record = json.loads(job.outputs(cine=False)[-1].read_bytes())
        current = not job.entry.problem and record["fingerprint"] == job.fingerprint
        return record if current and all(path.stat().st_size for path in job.outputs(cine="frames" in record)) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _table(jobs: list[CaseJob], outcomes: dict[CaseJob, CaseOutcome]) -> bytes:
    """One row for each case, in the list's order. Sorted by its rank, the worst comes first."""
    ranked = sorted(jobs, key=lambda job: _concern(outcomes.get(job)), reverse=True)
    ranks, rows = {job: rank for rank, job in enumerate(ranked, 1)}, []
    for job in jobs:
        outcome = outcomes.get(job)
        row: Record = {"name": job.entry.name, "status": "not run", "rank": ranks[job]}
        if outcome and (record := outcome.record):
            path, codes = job.labels_path(cine="frames" in record), [flag["code"] for flag in record["flags"]]
            row |= {"status": "done", "flag_count": len(codes), "flags": " ".join(dict.fromkeys(codes))}
            row |= case_row(record) | {
                key: record[key] for key in ("converged", "convention", "credit") if key in record
            }
            row |= {"labels": path and path.name, "message": " ".join(record["warnings"])}
            row |= {"least_sure_slices": " ".join(map(str, record.get("least_sure_slices", ())))}
            row |= {"notes": " ".join(record["notes"])}
        elif outcome:
            row |= {"status": "failed", "message": _without_paths(outcome.problem, job.entry)}
        rows.append(row)
    first = ["name", "status", "rank", "flag_count", "flags"]
    last = ["converged", "least_sure_slices", "labels", "message", "notes"]
    last += [key for key in ("convention", "credit") if any(key in row for row in rows)]
    own: list[str] = []
    for row in reversed(rows):  # A column that other cases lack goes behind its neighbour.
        place = 0
        for key in (key for key in row if key not in (*first, *last)):
            if key not in own:
                own.insert(place, key)
            place = own.index(key) + 1
    passed = {name: f"{name} (list)" if name in (*first, *own, *last) else name for name, _ in jobs[0].entry.passed}
    for job, row in zip(jobs, rows, strict=True):
        # As text, a number with a sign would be taken for a formula.
        row |= {
            passed[name]: Decimal(cell) if re.fullmatch(r"-\d+(\.\d+)?", cell) else cell
            for name, cell in job.entry.passed
        }
    return encode_table(rows, [*first, *passed.values(), *own, *last])


def _concern(outcome: CaseOutcome | None) -> tuple[float, ...]:
    """A case without a result is worst. Then come the flags, the lowest Dice, and the other warnings."""
    if outcome is None or (record := outcome.record) is None:
        return (float("inf"),)
    overlap = min((entry.get("dice", 1) for entry in record["structures"]), default=1)
    return sum(_GRAVITY.get(flag["code"], 2) for flag in record["flags"]), -overlap, len(record["warnings"])


def _without_paths(problem: str, entry: Entry) -> str:
    """Paths may name the patient. Below its first line, a message has only details of files."""
    for path, name in sorted(entry.inputs.paths.items(), reverse=True):
        problem = problem.replace(str(path), f"the {name}" + " file" * (name != "image"))
    return problem.splitlines()[0].rstrip(":")
