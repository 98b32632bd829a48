"""`d2dcache sweep`."""

from typing import Annotated

import typer

from ...demand import ReadOptions
from .. import movement_options as moving
from .. import options
from ..reading_options import ExcelCsv, with_reading_options
from ..study_options import Estimator, Log, finish, study_keys
from ..terminal import say, show_json

StudyFile = Annotated[
    str,
    typer.Argument(
        help="A study file in TOML, or a shipped study: figure-1 to figure-7, optimality-gap, "
        "refill-cost. Options override its keys.",
    ),
]
Realisations = Annotated[
    int | None, options.option(help="Random clusters at each point.", panel="Study")
]


@with_reading_options
def sweep(
    study: StudyFile,
    *,
    realisations: Realisations = None,
    log: Log = None,
    estimator: Estimator = None,
    inactive: options.Inactive = None,
    cache_size: options.CacheSize = None,
    objective: options.Objective = None,
    zeta: options.Zeta = None,
    solver: options.Solver = None,
    side_m: options.Side = None,
    power_dbm: options.PowerDbm = None,
    link: options.Link = None,
    contacts: moving.Contacts = None,
    deadline: moving.Deadline = None,
    range: moving.Range = None,
    sizes: moving.Sizes = None,
    capacity: moving.Capacity = None,
    segment: moving.Segment = None,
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
    """Compare designs over lists of parameters, with 95% intervals and a figure."""
    flags = dict(locals())
    from ...common.folders import claimed_folder, require_folder
    from ...inputs.own_code import take_solver
    from ...studies import Study
    from ...studies.sweeps.populations import Populations, take_log
    from ...studies.sweeps.sweeping import Sweep, write_results
    from ...studies.sweeps.workers import Execution
    from ..views.study import show_sweep, write_sweep_report

    keys = {name: value for name, value in flags.items() if name in Study.__struct_fields__}
    keys = study_keys(**keys)
    own, source = take_solver(keys), take_log(keys)
    loaded = Study.load(study, **keys)
    execution = Execution(backend or "ray", address, cpus)
    require_folder(out, resume)
    job = Sweep(loaded, Populations(loaded, say, source), solver=own)
    results = job.results
    with claimed_folder(out, "sweep", resume) as folder:
        job.keep_in(folder, resume)
        finish(job, execution, folder)
        write_results(results, folder, excel_csv)
        write_sweep_report(results, folder)
    if json:
        show_json({"results": list(results.rows()), "failures": results.failures, "out": folder})
    else:
        show_sweep(results, folder)
    for failure in results.failures:
        say(f"failed: {failure}", style="red")
    for trace in {failure.design: failure.traceback for failure in results.failures}.values():
        if trace:
            say(trace.rstrip())
    raise typer.Exit(1 if results.failures else 0)
