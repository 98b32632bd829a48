"""`d2dcache reproduce`."""

from typing import Annotated

import typer

from ...demand import ReadOptions
from .. import options
from ..reading_options import ExcelCsv, with_reading_options
from ..study_options import Estimator, Log, finish, study_keys
from ..terminal import say, show_json

Quick = Annotated[
    bool,
    options.option("--quick", help="Fewer realisations: a minute in place of ten.", panel="Study"),
]


@with_reading_options
def reproduce(
    *,
    quick: Quick = False,
    log: Log = None,
    estimator: Estimator = None,
    seed: options.Seed = None,
    backend: options.Backend = None,
    address: options.Address = None,
    cpus: options.Cpus = None,
    out: options.Out = None,
    resume: options.Resume = False,
    excel_csv: ExcelCsv = False,
    json: options.Json = False,
    reading: ReadOptions,
) -> None:
    """Compute the paper's seven result figures, and test its claims."""
    from ...common.folders import claimed_folder, require_folder
    from ...studies.paper.reproduction import Reproduction
    from ...studies.sweeps.workers import Execution
    from ..views.study import show_claims, write_reproduction_report

    execution = Execution(backend or "ray", address, cpus)
    require_folder(out, resume)
    job = Reproduction(quick, say, **study_keys(reading, log=log, estimator=estimator, seed=seed))
    with claimed_folder(out, "reproduce", resume) as folder:
        job.keep_in(folder, resume)
        finish(job, execution, folder)
        claims = job.conclude(folder, excel_csv)
        write_reproduction_report(job.figures, claims, folder)
    failures = [
        f"figure {number}: {failure}"
        for number, results in job.figures.items()
        for failure in results.failures
    ]
    if json:
        show_json({"claims": claims, "quick": quick, "failures": failures, "out": folder})
    else:
        show_claims(claims, folder)
    for failure in failures:
        say(f"failed: {failure}", style="red")
    # A claim that fails is a result like any other; only work that was lost is an error.
    raise typer.Exit(1 if failures else 0)
