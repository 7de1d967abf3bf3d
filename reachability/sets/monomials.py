"""Monomial bases, with the tables that multiply dense polynomials over them."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reachability.sets.poly_zonotope import PolyZonotope
from reachability.sets.polynomials import closure_of, distinct_monomials
from zonoplan._base.arrays import Bools, Floats, Ints
from zonoplan._base.errors import InputError

MAX_PRODUCTS = 4_000_000
"""The most pairs of terms that one multiplication of polynomials may take."""

Indices = NDArray[np.uint32]  # unsigned, so that compiled code skips the test for a negative index


class Table(NamedTuple):
    """How monomials multiply.

    Monomials of one degree whose products leave the basis alike form a *group*. Group g has the degree
    ``degrees[g]`` and the monomials ``members[groups[g]:groups[g + 1]]``; group 0 is the constant. Each
    row of ``products`` is (i, j, k) with monomial i times monomial j equal to monomial k. A row of
    ``tiles`` is (group of i, group of j, first product, end), and those for the k of group g are
    ``tiles[targets[g]:targets[g + 1]]``. ``leaves[g, h]`` tells whether some product of the two groups lies
    outside the basis. No monomial has more than ``divisors`` divisors.
    """

    degrees: Ints
    groups: Ints
    members: Indices
    products: Indices
    tiles: Ints
    targets: Ints
    leaves: Bools
    divisors: int


@dataclass(frozen=True, eq=False)
class Basis:
    """The monomials that a computation keeps: the columns of ``exponents``. Build one with `of`."""

    exponents: Ints
    table: Table

    @staticmethod
    def of(exponents: ArrayLike) -> Basis:
        """Take distinct monomials that start with the constant and include the divisors of each."""
        array = np.asarray(exponents, dtype=np.int64)
        return _basis_of(array.tobytes(), array.shape)

    @staticmethod
    @lru_cache(maxsize=16)
    def graded(factors: int, degree: int) -> Basis:
        """Take all monomials up to a total degree."""
        if product_count(factors, degree) > MAX_PRODUCTS:
            raise InputError(
                f"degree {degree} in {factors} factors needs too many terms: use a degree of at most "
                f"{affordable_degree(factors, MAX_PRODUCTS, degree)}, or fewer uncertain initial states"
            )
        return Basis.of(graded_exponents(factors, degree))

    def embed(self, points: PolyZonotope) -> tuple[Floats, Floats]:
        """Enclose a set by coefficients over the basis and independent generators."""
        terms = self.exponents.shape[1]
        if np.array_equal(points.exponents, self.exponents):
            return np.ascontiguousarray(points.generators), points.independent
        places = distinct_monomials(np.hstack([self.exponents, points.exponents]))[1]
        inside = points.truncated(~np.isin(places[terms:], places[:terms]))
        places = distinct_monomials(np.hstack([self.exponents, inside.exponents]))[1]
        coefficients = np.zeros((points.dimension, terms))
        coefficients[:, np.argsort(places[:terms])[places[terms:]]] = inside.generators
        return coefficients, inside.independent


def graded_exponents(factors: int, degree: int) -> Ints:
    """List the monomials up to a total degree, as columns in order of degree."""
    choices = itertools.combinations_with_replacement(range(factors + 1), degree)
    rows = [np.bincount(np.array(choice, dtype=int), minlength=factors + 1)[1:] for choice in choices]
    return np.ascontiguousarray(np.array(rows, dtype=np.int64).T)


def product_count(factors: int, degree: int) -> int:
    """Count the pairs of terms in one multiplication over a graded basis."""
    return math.comb(2 * factors + degree, degree)


def affordable_degree(factors: int, products: int, highest: int) -> int:
    """Give the highest degree, from 1 to ``highest``, that multiplies within a budget."""
    degree = 1
    while degree < highest and product_count(factors, degree + 1) <= products:
        degree += 1
    return degree


@lru_cache(maxsize=16)
def _basis_of(data: bytes, shape: tuple[int, int]) -> Basis:
    """Build the multiplication table. The exponents come as bytes, which the cache can hash."""
    exponents = np.frombuffer(data, np.int64).reshape(shape)
    closure = closure_of(exponents)
    if exponents[:, 0].any() or not closure.exponents.shape[1] == len(set(closure.places)) == shape[1]:
        raise ValueError("a basis has distinct monomials, the constant first, and all divisors of each")
    given = np.argsort(closure.places)
    products = _products(exponents, given[closure.below[:, closure.places]])

    # Any grouping by degree is sound, so a hash of each monomial's partners may stand for them.
    marks = np.random.default_rng(0).integers(2**30, size=shape[1])
    partners = np.bincount(products[:, 0], marks[products[:, 1]])
    kinds, group = np.unique(np.column_stack([exponents.sum(axis=0), partners]), axis=0, return_inverse=True)
    group, count = group.ravel(), len(kinds)
    sizes = np.bincount(group)

    left, right, target = group[products.T]
    keys = (target * count + left) * count + right
    order = np.lexsort((products[:, 1], products[:, 0], keys))
    tiles, firsts = np.unique(keys[order], return_index=True)
    kept = np.bincount(left * count + right, minlength=count**2).reshape(count, count)
    table = Table(
        degrees=kinds[:, 0].astype(np.int64),
        groups=np.append(0, np.cumsum(sizes)),
        members=np.argsort(group, kind="stable").astype(np.uint32),
        products=np.ascontiguousarray(products[order], dtype=np.uint32),
        tiles=np.column_stack([tiles // count % count, tiles % count, firsts, [*firsts[1:], len(keys)]]),
        targets=np.searchsorted(tiles // count**2, np.arange(count + 1)),
        leaves=kept < np.outer(sizes, sizes),
        divisors=int(np.bincount(products[:, 2]).max()),
    )
    return Basis(exponents, table)


def _products(exponents: Ints, below: Ints) -> Ints:
    """List every way to write a monomial k as i times j, by moving powers from i = k to j = 1."""
    terms = np.arange(exponents.shape[1])
    products = np.column_stack([terms, np.zeros_like(terms), terms])
    for powers, lower in zip(exponents, below, strict=True):
        higher = np.zeros_like(terms)
        higher[lower[powers > 0]] = terms[powers > 0]
        layers = [products]
        while len(movable := layers[-1][powers[layers[-1][:, 0]] > 0]):
            layers.append(np.column_stack([lower[movable[:, 0]], higher[movable[:, 1]], movable[:, 2]]))
        products = np.vstack(layers)
    return products
