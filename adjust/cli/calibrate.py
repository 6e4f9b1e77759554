"""`adjust calibrate`."""

import sys
from pathlib import Path
from typing import Any

import click

import adjust
from adjust.cli.keys import key_options, settings_of
from adjust.cli.terminal import showing_progress, tell

_MOST_MESSAGES = 20


@key_options
@click.command()
@click.argument("jobs", metavar="JOB...", nargs=-1, required=True)
@click.option("-o", "--output", type=Path, metavar="DIR", help="Write certificates and a summary into this folder.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the report.")
@click.option("--pages/--no-pages", default=True, help="Whether each certificate gets a printable page.")
@click.option("--workers", type=click.IntRange(1), metavar="N", help="Processes to use; one for each core by default.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the jobs on this Dask cluster.")
@click.option("--variance", type=click.Choice(["apriori", "aposteriori"]), help="Sigmas as stated, or scaled to fit.")
def calibrate(
    jobs: tuple[str, ...],
    output: Path | None,
    as_json: bool,
    pages: bool,
    workers: int | None,
    scheduler: str | None,
    **keys: Any,
) -> int:
    """Calibrate EDMs and certify baselines.

    Each JOB is a job file (.toml), a table of from,to,distance, a folder of them or a glob. The flags from
    --serial on set each job's instrument. The exit status is 4 if any job of a batch fails.

    \b
    Example:
      adjust calibrate networks/calibration -o networks/calibration/certificates
    """
    from adjust.batch import table_of
    from adjust.export.json import encode
    from adjust.formats.stored.certificate import as_outcome
    from adjust.report.batch import batch_section
    from adjust.report.text import joined, section_lines, text_report

    with showing_progress(bar=True):
        batch = adjust.calibrate(jobs, output, pages=pages, workers=workers, scheduler=scheduler, **settings_of(keys))
    alone = len(batch.jobs) == 1
    failed = [job for job in batch.jobs if job["status"] != "ok"]
    messages = [("error", job, line) for job in failed for line in job["reason"].split("\n")]
    messages += [("warning", job, line) for job in batch.jobs for line in job.get("warnings", ())]
    for level, job, line in messages[: None if alone else _MOST_MESSAGES]:
        tell(f"{level}: {line}" if alone else f"{level}: {job['name']}: {line}")
    if not alone and len(messages) > _MOST_MESSAGES:
        tell(f"… and {len(messages) - _MOST_MESSAGES:,} more, which --json and summary.csv hold")
    if as_json:
        sys.stdout.buffer.write(encode({"jobs": batch.jobs}))
    elif not alone:
        sys.stdout.write(joined([section_lines(batch_section(table_of(batch)))]))
    elif not failed:
        sys.stdout.write(text_report(as_outcome(batch.jobs[0])))
    sys.stdout.flush()
    if output:
        kept = sum(not job["rerun"] for job in batch.jobs)
        tell(
            f"wrote {output}: {len(batch.jobs) - kept - len(failed):,} new, {kept:,} unchanged, {len(failed):,} failed"
        )
    if failed and list(map(Path, jobs)) == [Path(failed[0]["job"])]:
        # One job, named by itself, is no batch.
        return 2 if failed[0]["fault"] == "input" else 3
    return 4 if failed else 0
