"""English words that say what a column holds."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


IDS = _words("id ids uuid guid key sk fk pk ref")
CODES = _words("code number num no nr nbr")
LEADING_IDS = _words("id fk pk")
NOT_IDS = _words(
    "paid unpaid prepaid valid invalid bid grid void liquid solid hybrid acid fluid android "
    "risk task desk disk mask kiosk href turkey hockey casino piano minimum enum"
)
COUNTING = _words("is has was n num number nb count total max min avg mean sum")
SIDES = _words("from to src dst source target left right old new in out")
TABLE_TAGS = _words("tbl tb t dim d fact fct stg raw table data dataset list master export")
PLURALS = (
    ("s$", ""),
    ("ies$", "y"),
    ("(?<=[sxzh])es$", ""),
    ("people$", "person"),
    ("children$", "child"),
    ("men$", "man"),
)

PEOPLE = _words(
    "user uid usr customer cust client member patient person account acct buyer purchaser shopper "
    "seller vendor merchant sender recipient receiver owner holder author writer creator editor "
    "reviewer poster commenter uploader submitter requester reporter approver payer payee borrower "
    "lender donor follower followee friend subscriber visitor guest host student player driver "
    "rider passenger caller callee voter applicant candidate participant attendee resident citizen "
    "referrer beneficiary actor who from to src dst source target"
)
STAFF = _words(
    "employee emp staff manager mgr supervisor boss rep agent clerk cashier operator assignee "
    "assignedto reportsto salesperson teacher instructor doctor nurse technician"
)
SYNONYMS = (
    _words("customer client buyer purchaser shopper"),
    _words("seller vendor merchant supplier"),
    _words("employee staff worker"),
)
HANDLES = _words(
    "email mail phone mobile telephone fax name username login handle nickname ssn passport iban "
    "card token"
)
"""These can identify a person, but two tables often have one each with no link between them."""
THINGS = _words(
    "category class type kind status state group tier segment brand model product item sku part "
    "store shop branch warehouse market division department dept company organization org team "
    "region country nation city county district zone area zip postal postcode street location "
    "language locale currency color colour gender sex genre tag label title channel mode method "
    "order invoice ticket reason plan role flag page version description desc comment note text "
    "message"
)
MEASURES = _words(
    "quantity qty count cnt amount amt total sum price cost fee tax discount balance salary income "
    "revenue profit budget limit stock inventory capacity size length width height weight depth "
    "volume distance speed duration delay age year yr quarter month week day hour minute second "
    "millisecond ms date time timestamp rating score point star vote view like click rank level "
    "grade priority percent percentage pct rate ratio index idx row unnamed seq sequence position "
    "line step unit byte seat floor temperature latitude longitude lat lon estimate bound offset"
)
MEASURE_ENDINGS = ("qty", "quantity", "amount", "price", "cost", "size", "priority", "year")
