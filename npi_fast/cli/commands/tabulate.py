"""npi tabulate"""

from typing import Annotated

import typer

from npi_fast.cli.commands.table_arguments import TableOptions, check_some_case, table_arguments
from npi_fast.cli.common import options
from npi_fast.cli.common.named_axes import NamedAxes, axis_texts
from npi_fast.cli.common.storing import store_table
from npi_fast.cli.common.system_files import SystemOptions, with_system_options
from npi_fast.domain import show


@with_system_options
def command(
    question: Annotated[str, typer.Argument(metavar="QUESTION", help="What the table holds.")],
    file: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILE", help="For the question system: its files."),
    ] = None,
    n: options.N = None,
    s: options.S = None,
    failures: Annotated[
        list[str] | None,
        typer.Option(
            "--failures", metavar="AXIS", help="Tests that failed; for limits, of each component."
        ),
    ] = None,
    m: options.M = None,
    k: options.K = None,
    spares: options.Spares = None,
    p: options.P = None,
    trials: Annotated[
        list[str] | None,
        typer.Option("--trials", metavar="AXIS", help="Of each component, or once for all."),
    ] = None,
    confidence: options.Confidence = None,
    axis: NamedAxes = None,
    system: Annotated[
        str | None,
        typer.Option(
            "--system", metavar="SYSTEM", help="For limits, series or parallel; for system, FILE."
        ),
    ] = None,
    prior: Annotated[
        str | None, typer.Option("--prior", metavar="A,B", help="A Beta prior; 1,1 by default.")
    ] = None,
    bounds: Annotated[
        str | None,
        typer.Option(
            "--bounds",
            metavar="NAMES",
            help="Any of lower, upper, lower_failure, upper_failure; the first two by default.",
        ),
    ] = None,
    log: options.Log = False,
    dtype: Annotated[
        str | None, typer.Option("--dtype", metavar="TYPE", help="float64, or float32.")
    ] = None,
    output: options.TableOutput = None,
    overwrite: options.Overwrite = False,
    chunks: options.Chunks = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
    *,
    given: SystemOptions,
) -> None:
    """Compute a lookup table of any question on all cores, and store it as Zarr.

    \b
    QUESTION        Needs                May take
    bounds          --n --m              --s --k --bounds --log --dtype
    bayes           --n --m              --s --k --prior
    plug-in         --n --m              --s --k
    min-tests       --m --p              --k --failures
    min-components  --n --k --p          --s
    max-failures    --n --m --p          --k
    max-required    --n --m --p          --s
    support-limits  --failures --trials  --confidence --system
    buehler-upper   --failures --trials  --confidence --system
    buehler-lower   --failures --trials  --confidence --system
    system          FILE, and an axis    --n-TYPE --s-TYPE --bounds

    An --s or a --k that may be left out then runs over all its values; --failures can stand for
    such an --s, and --spares for such a --k. If a run is stopped, the same command resumes it.

    For limits, repeat --failures and --trials for each component, or number them, as in
    --failures-2. They are of a series system, at 95%, by default.

    For a system, a type with no axis keeps the file's test data, and one with no axis of n keeps
    that n. --n TYPE=AXIS serves a type of any name. --tests, --type, --top and the options after
    them are as in npi system.

    \b
    Examples:
      npi tabulate max-failures --n 1:200 --m 10,12 --k 1:10 --p 0.9,0.99 -o most.zarr
      npi tabulate buehler-upper --failures 0:4 --failures 0:4 --trials 20 -o limits.zarr
      npi tabulate system plant.toml --n-pump 1:50 --failures-pump 0:2 -o plant.zarr
    """
    from npi_fast.tables.describing import describe_call
    from npi_fast.tables.questions import question_named

    asked = question_named(question.replace("-", "_"))
    if file and not asked.takes("tests"):
        raise ValueError(f"{asked.name} takes no file, but got {show(file[0])}; -o names the table")
    if file and system is not None:
        raise ValueError("name the system's file once: either after the question or with --system")
    settings = {"system": file or system, "prior": prior, "bounds": bounds}
    texts = TableOptions(
        axis_texts(axis, n=n, s=s, m=m, k=k, spares=spares, p=p, confidence=confidence),
        {"failures": failures or (), "trials": trials or ()},
        {
            name: value
            for name, value in {**settings, "log": log or None, "dtype": dtype}.items()
            if value is not None
        },
        given,
    )
    arguments, lengths = table_arguments(asked, texts), options.parse_chunks(chunks)
    specification = describe_call(asked.name, arguments, lengths)
    check_some_case(specification.question, specification.axes)
    store_table(specification, output, overwrite, workers, scheduler, dry_run)
