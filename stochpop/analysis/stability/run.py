"""Finds the equilibria of one case, and judges each."""

from __future__ import annotations

import numpy as np

from stochpop.analysis.stability.balance import balance_of
from stochpop.analysis.stability.equilibria import Rest, search
from stochpop.analysis.stability.invasion import invasion_rates
from stochpop.analysis.stability.linearise import linearise
from stochpop.analysis.stability.summary import sentence
from stochpop.analysis.stability.verdicts import Verdicts
from stochpop.engine.workers import Workers
from stochpop.model.core import Model
from stochpop.model.start import require_lags
from stochpop.report.base import Caution
from stochpop.report.stability import Equilibrium, MeanSquare, NoiseCurves, Stability

CURVE_POINTS, CURVE_EFFORT = 13, 1 / 16
MOST_CURVES, MOST_CURVE_STATES = (
    12,
    12,
)  # equilibria and states; beyond them the curves cost more than the verdicts
MOST_JUDGED = 300


def _curves(verdicts: Verdicts, moment: MeanSquare) -> NoiseCurves:
    scales = np.linspace(0, min(max(1.5, 1.25 * (moment.critical_noise_scale or 0)), 100), CURVE_POINTS)
    paths = [verdicts.almost_sure(scale, CURVE_EFFORT) for scale in scales]
    return NoiseCurves(
        scales=scales,
        mean_square=[verdicts.second_moment(scale)[1].value for scale in scales],
        almost_sure=[found.exponent for found in paths],
        almost_sure_stderr=[found.stderr for found in paths],
    )


def _judged(model: Model, rest: Rest, signed: np.ndarray, workers: Workers, with_curves: bool) -> Equilibrium:
    whole = linearise(model, rest, signed)
    verdicts = Verdicts(whole, workers)
    drift, moment, paths = verdicts.deterministic(), verdicts.mean_square(), verdicts.almost_sure()
    covariance, reason = (None, None) if whole.noise_vanishes else verdicts.covariance()
    rates = invasion_rates(verdicts, signed)
    noisy = moment.exponent is not None or paths.exponent is not None
    return Equilibrium(
        state=dict(zip(model.names, rest.point.tolist(), strict=True)),
        summary=sentence(drift, moment, paths, rates, rest.isolated),
        isolated=rest.isolated,
        differentiable=not np.isnan(whole.table).any(),
        noise_vanishes=whole.noise_vanishes,
        deterministic=drift,
        mean_square=moment,
        almost_sure=paths,
        covariance=None if covariance is None else list(covariance),
        covariance_reason=reason,
        invasion_rates=rates,
        noise_curves=_curves(verdicts, moment)
        if with_curves and noisy and whole.block.index[:, 0].any()
        else None,
    )


def check_case_stability(
    model: Model, guesses: np.ndarray, workers: Workers
) -> tuple[Stability, list[Caution]]:
    require_lags(model, model.horizon)
    balance = balance_of(model)
    found, searched = search(balance, guesses, model.start_point())
    cautions = []
    if len(found) > MOST_JUDGED:
        message = f"Of at least {len(found):,} equilibria, only the first {MOST_JUDGED} are listed."
        cautions.append(Caution(code="too_many_equilibria", message=message))
        found, searched = (
            found[:MOST_JUDGED],
            searched.model_copy(update={"complete": False, "note": message}),
        )
    with_curves = len(found) <= MOST_CURVES and len(model.names) <= MOST_CURVE_STATES
    equilibria = [_judged(model, rest, balance.signed, workers, with_curves) for rest in found]
    return Stability(
        name=model.case.name, style=model.case.spec.plot, search=searched, equilibria=equilibria
    ), cautions
