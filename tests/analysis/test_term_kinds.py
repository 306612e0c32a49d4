"""A kind of term that a method does not cover is carried along or refused, and never dropped."""

import pytest
import sympy as sp

from stochpop.analysis.derivatives import derivatives_of
from stochpop.errors import RunError
from stochpop.model.dynamics import Delayed, Dynamics, Equations, Term, TermKind, as_ito, without_lags

X, PAST = sp.symbols("x past")
HARVESTS = TermKind("harvests")
LAG = Delayed(PAST, 0, sp.S.Zero)
EQUATIONS = Equations((*Equations.of([X], [[X], [sp.S.Zero]]).terms, Term(HARVESTS, (-PAST,))))
DYNAMICS = Dynamics((X,), (LAG,), (EQUATIONS,), stratonovich=True)


def test_rewritten_equations_keep_a_new_kind_of_term():
    rewritten = as_ito(without_lags(DYNAMICS, (LAG,))).without_idle_terms().regimes[0]
    assert rewritten.drift == (3 * X / 2,)
    assert rewritten.diffusion == ((X,),)
    assert rewritten.terms[-1] == Term(HARVESTS, (-X,))


def test_linearisation_refuses_a_new_kind_of_term_by_name():
    with pytest.raises(RunError, match="harvests"):
        derivatives_of(DYNAMICS)
