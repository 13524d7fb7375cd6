"""What a guarantee means for an attacker, in one sentence."""

from decimal import ROUND_CEILING, Context

FALSE_ALARMS = 0.05


def of_guarantee(epsilon: float, delta: float, false_alarms: float = FALSE_ALARMS) -> str:
    from dps4s.accounting import most_detections
    from dps4s.accounting._checks import LARGEST

    # A cost can pass the domain, where it promises nothing anyway.
    found = most_detections(epsilon=min(epsilon, LARGEST), delta=delta, false_alarms=false_alarms)
    guarantee = f"ε = {_up(epsilon)}" + (f" and δ = {_up(delta)}" if delta else "")
    return _sentence(f"At {guarantee}", false_alarms, found)


def of_releases(false_alarms: float, detections: float) -> str:
    """
    >>> print(of_releases(0.05, 0.13591))  # doctest: +NORMALIZE_WHITESPACE
    Given these releases, an attacker's test that wrongly finds an absent user 5% of the time
    finds a present one at most 13.6% of the time.
    """
    return _sentence("Given these releases", false_alarms, detections)


def _sentence(opening: str, false_alarms: float, detections: float) -> str:
    share = _up(100 * detections)
    outcome = f"finds a present one at most {share}% of the time"
    if share == "100":
        outcome = "may find a present one every time"
    test = f"an attacker's test that wrongly finds an absent user {100 * false_alarms:g}%"
    return f"{opening}, {test} of the time {outcome}."


def _up(value: float) -> str:
    """Three digits, rounded up, since each figure here is an upper bound."""
    return f"{float(Context(prec=3, rounding=ROUND_CEILING).create_decimal(repr(value))):g}"
