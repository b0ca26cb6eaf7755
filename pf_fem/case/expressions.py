"""Arithmetic in t, x, y, z and depth. The text is parsed and walked, never executed."""

import ast
import math
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from pf_fem.support import limits
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.units import DAY, HOUR, YEAR

type Term = Callable[[Mapping[str, Any]], Any]


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


VARIABLES = ("t", "x", "y", "z", "depth")
CONSTANTS = {"pi": math.pi, "hour": HOUR, "day": DAY, "year": YEAR}
FUNCTIONS: dict[str, tuple[Callable[..., Any], float, float]] = {
    # The function, and its least and greatest number of arguments.
    "where": (np.where, 3, 3),
    "min": (lambda *terms: reduce(np.minimum, terms), 2, math.inf),
    "max": (lambda *terms: reduce(np.maximum, terms), 2, math.inf),
    "erf": (_erf, 1, 1),
    **{
        name: (getattr(np, name), 1, 1)
        for name in ["abs", "exp", "log", "sqrt", "sin", "cos", "tanh"]
    },
}


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *terms: test(*terms) * 1.0


OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: _as_number(np.less),
    ast.LtE: _as_number(np.less_equal),
    ast.Gt: _as_number(np.greater),
    ast.GtE: _as_number(np.greater_equal),
    ast.Eq: _as_number(np.equal),
    ast.NotEq: _as_number(np.not_equal),
    ast.And: _as_number(np.logical_and),
    ast.Or: _as_number(np.logical_or),
    ast.Not: _as_number(np.logical_not),
}


class Expression:
    """A checked expression. `variables` holds the names that it depends on."""

    def __init__(self, text: str) -> None:
        if len(text) > limits.EXPRESSION_LENGTH:
            raise InputError(
                f"the expression has {len(text):,} characters; the limit is "
                f"{limits.EXPRESSION_LENGTH:,}. Put long records in a series file."
            )
        self.text = " ".join(text.split())
        self.variables: set[str] = set()
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self.text, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            reason = getattr(error, "msg", None) or "it cannot be parsed"
            raise self._refusal(f'{reason}. Write as in "-5 + 10*sin(2*pi*t/year)".') from None
        self._term = self._build(tree.body, 0)

    def __call__(self, variables: Mapping[str, Any]) -> Any:
        """The value, as a number or an array. It is NaN or infinite where undefined."""
        with np.errstate(all="ignore"):
            return self._term(variables)

    def _build(self, node: ast.expr, level: int) -> Term:
        if level > limits.EXPRESSION_NESTING:
            raise self._refusal(f"it nests deeper than the limit of {limits.EXPRESSION_NESTING}.")

        def apply(function: Callable[..., Any], *operands: ast.expr) -> Term:
            terms = [self._build(operand, level + 1) for operand in operands]
            return lambda variables: function(*[term(variables) for term in terms])

        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                if not abs(number) < 1e300:
                    raise self._refusal("a number is too large.")
                return lambda _: np.float64(number)
            case ast.Name(id=name) if name in CONSTANTS:
                return lambda _: CONSTANTS[name]
            case ast.Name(id=name) if name in VARIABLES:
                self.variables.add(name)
                return lambda variables: variables[name]
            case ast.Name(id=name):
                hint = suggest(name, [*VARIABLES, *CONSTANTS])
                raise self._refusal(f"unknown name {name!r:.40}. {hint}")
            case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
                return apply(OPERATORS[type(op)], operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
                return apply(OPERATORS[type(op)], left, right)
            case ast.BinOp(op=ast.BitXor()):
                raise self._refusal("write ** for a power, not ^.")
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                raise self._refusal("write 'and' and 'or', not & and |.")
            case ast.BoolOp(op=op, values=operands):
                return apply(lambda *terms: reduce(OPERATORS[type(op)], terms), *operands)
            case ast.Compare(ops=ops) if all(type(op) in OPERATORS for op in ops):
                tests = [OPERATORS[type(op)] for op in ops]

                def chain(*terms: Any) -> Any:
                    return math.prod(test(*terms[i : i + 2]) for i, test in enumerate(tests))

                return apply(chain, node.left, *node.comparators)
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
                if name not in FUNCTIONS:
                    raise self._refusal(
                        f"unknown function {name!r:.40}. {suggest(name, FUNCTIONS)}"
                    )
                function, least, most = FUNCTIONS[name]
                if not least <= len(operands) <= most:
                    count = least if least == most else f"{least} or more"
                    raise self._refusal(f"{name} takes {count} arguments, not {len(operands)}.")
                return apply(function, *operands)
            case ast.Tuple():
                raise self._refusal("a comma stands outside a call. Use a point for decimals.")
        raise self._refusal(
            f"only numbers, arithmetic, comparisons and {', '.join(FUNCTIONS)} are allowed."
        )

    def _refusal(self, reason: str) -> InputError:
        shown = self.text if len(self.text) < 70 else f"{self.text[:60]}..."
        return InputError(f"cannot read the expression {shown!r}: {reason}")
