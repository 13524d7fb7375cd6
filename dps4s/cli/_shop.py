"""The made-up marketplace of `dps4s demo`."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from dps4s._errors import InputError
from dps4s._process.live_files import refuse_database

POLICY = """\
# The policy of the demo shop. Every order belongs to two people: its customer and its seller.

[source]
path = "data"

[tables.customers]
key = ["customer_id"]
private = true
foreign_keys = [{ columns = ["region_id"], references = "regions" }]
columns.customer_id = { type = "integer" }
columns.region_id = { type = "integer" }
columns.age = { type = "integer", range = [18, 90] }
columns.joined = { type = "date" }

[tables.sellers]
key = ["seller_id"]
private = true
columns.seller_id = { type = "integer" }
columns.rating = { type = "integer", values = [1, 2, 3, 4, 5] }

[tables.orders]
key = ["order_id"]
foreign_keys = [
    { columns = ["customer_id"], references = "customers" },
    { columns = ["seller_id"], references = "sellers" },
    { columns = ["product_id"], references = "products" },
]
columns.order_id = { type = "integer" }
columns.customer_id = { type = "integer" }
columns.seller_id = { type = "integer" }
columns.product_id = { type = "integer" }
columns.quantity = { type = "integer", range = [1, 10] }
columns.amount = { type = "decimal", range = [0, 2000] }
columns.status = { type = "text", values = ["cancelled", "delivered", "returned"] }
columns.ordered = { type = "date", range = [2025-01-01, 2025-12-31] }

[tables.products]
key = ["product_id"]
public = true

[tables.regions]
key = ["region_id"]
public = true

# Without a budget, nothing limits how many answers are released.
# [budget]
# epsilon = 10
# delta = 1e-6
# composition = "renyi"  # many more queries fit than if their ε are added up
"""

_CUSTOMERS, _SELLERS, _PRODUCTS, _ORDERS = 20_000, 8_000, 200, 100_000
_REGIONS = ["east", "north", "south", "west"]
_CATEGORIES = ["books", "garden", "kitchen", "music", "toys"]


def write_shop(folder: Path) -> Path:
    """Write whichever of the shop's files are missing, and return the policy's path."""
    policy = folder / "policy.toml"
    try:
        if policy.exists():
            refuse_database(policy, "a policy")
            if b"the demo shop" not in policy.read_bytes():
                raise InputError(f"{policy} is not the demo's: choose another folder")
        elif folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty: choose another folder")
        (folder / "data").mkdir(parents=True, exist_ok=True)
        if not policy.exists():
            policy.write_text(POLICY, encoding="utf-8")
        for name, columns in _tables().items():
            if not (path := folder / "data" / f"{name}.csv").exists():
                _write_table(path, columns)
    except OSError as error:
        raise InputError(f"cannot write the demo to {folder}: {error.strerror}") from None
    return policy


def _write_table(path: Path, columns: dict[str, Any]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*(np.asarray(c).tolist() for c in columns.values()), strict=True))


def _tables() -> dict[str, dict[str, Any]]:
    random = np.random.default_rng(4)

    def uneven(count: int, spread: float) -> Any:
        activity = random.lognormal(0, spread, count)
        return 1 + random.choice(count, _ORDERS, p=activity / activity.sum())

    def days(start: str, span: int, count: int) -> Any:
        return np.datetime64(start) + random.integers(0, span, count)

    prices = random.lognormal(3, 0.6, _PRODUCTS).clip(1, 200).round(2)
    products = uneven(_PRODUCTS, 1.0)
    quantities = random.geometric(0.6, _ORDERS).clip(1, 10)
    statuses = random.choice(["delivered", "returned", "cancelled"], _ORDERS, p=[0.8, 0.13, 0.07])
    return {
        "regions": {"region_id": np.arange(1, len(_REGIONS) + 1), "region": _REGIONS},
        "products": {
            "product_id": np.arange(1, _PRODUCTS + 1),
            "category": random.choice(_CATEGORIES, _PRODUCTS),
            "price": prices,
        },
        "customers": {
            "customer_id": np.arange(1, _CUSTOMERS + 1),
            "region_id": 1 + random.choice(len(_REGIONS), _CUSTOMERS, p=[0.3, 0.15, 0.35, 0.2]),
            "age": random.normal(42, 14, _CUSTOMERS).clip(18, 90).astype(int),
            "joined": days("2018-01-01", 2500, _CUSTOMERS),
        },
        "sellers": {
            "seller_id": np.arange(1, _SELLERS + 1),
            "rating": 1 + random.binomial(4, 0.75, _SELLERS),
        },
        "orders": {
            "order_id": np.arange(1, _ORDERS + 1),
            "customer_id": uneven(_CUSTOMERS, 0.7),
            "seller_id": uneven(_SELLERS, 0.6),
            "product_id": products,
            "quantity": quantities,
            "amount": (quantities * prices[products - 1]).round(2),
            "status": statuses,
            "ordered": days("2025-01-01", 365, _ORDERS),
        },
    }
