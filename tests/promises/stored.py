"""The files that a release stored, the made-up data behind them, and what is read from them."""

import dataclasses
import json
import shutil
from collections.abc import Mapping
from pathlib import Path

import dps4s
from dps4s.accounting import Accountant, Ledger
from tests.promises.comparing import RELEASES

N_CUSTOMERS, N_SELLERS, N_ORDERS = 60, 30, 240


def unpack(version, folder):
    """Copy a release's files, so that no test changes the originals, and put the data by them."""
    shutil.copytree(RELEASES / version / "stored", folder, dirs_exist_ok=True)
    write_data(folder)


def write_data(folder):
    """A tiny shop with the demo's columns, an edge list and a file of units."""
    statuses = ["delivered", "returned", "cancelled"]
    tables = {
        "data/regions.csv": ["region_id,region", "1,north", "2,south"],
        "data/products.csv": ["product_id,category,price", "1,books,2.50", "2,toys,10.25"],
        "data/customers.csv": ["customer_id,region_id,age,joined"]
        + [f"{i},{1 + i % 2},{20 + i},2024-01-{1 + i % 28:02}" for i in range(N_CUSTOMERS)],
        "data/sellers.csv": ["seller_id,rating"] + [f"{i},{1 + i % 5}" for i in range(N_SELLERS)],
        "data/orders.csv": [
            "order_id,customer_id,seller_id,product_id,quantity,amount,status,ordered"
        ]
        + [
            f"{i},{i % N_CUSTOMERS},{i // 8},{1 + i % 2},{1 + i % 4},{2.5 * (1 + i % 4)},"
            f"{statuses[i % 3]},2025-{1 + i % 12:02}-15"
            for i in range(N_ORDERS)
        ],
        "edges.csv": ["from,to"] + [f"{i},{(i + k) % 20}" for i in range(20) for k in (1, 2)],
        "units/all.txt": [f"2 {i} {i + 1}" for i in range(40)],
        "visits.txt": ["Exported for the café", "visitor;room;paid;seen;stay;member;left"]
        + [
            f"v{i};{'Café' if i % 4 else '-'};1,25;02/03/2025;0,5;true;2025-03-02 10:00:00"
            for i in range(40)
        ],
    }
    for name, lines in tables.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("\n".join(lines) + "\n", encoding="cp1252")


def read(folder):
    """Every value that dps4s reads from the stored files in `folder`."""
    files = {path.name: dps4s.Policy.load(path) for path in sorted(folder.glob("*.toml"))}
    files["ledger.sqlite"] = Ledger(folder / "ledger.sqlite", epsilon=20, delta=1e-5).statement()
    accountant = Accountant.from_json((folder / "accountant.json").read_text(encoding="utf-8"))
    files["accountant.json"] = json.loads(accountant.to_json())["records"]
    return {name: facts for file in files.items() for name, facts in _entries(*file, folder)}


def _entries(name, record, folder):
    """The plain values of a record, and then those of each record inside it."""
    parts = _parts(record)
    inner = {key: part for key, part in parts.items() if _parts(part)}
    facts = [f"{key} = {_text(part, folder)}" for key, part in parts.items() if key not in inner]
    if inner and not dataclasses.is_dataclass(record):
        facts.append(f"{len(parts)} in all")
    yield name, facts
    for key, part in inner.items():
        yield from _entries(f"{name}: {key}" if ":" not in name else f"{name}.{key}", part, folder)


def _parts(value):
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, list | tuple) and any(map(_parts, value)):
        return dict(enumerate(value))
    return value if isinstance(value, Mapping) else {}


def _text(value, folder):
    if isinstance(value, Path):
        return value.relative_to(folder).as_posix()
    return repr(value) if isinstance(value, str) else str(value)
