"""Weighing a column's name and values as evidence that it refers to another column.

Small numbers are found among any ids that count up from 1, so being found says little of them.
They need a name that fits, or to be spread over the ids as a quantity would be only by chance.
Text, and numbers that hit ids with gaps between them, speak for themselves.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from dps4s.queries.curation._contents import Overlap, Profile
from dps4s.queries.curation._naming import Likeness, Name, Sense

_MOST, _HALF = 0.8, 0.5
_MANY = 20
"""With fewer values than this, a column is easily unique, or equal to another, by chance."""
_DISTINCTIVE = r".+@.+|.*[0-9].*[0-9].*[0-9].*"
NO_ID = (Sense.MEASURE, Sense.THING)


class Verdict(IntEnum):
    """`UNLIKELY` is worth a comment, and `UNSURE` a decision by the curator."""

    NO = 0
    UNLIKELY = 1
    UNSURE = 2
    SURE = 3


Judgement: TypeAlias = tuple[Verdict, str]
NOTHING: Judgement = (Verdict.NO, "")
_FOUND = "its values are found there"
_SOME = "some of its values are found there"
_SPREAD = "its values are found there, and spread over them"
_NAMED = "the name fits, and the values are found there"


@dataclass(frozen=True)
class Pair:
    """A column, and a target that it may refer to."""

    name: Name
    likeness: Likeness
    is_role: bool
    """The name is for a person, as `buyer` is, and the target lists such people."""
    is_own: bool
    """The name is for what the column's own table lists or describes."""
    is_second_id: bool
    """Its table numbers its rows in another column."""
    tables_match: bool
    """Its table is named for the target's, as `user_profiles` is."""
    to_users: bool
    to_key: bool
    population: int
    """The number of ids, of which one `users` column may hold only a few."""


def judge(
    pair: Pair, own: Profile | None, target: Profile | None, overlap: Overlap | None
) -> Judgement:
    if pair.likeness is Likeness.NAMES:
        return Verdict.SURE, "the names match"
    hinted = not pair.is_own and (pair.likeness is Likeness.HINTS or pair.is_role)
    hinted_id = hinted and pair.to_users and pair.name.is_id
    if own is None or target is None or overlap is None:
        return (Verdict.UNSURE, "the name fits, but no values compare") if hinted_id else NOTHING
    if not len(overlap.found):
        return NOTHING
    if own.is_numeric and own.distinct <= 2 and own.values[-1] == 1 and not pair.name.is_id:
        return NOTHING  # A flag, such as `new_customer`.
    if hinted and max(overlap.share, overlap.row_share) >= _HALF:
        return Verdict.SURE, _NAMED
    if own.is_numeric and target.is_numeric:
        judgement = max(_judge_gaps(pair, overlap), _judge_spread(pair, own, target, overlap))
    else:
        judgement = _judge_text(pair, own, target, overlap)
    if hinted and pair.to_users and pair.name.sense is not Sense.HANDLE:
        return max(judgement, (Verdict.UNSURE, f"the name fits, and {_SOME}"))
    return judgement


def spread(pair: Pair, overlap: Overlap) -> float:
    """The share of the ids that lie between the least and the greatest number found."""
    return overlap.between / pair.population


def _judge_text(pair: Pair, own: Profile, target: Profile, overlap: Overlap) -> Judgement:
    count = len(overlap.found)
    distinctive = (
        not own.is_numeric
        and min(own.text_share(_DISTINCTIVE), target.text_share(_DISTINCTIVE)) > _HALF
    )
    if overlap.share < _HALF and overlap.row_share < 0.9:
        doubt = distinctive and not pair.is_second_id and (count > 1 or overlap.share >= 0.1)
        return (Verdict.UNSURE, _SOME) if doubt else NOTHING
    if pair.is_second_id or own.is_numeric:
        return Verdict.UNLIKELY, _FOUND
    if distinctive or count >= _MANY:
        return Verdict.SURE, _FOUND
    if pair.name.sense in NO_ID and pair.to_users:
        return Verdict.UNLIKELY, _FOUND
    if pair.to_key or (count > 1 and overlap.share >= _MOST):
        return Verdict.SURE, _FOUND
    return Verdict.UNLIKELY, _FOUND


def _judge_gaps(pair: Pair, overlap: Overlap) -> Judgement:
    """Would unrelated numbers have hit the target's as often, and missed the gaps between them?"""
    found = overlap.found
    low, high = int(found.min()), int(found.max())
    # Round numbers hit each other, as prices do the ids 10, 20 and 30.
    density = overlap.between / ((high - low) // max(int(np.gcd.reduce(found)), 1) + 1)
    if density >= _HALF and len(found) > 1:
        return NOTHING
    if len(found) == 1:
        chance = 1e-9 if abs(low) >= 10**7 and low % 10 and overlap.share >= _HALF else 1.0
    else:
        from scipy.special import bdtrc

        # One of the values found only says where to look.
        chance = float(bdtrc(len(found) - 2, overlap.tried - 1, density))
    if chance < 1e-6 and overlap.share >= _MOST:
        return Verdict.SURE, "its values are found there, and miss the gaps between the ids"
    if chance < 1e-6 and density < 0.01 and pair.name.sense is not Sense.MEASURE:
        return (Verdict.SURE, _FOUND) if overlap.row_share >= _HALF else (Verdict.UNSURE, _SOME)
    return NOTHING


def _judge_spread(pair: Pair, own: Profile, target: Profile, overlap: Overlap) -> Judgement:
    name, count, covered = pair.name, len(overlap.found), spread(pair, overlap)
    if (overlap.share < _MOST and overlap.row_share < 0.9) or name.sense is Sense.MEASURE:
        return NOTHING
    unlikely = (Verdict.UNLIKELY, _FOUND)
    # A measure with a long tail passes over the ids and beyond, but fades on the way.
    if overlap.share < 0.98 and overlap.upper < 0.1 and not name.is_id:
        return unlikely
    is_serial = own.distinct == own.rows and own.density >= _MOST
    if is_serial or (pair.is_own and own.distinct == own.rows):
        # Any table numbers its rows from 1. Only the very same numbers suggest the same rows.
        if is_serial and min(covered, overlap.share) < 0.95:
            return NOTHING
        if pair.tables_match and name.sense is Sense.BARE_ID:
            return Verdict.SURE, _NAMED
        if pair.is_own or name.sense is not Sense.UNKNOWN or count < _MANY:
            scattered = not is_serial and covered >= _MOST and count >= _MANY and pair.to_users
            return (Verdict.UNSURE, _SPREAD) if scattered else unlikely
    if pair.is_own or name.sense is Sense.THING:
        return unlikely if covered >= _MOST else NOTHING
    if covered >= _MOST and count >= (5 if name.is_id else 10):
        return Verdict.SURE, _SPREAD
    if name.sense is Sense.STAFF:
        return unlikely
    low, high = int(target.values[0]), int(target.values[-1])
    if low >= 10_000 and high < 2 * low:
        return Verdict.SURE, "its values are found in that narrow range"
    if (
        covered >= _HALF
        and count >= 3
        and (name.is_id or (pair.to_users and target.distinct >= _MANY))
    ):
        return Verdict.UNSURE, _FOUND
    if not pair.to_users:
        return NOTHING
    if name.is_id and (count >= _MANY or own.distinct < _HALF * overlap.between):
        return Verdict.UNSURE, _FOUND
    return unlikely
