"""A query's plan in words. Everything in it is public."""

from collections.abc import Iterator

from dps4s._data.layout import COUNT_GRID
from dps4s._display.rounding import percent
from dps4s._display.text import printable
from dps4s._errors import InputError
from dps4s.accounting._costs import total
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._tree import Column
from dps4s.queries.sql.ownership._links import USERS, Link
from dps4s.session._account import Account
from dps4s.session._goal import first_plan
from dps4s.session._planning import Part, QueryPlan
from dps4s.session._result import ONLY_PUBLIC, Result

_SHOWN_KEYS = 5


def explain(
    plan: QueryPlan,
    account: Account | None,
    within: float | None = None,
    stored: Result | None = None,
) -> str:
    """With `within`, `plan` is that of the ceiling. `stored` is an answer that would be reused."""
    options = plan.options
    lines = [line for part in plan.parts for line in _part(part)]
    cost = "Cost" if within is None else "Cost at most"
    lines.append(f"{cost}: ε = {options.epsilon:g}, δ = {options.delta:g}, by {options.mechanism}")
    if plan.concentrated:
        lines.append(f"  its steps add up in zCDP, to ρ = {float(total(plan.cost).rho):g}")
    if plan.is_public:
        lines.append(f"  {ONLY_PUBLIC}")
    if (unconditional := plan.guarantee.unconditional_epsilon) > options.epsilon:
        lines.append(f"  if max_units is false, ε = {unconditional:g}")
    if within is not None:
        first = first_plan(plan, within).options.epsilon
        lines.append(f"  a first release at ε = {first:g} shows how much ±{100 * within:g}% needs")
    if stored:
        lines.append(f"  the answer of charge {stored.charge_id} would be reused, at no cost")
    elif account:
        lines += _charge(plan, account, "" if within is None else "at most ")
    return "\n".join(map(printable, lines))


def _charge(plan: QueryPlan, account: Account, bound: str) -> Iterator[str]:
    if account.ledger.composition == "sum":
        yield f"  the ledger would be charged {bound}ε = {account.epsilon(plan):g}"
    try:
        share, left, fits = account.quote(plan)
    except InputError as error:
        yield f"  {error}"
        return
    verdict = "" if fits else ": it does not fit"
    taken = f"{bound}{percent(share)} of the budget"
    yield f"  it would take {taken}, of which {percent(left)} is left{verdict}"


def _part(part: Part) -> Iterator[str]:
    aggregation = part.aggregation
    owners = [owner for branch in aggregation.branches for owner in branch.owners]
    yield f"Owners: {len(aggregation.owner_kinds) if owners else 'none, as the tables are public'}"
    kinds = ("a user" if owner.table == USERS else owner.table for owner in owners)
    yield from (f"  {kind}, by {_key(owner)}" for kind, owner in zip(kinds, owners, strict=True))
    bounds = zip(aggregation.owner_kinds, aggregation.max_groups, strict=False)
    for kind, bound in dict.fromkeys((kind, bound) for (kind, _), bound in bounds if bound):
        yield f"  each {'user' if kind == USERS else kind} is in at most {bound} of the groups"
    joined = [link for branch in aggregation.branches for link in branch.joined]
    yield f"Joins added: {len(joined) or 'none'}"
    yield from (f"  {k.table} ({', '.join(k.columns)}), from {_key(k)}" for k in joined)
    yield from _groups(part)
    yield "Budget:"
    if keys := part.choosing and part.choosing.cost:
        if part.rho is None:
            yield f"  {keys.name}: ε = {keys.epsilon:g}, δ = {keys.delta:g}"
        else:
            yield f"  {keys.name}: ρ = {keys.rho:g}, δ = {keys.bad_chance:g}"
    cost = f"ε = {part.options.epsilon:g}, δ = {part.options.delta:g}"
    cost = cost if part.rho is None else f"ρ = {part.rho:g}"
    for measure, plan in zip(aggregation.measures, part.plans, strict=True):
        grid = measure.grid
        span = f", clamped to [{grid.low:g}, {grid.high:g}]" if grid.declared else ", with no range"
        yield f"  {measure.text}{'' if grid == COUNT_GRID else span}: {cost}"
        for text, spent in plan.steps:
            symbol, amount = ("ε", spent.epsilon) if part.rho is None else ("ρ", spent.rho)
            yield f"    {text}: {symbol} = {float(amount):g}"


def _groups(part: Part) -> Iterator[str]:
    aggregation = part.aggregation
    if not aggregation.key_texts:
        yield "Groups: none"
        return
    yield f"Groups: {'chosen privately' if part.choosing else f'{len(part.groups.keys):,}'}"
    for factor in aggregation.factors:
        names = ", ".join(aggregation.key_texts[position] for position in factor.positions)
        shown = [
            "/".join("NULL" if value is None else str(value) for value in key)
            for key in factor.rows[:_SHOWN_KEYS]
        ]
        shown += ["..."] * (len(factor.rows) > _SHOWN_KEYS)
        yield f"  {names}: {len(factor.rows):,} public values ({', '.join(shown)})"
    if aggregation.choice and part.choosing:
        threshold = part.choosing.threshold
        yield f"  {aggregation.choice.names}: the values with about {threshold:,} users or more"


def _key(link: Link) -> str:
    names = (
        f"{part.source.relation.name}.{part.name}"
        if isinstance(part, Column) and isinstance(part.source.relation, TablePolicy)
        else "a subquery's rows"
        for part in link.key
    )
    return ", ".join(dict.fromkeys(names))
