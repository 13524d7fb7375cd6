"""The expressions of a PostgreSQL definition that no row can make fail."""

from typing import NamedTuple

from dps4s.queries.engines import _stored_types as types
from dps4s.queries.engines._stored_types import StoredType
from dps4s.queries.engines._views import UnsafeError, check_cast, check_pattern
from dps4s.queries.engines.postgres._nodes import Node
from dps4s.queries.engines.postgres._routines import Function, Routines

_BOOLEAN = 16
# The fields that hold each kind's type, the type's modifier, and its collation.
_RESULT = ("resulttype", "resulttypmod", "resultcollid")
_OPERATOR = ("opresulttype", "", "opcollid")
_KINDS = {
    "VAR": ("vartype", "vartypmod", "varcollid"),
    "CONST": ("consttype", "consttypmod", "constcollid"),
    "CASETESTEXPR": ("typeId", "typeMod", "collation"),
    "FUNCEXPR": ("funcresulttype", "", "funccollid"),
    "COERCEVIAIO": ("resulttype", "", "resultcollid"),
    "CASEEXPR": ("casetype", "", "casecollid"),
    "COALESCEEXPR": ("coalescetype", "", "coalescecollid"),
    "ARRAYEXPR": ("array_typeid", "", "array_collid"),
    **dict.fromkeys(("OPEXPR", "DISTINCTEXPR", "NULLIFEXPR"), _OPERATOR),
    **dict.fromkeys(("RELABELTYPE", "COERCETODOMAIN", "ARRAYCOERCEEXPR"), _RESULT),
    **dict.fromkeys(("BOOLEXPR", "NULLTEST", "BOOLEANTEST", "SCALARARRAYOPEXPR"), ("", "", "")),
}
_LIKE = {"textlike", "textnlike", "namelike", "namenlike"}
_ILIKE = {"texticlike", "texticnlike", "nameiclike", "nameicnlike"}
_EXPLICIT_CAST = "1"


class Value(NamedTuple):
    oid: int
    type: StoredType
    collation: int = 0
    is_folded: bool = False
    """A constant that the planner works out, so that it fails with or without a row."""
    sql: str | None = None
    text: str | None = None
    """The letters of a text constant."""
    texts: tuple[str | None, ...] = (None,)
    """The same for each element of an array."""


