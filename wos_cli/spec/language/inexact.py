"""Expressions of numbers that are known only to within a radius, as a file's coordinates are.

Radii are carried through the arithmetic as far as an operation that jumps. An operand that cannot
be told from the place of the jump is put exactly there, so 12.69999981 ± 0.00001 equals 12.7.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from wos_cli.spec.language.grammar import Apply, Step
from wos_cli.spec.language.operations import COMPARISONS, Value

_ROUNDING = 2.0**-51  # of one operation, with room for a library function's second ulp


class Inexact(NamedTuple):
    value: Value
    radius: Value = 0.0


def decisive_steps(steps: Sequence[Step]) -> list[bool]:
    """For each step, whether a jump depends on its result, which then needs a radius."""
    decisive, awaited = [], [False]
    for step in reversed(steps):
        decisive.append(awaited.pop())
        if isinstance(step, Apply):
            name = step.names[0]
            rest = decisive[-1] or (name in _JUMPS and name != "where")
            awaited += [rest or name == "where", *[rest] * (step.arity - 1)]
    return decisive[::-1]


def evaluate(
    steps: Sequence[Step], decisive: Sequence[bool], variables: Mapping[str, Inexact]
) -> Value:
    stack: list[Inexact] = []
    for step, with_radius in zip(steps, decisive, strict=True):
        advance(stack, step, variables, with_radius)
    return stack[0].value


def advance(
    stack: list[Inexact], step: Step, variables: Mapping[str, Inexact], with_radius: bool = True
) -> None:
    if isinstance(step, str):
        stack.append(variables[step])
    elif isinstance(step, float):
        stack.append(Inexact(step, 0.0 if step.is_integer() else _ROUNDING * abs(step)))
    else:
        operands = stack[-step.arity :]
        with np.errstate(all="ignore"):
            result = _JUMPS.get(step.names[0], _smooth)(step, operands, with_radius)
        stack[-step.arity :] = [result]


def _smooth(step: Apply, operands: list[Inexact], with_radius: bool) -> Inexact:
    """The radius is what moving each operand by its own does to the result."""
    values = [operand.value for operand in operands]
    result = step.operation(*values)
    if not with_radius:
        return Inexact(result)
    radius: Value = _ROUNDING * np.abs(result)
    if step.names[0] in ("+", "-", "abs"):
        radius = sum((operand.radius for operand in operands), radius)
    else:
        for i, (value, reach) in enumerate(operands):
            if step.names == ("/",) and i == 1:  # beside a pole, any number would be within reach
                reach = np.where(4 * reach < np.abs(value), reach, 0)
            if np.any(reach):
                before, after = values[:i], values[i + 1 :]
                up, down = (step.operation(*before, value + by, *after) for by in (reach, -reach))
                radius = radius + np.fmax(np.fmax(np.abs(up - result), np.abs(down - result)), 0)
    return Inexact(result, np.where(np.isfinite(radius), radius, 0))


def _settled(number: Inexact, jump: Inexact, *, sided: bool = True) -> Value:
    """The value to decide by: the jump's own, where the two cannot be told apart.

    An inequality may have a margin written in, as `z > 12.69999` has for a face at 12.7. So a
    number stands for a much rounder one within its reach, if the jump is only beside that.
    """
    gap = np.abs(number.value - jump.value)
    near = (gap <= number.radius + jump.radius) & (gap > 0)
    if not near.any():
        return number.value
    settled = np.array(np.broadcast_to(number.value, near.shape))
    value, radius, place, slack = (np.broadcast_to(a, near.shape)[near] for a in (*number, *jump))
    if sided:
        unit = 10 ** np.ceil(np.log10(8 * radius))
        nominal = np.rint(value / unit) * unit
        noise, margin = np.abs(nominal - value), np.abs(nominal - place)
        meant = (noise <= radius) & (margin > slack + 64 * _ROUNDING * np.abs(place))
        # A jump that is nearer still gives the number itself; near 0, to several digits.
        literal = np.abs(value - place) <= np.fmin(noise, margin) * np.where(nominal, 1, 1e-4)
        place = np.where(meant & ~literal, nominal, place)
    settled[near] = place
    return settled


def holds(symbol: str, left: Inexact, right: Inexact) -> Value:
    """One comparison: 1, 0 or NaN."""
    compare, sided = COMPARISONS[symbol], symbol not in ("==", "!=")
    if np.max(left.radius, initial=0) >= np.max(right.radius, initial=0):
        return compare(_settled(left, right, sided=sided), right.value)
    return compare(left.value, _settled(right, left, sided=sided))


def _comparison(step: Apply, operands: list[Inexact], _: bool) -> Inexact:
    return Inexact(reduce(np.multiply, map(holds, step.names, operands, operands[1:])))


_Rule = Callable[[Apply, list[Inexact], bool], Inexact]


def _stepping(nearest_jump: Callable[[Value], Value]) -> _Rule:
    """For an operation that is constant between its jumps."""

    def rule(step: Apply, operands: list[Inexact], _: bool) -> Inexact:
        settled = (_settled(each, Inexact(nearest_jump(each.value))) for each in operands)
        return Inexact(step.operation(*settled))

    return rule


def _first_at_zero(step: Apply, operands: list[Inexact], with_radius: bool) -> Inexact:
    """`where` tests its first operand against 0, and `atan2` has its cut there."""
    first, *rest = operands
    value = _settled(first, Inexact(0.0), sided=False)
    radius = np.where(value == 0, 0, first.radius) if with_radius else 0.0
    return _smooth(step, [Inexact(value, radius), *rest], with_radius)


def _division(step: Apply, operands: list[Inexact], _: bool) -> Inexact:
    """`//` and `%`, which jump at each multiple of the divisor."""
    dividend, divisor = operands
    times = np.rint(np.divide(dividend.value, divisor.value))
    slack = np.abs(times) * (divisor.radius + _ROUNDING * np.abs(divisor.value))
    multiple = Inexact(times * divisor.value, slack)
    value = _settled(dividend, multiple)
    result, whole = step.operation(value, divisor.value), value == multiple.value
    if step.names == ("//",):
        return Inexact(np.where(whole, times, result))
    return Inexact(np.where(whole, 0, result), dividend.radius + slack)


_JUMPS: dict[str, _Rule] = {
    **dict.fromkeys(COMPARISONS, _comparison),
    **dict.fromkeys(("sign", "not", "and", "or"), _stepping(lambda _: 0.0)),
    **dict.fromkeys(("floor", "ceil"), _stepping(np.rint)),
    "round": _stepping(lambda value: np.floor(value) + 0.5),
    **dict.fromkeys(("where", "atan2", "arctan2"), _first_at_zero),
    **dict.fromkeys(("//", "%", "mod"), _division),
}
