"""`dps4s evaluate`."""

from contextlib import nullcontext
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dps4s._errors import InputError
from dps4s._options import Options
from dps4s.cli import _flags as flags
from dps4s.cli import _unit_inputs as inputs
from dps4s.cli._output import Format, FormatOption, note, print_json, print_rows, showing_stages
from dps4s.cli._plotting import drawing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dps4s._data.sample import UnitSource

_SEVERAL = "Repeat the flag, or separate with commas."
_SHARES = ("error", "worst", "bias", "sampling", "truncation", "noise")


@flags.with_release_flags
def command(
    *,
    sql: Annotated[str | None, typer.Argument(help="A query, with --policy.")] = None,
    policy: Annotated[Path | None, typer.Option(help="The policy file of the query.")] = None,
    graph: Annotated[Path | None, typer.Option(help="An edge list, in place of a query.")] = None,
    units: Annotated[Path | None, typer.Option(help="Units, in place of a query.")] = None,
    epsilon: Annotated[list[str] | None, typer.Option(help=f"Default 1. {_SEVERAL}")] = None,
    mechanism: Annotated[list[str] | None, typer.Option(help=f"Default auto. {_SEVERAL}")] = None,
    sample_rate: Annotated[list[str] | None, typer.Option(help=f"Default 1. {_SEVERAL}")] = None,
    runs: Annotated[int, typer.Option(min=1, help="The runs of each setting.")] = 100,
    seed: Annotated[int, typer.Option(help="Of the noise and the coins.")] = 0,
    plot: Annotated[Path | None, typer.Option(help="Draw the errors to this file.")] = None,
    options: dict[str, Any],
    pattern: inputs.Pattern = "edge",
    max_degree: inputs.MaxDegree = None,
    owners: inputs.Owners = inputs.DEFAULT_OWNERS,
    weight_range: inputs.WeightRange = None,
    solver: flags.Solver = None,
    form: FormatOption = Format.TABLE,
    header: inputs.Header = None,
    separator: inputs.Separator = None,
    encoding: inputs.Encoding = None,
) -> None:
    """Measure the error of mechanisms on a query, a graph or units. NOT private."""
    from dps4s.session import connect
    from dps4s.solvers._choice import choose
    from dps4s.verification._evaluation import evaluate
    from dps4s.verification._query_evaluation import evaluate_query

    n_given = sum(given is not None for given in (sql, graph, units))
    if n_given != 1 or (sql is None) != (policy is None):
        raise InputError("give exactly one of: a query with --policy, --graph, or --units")
    if (header is not None and not graph) or (policy and (separator or encoding)):
        raise InputError("--header needs --graph; --separator and --encoding, that or --units")
    if graph:
        options["max_units"] = inputs.pattern_bound(pattern, max_degree, options["max_units"])
    settings = [
        Options(
            mechanism=name,
            epsilon=_parse_epsilon(loss),
            sample_rate=flags.parse_rate(rate),
            **options,
        )
        for name, loss, rate in product(
            _split(mechanism, "auto"), _split(epsilon, "1"), _split(sample_rate, "1")
        )
    ]
    note("NOT PRIVATE: these figures are computed from the exact answer")
    with drawing(plot) if plot else nullcontext() as figure, showing_stages():
        if sql is not None and policy:
            with connect(policy) as session:
                found = evaluate_query(session, sql, settings, runs=runs, solver=solver, seed=seed)
        else:
            solvers, text = choose(solver), {"separator": separator, "encoding": encoding}
            if graph:
                source = _graph_in_memory(graph, pattern, header=header, **text)
            elif units:
                source, _ = inputs.file_source(
                    units, owners=owners, weight_range=weight_range, **text
                )
            evaluations = evaluate(source, settings, runs=runs, solvers=solvers, seed=seed)
            found = [(pattern if graph else "sum", evaluation) for evaluation in evaluations]
        records = [{"aggregate": name} | asdict(evaluation) for name, evaluation in found]
        if figure:
            _draw(figure, records)
    _print(records, form)


def _split(values: list[str] | None, default: str) -> list[str]:
    return [part.strip() for value in values or [default] for part in value.split(",")]


def _parse_epsilon(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--epsilon must be a number, not {text!r}") from None


def _graph_in_memory(path: Path, pattern: str, **form: Any) -> "UnitSource":
    from dps4s.queries.graphs import pattern_units
    from dps4s.units import MemorySource

    return MemorySource(pattern_units(inputs.graph_for(path, pattern, **form), pattern))


def _print(records: list[dict[str, Any]], form: Format) -> None:
    if form is Format.TABLE:
        for record in records:
            record.update({name: f"{100 * record[name]:.3g}%" for name in _SHARES})
            record.update({name: f"{record[name]:.0%}" for name in record if "holds" in name})
            record.update({name: f"{record[name]:.3g}" for name in ("threshold", "seconds")})
    columns, rows = list(records[0]), [list(record.values()) for record in records]
    if form is Format.JSON:
        print_json({"private": False, "columns": columns, "rows": rows})
    else:
        print_rows(columns, rows, form)


def _draw(figure: "Figure", records: list[dict[str, Any]]) -> None:
    """The error against ε, or against the sample rate if only that varies."""
    rates = {record["sample_rate"] for record in records}
    by_rate = len({r["epsilon"] for r in records}) == 1 and len(rates) > 1 and "auto" not in rates
    across = "sample_rate" if by_rate else "epsilon"
    lines: dict[str, list[tuple[float, float]]] = {}
    for record in records:
        label = f"{record['aggregate']}: {record['mechanism']}"
        if not by_rate and len(rates) > 1:
            label += f", rate {record['sample_rate']}"
        lines.setdefault(label, []).append((record[across], 100 * record["error"]))
    axes = figure.subplots()
    for label, points in lines.items():
        axes.loglog(*zip(*sorted(points), strict=True), marker="o", label=label.replace("$", r"\$"))
    axes.set(xlabel="sample rate" if by_rate else "ε", ylabel="error (%)", title="Not private")
    axes.legend()
