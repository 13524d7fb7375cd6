"""A query's plan in words. Everything in it is public."""

import math
from collections.abc import Iterator

from dps4s._data.layout import COUNT_GRID
from dps4s._display.rounding import percent
from dps4s._display.text import printable
from dps4s._errors import InputError
from dps4s.accounting._costs import AllOf, Cost, total
from dps4s.mechanisms._scores import SCORE_PER_USER
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._tree import Column
from dps4s.queries.sql.ownership._links import USERS, Link
from dps4s.queries.sql.plan._domains import count
from dps4s.session._account import Account
from dps4s.session._bundles import Bundle
from dps4s.session._goal import first_plan
from dps4s.session._grouping import Surveying, Voting
from dps4s.session._parts import Part
from dps4s.session._planning import QueryPlan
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
    lines = [line for part in plan.parts for line in _rows(part)]
    lines += _budget(plan)
    cost = "Cost" if within is None else "Cost at most"
    lines.append(f"{cost}: ε = {options.epsilon:g}, δ = {options.delta:g}, by {options.mechanism}")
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


def _rows(part: Part) -> Iterator[str]:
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


def _budget(plan: QueryPlan) -> Iterator[str]:
    limits = [f"{math.floor(limit):,}" for limit in plan.strategies.limits]
    if plan.test:
        yield f"A first test of {plan.test.cost.name}: ε = {plan.test.cost.epsilon:g}"
    for number, way in enumerate(plan.ways):
        case = f", if many are in more than {limits[number - 1]}" if number else ""
        case = (
            f", if few users are in more than {limits[0]} groups" if limits and not number else case
        )
        in_zcdp = way.strategy.concentrated
        yield f"Budget{case}:"
        if in_zcdp:
            yield f"  the steps add up in zCDP, to ρ = {float(total(way.cost).rho):g}"
        for part in way.parts:
            yield from _choice(part, in_zcdp)
            yield from (line for bundle in part.bundles for line in _bundle(bundle, in_zcdp))


def _choice(part: Part, in_zcdp: bool) -> Iterator[str]:
    if isinstance(part.choosing, Voting):
        selection = part.choosing.selection
        yield f"  {selection.cost.name}: {_amount(selection.cost, in_zcdp)}"
        votes = (
            "a vote for one of their keys" if selection.max_keys == 1 else "1/√j to each of j keys"
        )
        yield f"    a user gives {votes}, and a key needs about {selection.users_needed:,.0f} votes"
    elif isinstance(part.choosing, Surveying):
        yield f"  {part.choosing.busy.cost.name}: {_amount(part.choosing.cost, in_zcdp)}"
    elif part.choosing:
        top, measure = part.choosing.top, part.choosing.measure
        which = (
            f"the {top.size:,} groups with the largest {measure.text}" if measure else "the groups"
        )
        yield f"  choosing {which}: {_amount(top.cost, in_zcdp)}"
        if top.margin:
            users = top.margin / SCORE_PER_USER
            yield f"    up to {top.size:,} keys, each with about {users:,.0f} users or more"


def _bundle(bundle: Bundle, in_zcdp: bool) -> Iterator[str]:
    plans = bundle.unplaced
    if check := bundle.unusual and bundle.unusual.counter.cost:
        yield f"  {check.name}: {_amount(check, in_zcdp)}"
    elif bundle.locator and bundle.summed:
        plans, counting = bundle.ways[-1], bundle.locator.counter.cost
        least, most = (
            _amount(AllOf((counting, way.cost)), in_zcdp)
            for way, _ in (bundle.locator.ways[-1], bundle.locator.ways[1])
            if way
        )
        yield f"  a centre for the {bundle.summed.text}: {least}, or up to {most} for a small table"
    for priced in plans:
        grid, text = priced.measure.grid, priced.measure.text
        span = f", clamped to [{grid.low:g}, {grid.high:g}]" if grid.declared else ", with no range"
        own = priced.plan.options
        cost = (
            f"ε = {own.epsilon:g}, δ = {own.delta:g}"
            if priced.rho is None
            else f"ρ = {priced.rho:g}"
        )
        yield f"  {text}{'' if grid == COUNT_GRID else span}: {cost}"
        for name, spent in priced.plan.steps:
            symbol, amount = ("ρ", spent.rho) if in_zcdp else ("ε", spent.epsilon)
            yield f"    {name}: {symbol} = {float(amount):g}"


def _amount(cost: Cost, in_zcdp: bool) -> str:
    spent = total(cost)
    symbol, amount = ("ρ", spent.rho) if in_zcdp else ("ε", spent.epsilon)
    delta = spent.bad_chance if in_zcdp else spent.delta
    return f"{symbol} = {float(amount):g}" + (f", δ = {float(delta):g}" if delta else "")


def _groups(part: Part) -> Iterator[str]:
    aggregation = part.aggregation
    if not aggregation.key_texts:
        yield "Groups: none"
        return
    size = f"{count(aggregation.factors):,}"
    yield f"Groups: {'chosen privately' if aggregation.choice else size}"
    for factor in aggregation.factors:
        names = ", ".join(aggregation.key_texts[position] for position in factor.positions)
        shown = [
            "/".join("NULL" if value is None else str(value) for value in key)
            for key in factor.rows[:_SHOWN_KEYS]
        ]
        shown += ["..."] * (len(factor.rows) > _SHOWN_KEYS)
        yield f"  {names}: {len(factor.rows):,} public values ({', '.join(shown)})"
    if aggregation.choice:
        yield f"  {aggregation.choice.names}: the values that enough users have"


def _key(link: Link) -> str:
    names = (
        f"{part.source.relation.name}.{part.name}"
        if isinstance(part, Column) and isinstance(part.source.relation, TablePolicy)
        else "a subquery's rows"
        for part in link.key
    )
    return ", ".join(dict.fromkeys(names))
