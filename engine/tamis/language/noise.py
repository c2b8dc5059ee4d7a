"""Splits the right side of a differential equation into its drift and its noise terms."""

from tamis.language.analysis import ONE, ZERO, operate, walk
from tamis.language.syntax import Mistake
from tamis.language.tree import Expression, NoiseTerm, Operation


def has_noise(expression: Expression) -> bool:
    return any(isinstance(part, Operation) and part.operator == "noise" for part in walk(expression))


def split_noise(expression: Expression) -> tuple[Expression, tuple[NoiseTerm, ...]]:
    drift, scales = _split(expression)
    return drift, tuple(NoiseTerm(scale, source) for source, scale in scales.items())


def _split(expression: Expression) -> tuple[Expression, dict[Expression, Expression]]:
    if not has_noise(expression):
        return expression, {}
    match expression:
        case Operation("noise", (source,)):
            return ZERO, {source: ONE}
        case Operation("neg", (operand,)):
            return _split(Operation("-", (ZERO, operand)))
        case Operation("+" | "-" as sign, (left, right)):
            return _side_by_side(sign, (), left, right)
        case Operation("if", (condition, left, right)) if not has_noise(condition):
            return _side_by_side("if", (condition,), left, right)
        case Operation("*", (factor, noisy)) if not has_noise(factor):
            return _scaled("*", noisy, factor)
        case Operation("*" | "/" as sign, (noisy, factor)) if not has_noise(factor):
            return _scaled(sign, noisy, factor)
    hint = "Write the equation as drift + scale * noise()."
    raise Mistake("nonlinear_noise", "white noise can only be scaled and added", hint)


def _side_by_side(
    operator: str, before: tuple[Expression, ...], left: Expression, right: Expression
) -> tuple[Expression, dict[Expression, Expression]]:
    def join(one: Expression, other: Expression) -> Expression:
        if operator != "if" and other == ZERO:
            return one
        return other if operator == "+" and one == ZERO else operate(operator, *before, one, other)

    (left_drift, lefts), (right_drift, rights) = _split(left), _split(right)
    scales = {source: join(lefts.get(source, ZERO), rights.get(source, ZERO)) for source in lefts | rights}
    return join(left_drift, right_drift), scales


def _scaled(sign: str, noisy: Expression, factor: Expression) -> tuple[Expression, dict[Expression, Expression]]:
    def scale(part: Expression) -> Expression:
        return factor if (sign, part) == ("*", ONE) else operate(sign, part, factor)

    drift, scales = _split(noisy)
    return ZERO if drift == ZERO else scale(drift), {source: scale(each) for source, each in scales.items()}
