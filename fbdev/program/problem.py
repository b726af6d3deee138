"""A piecewise-quadratic program, as its user states it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fbdev.errors import InputError
from fbdev.method.request import Request
from fbdev.method.schemes import Array
from fbdev.method.solution import Solution
from fbdev.program import run
from fbdev.program.form import assemble, product
from fbdev.program.hessian import Hessian, read_hessian
from fbdev.program.layout import Layout, has_same_layout, lay_out
from fbdev.program.reading import (
    Part,
    check_values,
    is_tensor,
    read_array,
    read_term,
    read_vector,
    reread,
    tensors_of,
)
from fbdev.program.result import Answer, value
from fbdev.program.shapes import agree_on_shape
from fbdev.terms import Term

if TYPE_CHECKING:
    from fbdev.unrolled.inclusion import Inclusion


class Program:
    """Minimise ½xᵀPx + qᵀx plus the `terms`, which come from `fbdev.terms`.

    P is symmetric and positive semidefinite: dense, sparse or None. A leading axis on q, on a dense
    matrix or on a term's values makes a batch. The numbers are copied. If any is a tensor, so is
    the solution's x, with gradients; and one that is trained in place is read again.
    """

    def __init__(self, P: Any = None, q: Any = None, terms: Iterable[Term] | Term = ()) -> None:
        self.P, self.q, self.terms = P, q, _listed(terms)
        self._hessian: Hessian | None = None if P is None else read_hessian(P)
        self._linear, self._parts = _read_linear(q), _read_terms(self.terms)
        self._build(None)

    def __repr__(self) -> str:
        batch = f", a batch of {self._form.batch}" if self.batched else ""
        return f"Program({self._form.n} variables, {len(self.terms)} terms{batch})"

    def replace(self, **changes: Any) -> Program:
        """The program with another P, q or terms. A term's name changes some of its arguments:

            problem.replace(q=q, limits={"upper": upper})

        What was done for the matrices is kept if they are unchanged.
        """
        new, named = copy(self._current()), changes.keys() - {"P", "q", "terms"}
        new.P, new.q = changes.get("P", self.P), changes.get("q", self.q)
        terms = _listed(changes.get("terms", self.terms))
        if unknown := named - {getattr(term, "name", None) for term in terms}:
            raise InputError(f"This Program has no argument or term {', '.join(sorted(unknown))}.")
        edits = [changes[str(t.name)] if getattr(t, "name", None) in named else None for t in terms]
        new.terms = tuple(map(_edited, terms, edits))
        old = new._parts
        if "P" in changes:
            new._hessian = None if new.P is None else read_hessian(new.P)
        if "q" in changes:
            new._linear = _read_linear(new.q)
        if "terms" in changes:
            new._parts = _read_terms(new.terms)
        else:
            each = zip(old, new.terms, edits, strict=True)
            new._parts = [reread(part, term, edit) if edit else part for part, term, edit in each]
        kept = "P" not in changes and has_same_layout(old, new._parts)
        new._build(new._layout if kept else None)
        return new

    def objective(self, x: Array) -> Any:
        """Its value at x, whether or not x meets the limits. For a batch, one for each instance."""
        if (current := self._current()) is not self:
            return current.objective(x)
        points, batch = np.atleast_2d(read_array(x, "x")), self._form.batch
        if points.shape[1:] != (self._form.n,) or (batch > 1 and len(points) not in (1, batch)):
            raise InputError(f"x has the shape {np.shape(x)}, which does not fit {self!r}.")
        gradient = self._linear + np.zeros((self._form.batch, 1))
        if self._hessian:
            gradient = gradient + self._hessian.diagonal * points / 2
            if self._hessian.others is not None:
                gradient = gradient + product(self._hessian.others, points) / 2
        total = (gradient * points).sum(1)
        for part in self._parts:
            s = product(part.A, np.broadcast_to(points, (len(total), points.shape[1])))
            total = total + value(part.piece, s).sum(1)
        return total if self.batched or np.ndim(x) == 2 else total.item()

    # The `Problem` protocol of fbdev.solver.

    def inclusion(self, splitting: str | None = None, policy: Any = None) -> Inclusion:
        from fbdev.program.unrolled.lifted import Lifted

        return Lifted(self._form, policy).inclusion()

    def answer(self, request: Request) -> Solution:
        if (current := self._current()) is not self:
            return current.answer(request)
        form, nothing = self._form, self._form.q
        blank = Answer(nothing, nothing, form, self._parts, self._layout.places, self.batched)
        solution = run.solve(blank, request, run.start_from(request.warm_start, form))
        if not self._tensors:
            return solution
        from fbdev.program.gradients import as_layer

        return as_layer(solution, self.P, self.q, self._tensors)

    def _current(self) -> Program:
        """Itself, or a copy with its tensors read again if one has been trained since."""
        if not self._tensors or all(map(np.array_equal, _trained(self._tensors), self._as_read)):
            return self
        new = copy(self)
        if is_tensor(self.P):
            new._hessian = read_hessian(self.P)
        if is_tensor(self.q):
            new._linear = _read_linear(self.q)
        new._parts = [
            reread(part, part.term, [name for name, v in vars(part.term).items() if is_tensor(v)])
            for part in self._parts
        ]
        new._build(None)
        return new

    def _build(self, layout: Layout | None) -> None:
        hessian, q, parts = self._hessian, self._linear, self._parts
        n, batch = agree_on_shape(hessian.shape if hessian else (), q, parts)
        self.batched = batch is not None
        if layout is None or layout.diagonal.shape[1] != n:
            layout = lay_out(n, hessian, parts)
        form = assemble(layout, q, parts, batch or 1)
        if form is None:
            if not np.isfinite(q).all():
                raise InputError("q has an entry that is NaN or infinite.")
            for part in parts:
                check_values(part)
            # Each term is sound, so two of them conflict. Apart, a solve can tell which.
            layout = lay_out(n, hessian, parts, share=False)
            form = assemble(layout, q, parts, batch or 1)
        if form is None:
            raise InputError("The program's numbers overflow when they are multiplied.")
        self._layout, self._form = layout, form
        self._tensors = tensors_of(self.P, self.q, self.terms)
        self._as_read = [values.copy() for values in _trained(self._tensors)]


def _trained(tensors: list[Any]) -> list[np.ndarray]:
    """The numbers of those that have a gradient. A step may leave no other sign."""
    plain = (tensor.detach().cpu() for tensor in tensors if tensor.requires_grad)
    dense = (
        t if str(t.layout) == "torch.strided" else t.to_sparse_coo().coalesce().values()
        for t in plain
    )
    return [tensor.double().numpy() for tensor in dense]


def _listed(terms: Any) -> tuple[Term, ...]:
    if isinstance(terms, Term):
        return (terms,)
    if terms is not None and not isinstance(terms, Iterable):
        raise InputError(f"terms must be a list of terms from fbdev.terms, not {terms!r:.60}.")
    return () if terms is None else tuple(terms)


def _read_linear(q: Any) -> Any:
    return 0.0 if q is None else read_vector(q, "q")


def _edited(term: Any, changes: Any) -> Term:
    if changes is None:
        return term
    if not isinstance(changes, dict) or not changes.keys() <= {"A", *term.values}:
        allowed = ", ".join((*term.values, "A"))
        raise InputError(f"To change the term {term.name!r}, give a dict with any of {allowed}.")
    return replace(term, **changes)


def _read_terms(terms: Sequence[Term]) -> list[Part]:
    parts = [read_term(term, index) for index, term in enumerate(terms)]
    names = [term.name for term in terms if term.name is not None]
    if len(set(names)) < len(names):
        raise InputError(f"Two terms have the name {max(names, key=names.count)!r}.")
    return parts
