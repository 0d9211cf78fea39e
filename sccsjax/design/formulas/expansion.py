"""From a formula's tree to its terms, by R's rules for `+`, `-`, `:`, `*`, `/`, `%in%` and `^`."""

from collections.abc import Iterable
from dataclasses import replace

from sccsjax import limits
from sccsjax.design.formulas.grammar import Node
from sccsjax.errors import InputError, warn

Product = tuple[Node, ...]
"""The factors of one term."""


def expand(node: Node) -> list[Product]:
    """The distinct terms, in the order written. An intercept is no term, since the strata absorb it."""
    if node.kind == "operator" and node.name in ("+", "-"):
        return _sum(node)
    if node.kind == "operator":
        return _combined(node)
    if _is_intercept(node):
        return []
    if node.source == ".":
        raise InputError("a formula cannot have '.' for all other columns. List the covariates.")
    if node.kind == "constant":
        return [(replace(node, kind="column"),)]
    return [(node,)]


def _sum(node: Node) -> list[Product]:
    """A loop, since a sum may have more terms than Python has stack."""
    signed = []
    while node.kind == "operator" and node.name in ("+", "-") and len(node.parts) == 2:
        signed.append((node.name, node.parts[1]))
        node = node.parts[0]
    has_sign = node.kind == "operator" and node.name in ("+", "-")
    signed.append((node.name, node.parts[0]) if has_sign else ("+", node))
    terms: dict[frozenset[Node], Product] = {}
    for sign, part in reversed(signed):
        found = expand(part)
        if sign == "+":
            for term in found:
                terms.setdefault(frozenset(term), term)
        elif found and not any([terms.pop(frozenset(term), None) for term in found]):  # noqa: C419
            warn(f"'- {part.source}' in the formula removes no term. To subtract, write it inside I().")
    return list(terms.values())


def _combined(node: Node) -> list[Product]:
    if node.name == "~":
        raise InputError("a formula lists only the covariates, without '~'. `outcome` and `stratum` are data.")
    if node.name == "|":
        raise InputError("a formula lists only the covariates, without '|'. `stratum` is data. For 'or', use I(a | b).")
    if node.name not in (":", "*", "/", "%in%", "^"):
        raise InputError(f"{node.name!r} does not join terms. Write it inside I(), as in I({node.source}).")
    if node.name == "^":
        return _power(node)
    if any(map(_is_intercept, node.parts)):
        raise InputError(f"{node.source} in the formula has a number for a term. Write arithmetic inside I().")
    left, right = map(expand, node.parts)
    if node.name == "/":
        return _distinct([*left, *_products([_joined(left)], right)])
    if node.name == "%in%":
        return _products(left, [_joined(right)])
    return _distinct([*left, *right, *_products(left, right)]) if node.name == "*" else _products(left, right)


def _power(node: Node) -> list[Product]:
    base, exponent = expand(node.parts[0]), node.parts[1].value
    if isinstance(exponent, str) or exponent < 1 or not float(exponent).is_integer():
        raise InputError(f"{node.source} in the formula needs a whole power of 1 or more. For arithmetic, use I().")
    if len(base) == 1:
        warn(
            f"As in R, {node.source} in a formula is only {node.parts[0].source}. For a power, write I({node.source})."
        )
    terms = base
    for _ in range(min(int(exponent), len(base)) - 1):
        terms = _products(terms, base)
    return sorted(terms, key=len)


def _products(left: list[Product], right: list[Product]) -> list[Product]:
    advice = "Write out those you need."
    limits.check(len(left) * len(right), 100 * limits.PARAMETERS, "products to expand in the formula", advice)
    return _distinct(_joined([first, second]) for first in left for second in right)


def _joined(terms: list[Product]) -> Product:
    return tuple(dict.fromkeys(factor for term in terms for factor in term))


def _distinct(terms: Iterable[Product]) -> list[Product]:
    first: dict[frozenset[Node], Product] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    limits.check(len(first), limits.PARAMETERS, "terms in the formula", "Write out those you need.")
    return list(first.values())


def _is_intercept(node: Node) -> bool:
    return node.kind == "literal" and node.source in ("0", "1")