class PostgresExpressions:
    """Notes the numbers of the `columns` that it meets."""

    def __init__(self, routines: Routines, *, is_stored: bool) -> None:
        self._routines, self._is_stored = routines, is_stored
        self.columns: set[int] = set()

    def typed(self, oid: int, modifier: int = -1, collation: int = 0) -> Value:
        return Value(oid, self._routines.type(oid, modifier), collation)

    def value(self, node: Node) -> Value:
        kind = node[""]
        if kind == "COLLATEEXPR":
            return self.value(node["arg"])._replace(collation=int(node["collOid"]))
        if kind not in _KINDS:
            raise UnsafeError(f"an expression of the kind {kind}")
        fields = zip(_KINDS[kind], (_BOOLEAN, -1, 0), strict=True)
        result = self.typed(*(int(node[field]) if field else usual for field, usual in fields))
        operands = [self.value(operand) for operand in _operands(node)]
        match kind:
            case "VAR":
                self.columns.add(int(node["varattno"]))
            case "CONST":
                return self._constant(node["constvalue"], result)
            case "OPEXPR" | "DISTINCTEXPR" | "NULLIFEXPR" | "SCALARARRAYOPEXPR":
                return self._operation(node, operands, result)
            case "FUNCEXPR":
                return self._call(node, operands, result)
            case "RELABELTYPE":
                same = operands[0]._replace(oid=result.oid, collation=result.collation)
                is_exact = same.type.family == result.type.family == "decimal"
                return same if is_exact else same._replace(type=result.type)
            case "COERCEVIAIO" if result.type.family != "text" and operands[0].sql is None:
                # It parses the value's text, whatever type the value had.
                return self._cast(operands[0]._replace(type=StoredType("text", "text")), result)
            case "COERCEVIAIO" | "COERCETODOMAIN":
                return self._cast(operands[0], result)
            case "ARRAYCOERCEEXPR":
                return result._replace(texts=operands[0].texts)
            case "ARRAYEXPR":
                if node["multidims"] == "true" and not all(each.is_folded for each in operands):
                    raise UnsafeError("an array of arrays")
                is_folded = all(each.is_folded for each in operands)
                return result._replace(is_folded=is_folded, texts=tuple(o.text for o in operands))
            case "CASEEXPR" | "COALESCEEXPR" if result.type.family == "decimal":
                # The widest of the choices bounds them all.
                choices = [each.type for each in operands if each.type.family == "decimal"]
                most, scale = max(c.most for c in choices), max(c.scale for c in choices)
                return result._replace(type=StoredType("numeric", "decimal", -most, most, scale))
        return result

    def sort(self, operator: int, key: Value) -> None:
        self._compare(*self._routines.operator(operator), [key], key.collation)

    def unite(self, value: Value, result: Value) -> None:
        """Check the cast of a branch's column to that of a UNION."""
        if value.oid != result.oid:
            if function := self._routines.custom_cast(value.oid, result.oid):
                raise UnsafeError(f"the function {function}")
            self._cast(value, result)

    def _constant(self, datum: bytes | None, result: Value) -> Value:
        result = result._replace(is_folded=True)
        name = self._routines.facts(result.oid).sql
        if datum is None:
            return result._replace(sql=f"CAST(NULL AS {name})", text="", texts=())
        number = int.from_bytes(datum, "little", signed=True)
        if result.type.family == "text" and result.type.name != "name":
            body = datum[4:]
            letters = f"convert_from(decode('{body.hex()}', 'hex'), getdatabaseencoding())"
            return result._replace(sql=f"CAST({letters} AS {name})", text=body.decode("latin-1"))
        # A big-endian server's numbers do not pass these tests, and are taken to be unknown.
        if result.type.family == "integer" and abs(number) < 2**31:
            return result._replace(sql=f"CAST({number} AS {name})")
        if result.type.name == "date" and abs(number) < 2**31:
            return result._replace(sql=f"(DATE '2000-01-01' + {number})")
        if result.type.family == "decimal" and number & 0xFFFFFFFF == len(datum) << 2:
            return _numeric(datum[4:], result)
        return result

    def _operation(self, node: Node, operands: list[Value], result: Value) -> Value:
        name, function = self._routines.operator(int(node["opno"]))
        collation = int(node["inputcollid"])
        is_any = node[""] == "SCALARARRAYOPEXPR"
        if function.symbol in _LIKE | _ILIKE:
            if not self._is_stored:
                for pattern in operands[1].texts if is_any else [operands[1].text]:
                    check_pattern(pattern, "postgres")
                ignoring_case = function.symbol in _ILIKE
                if not (collation and self._routines.can_match(collation, ignoring_case)):
                    raise UnsafeError("LIKE under a collation that does not support it")
        elif len(operands) == 1 and operands[0].is_folded and function.symbol and name == "-":
            return result._replace(is_folded=function.is_immutable)
        else:
            self._compare(name, function, operands, collation)
        return result._replace(type=operands[0].type) if node[""] == "NULLIFEXPR" else result

    def _compare(
        self, name: str, function: Function, operands: list[Value], collation: int
    ) -> None:
        if not (function.is_compiled and function.is_comparison):
            raise UnsafeError(f"the operator {name}")
        for operand in () if self._is_stored else operands:
            is_whole = operand.type.family == "list" or "record" in function.symbol
            if is_whole and not self._routines.is_ordered(operand.oid):
                raise UnsafeError(f"a comparison of {operand.type.name}")
            if self._routines.facts(operand.oid).is_collatable and not collation:
                raise UnsafeError("a comparison of text in two collations")

    def _call(self, node: Node, operands: list[Value], result: Value) -> Value:
        function = self._routines.function(int(node["funcid"]))
        if not (function.is_cast and function.is_compiled):
            raise UnsafeError(f"the function {function.name}")
        source = operands[0]
        is_folded = function.is_immutable and all(each.is_folded for each in operands)
        if len(operands) == 1:
            if not is_folded:
                return self._cast(source, result)
            is_exact = source.type.family == "integer" and result.type.family == "decimal"
            type = source.type._replace(family="decimal") if is_exact else result.type
            sql = source.sql and f"CAST({source.sql} AS {self._routines.facts(result.oid).sql})"
            return result._replace(type=type, is_folded=True, sql=sql, text=source.text)
        # It fits a value to a size, as in varchar(5) or numeric(10, 2).
        size = node["args"][1].get("constvalue")
        result = self.typed(result.oid, int.from_bytes(size or b"", "little"), result.collation)
        if is_folded or self._is_stored:
            return result._replace(is_folded=is_folded)
        if result.type.family == "text" and node["funcformat"] == _EXPLICIT_CAST:
            return result
        if result.type.family != "decimal" or size is None or any(size[4:]):
            raise UnsafeError(f"a conversion to a {result.type.name} of limited size")
        return self._cast(source._replace(sql=None), result)

    def _cast(self, source: Value, result: Value) -> Value:
        if self._is_stored:
            return result
        facts = self._routines.facts(result.oid)
        if source.sql is not None:
            sql = f"CAST({source.sql} AS {facts.sql})"
            if not self._routines.evaluates(sql):
                raise UnsafeError(f"a constant that is not a valid {facts.name}")
            return result._replace(sql=sql)
        if self._routines.is_constrained(result.oid):
            raise UnsafeError(f"a conversion to the domain {facts.name}")
        check_cast(source.type, result.type, "postgres")
        if source.type.family == "integer" and result.type.name == "numeric":
            return result._replace(type=source.type._replace(name="numeric", family="decimal"))
        return result


def type_of(node: Node) -> int:
    """The type of an expression that has been checked."""
    if node[""] == "COLLATEEXPR":
        return type_of(node["arg"])
    field = _KINDS[node[""]][0]
    return int(node[field]) if field else _BOOLEAN


def _operands(node: Node) -> list[Node]:
    fields = (node.get(name) for name in ("arg", "args", "elements", "elemexpr", "defresult"))
    found = [each for f in fields if f for each in (f if isinstance(f, list) else [f])]
    return [
        part
        for each in found
        for part in ((each["expr"], each["result"]) if each[""] == "CASEWHEN" else (each,))
    ]


def _numeric(body: bytes, result: Value) -> Value:
    """A constant in the short form, which is a header and then digits in base 10,000."""
    header, *digits = (int.from_bytes(body[i : i + 2], "little") for i in range(0, len(body), 2))
    if header >> 14 != 0b10:
        return result
    sign, scale, weight = "-" * (header >> 13 & 1), header >> 7 & 63, (header & 127 ^ 64) - 64
    written = "".join(f"{digit:04}" for digit in digits) or "0"
    precision = max(4 * (weight + 1), 0) + scale
    return result._replace(
        type=types.decimal_type("numeric", precision, scale),
        sql=f"CAST('{sign}0.{written}e{4 * (weight + 1)}' AS numeric)",
    )
