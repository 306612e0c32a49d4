"""Finds the equilibria of one case, and judges each."""

from __future__ import annotations

import numpy as np

from stochpop.analysis.equilibria.search import EquilibriumPoint, search
from stochpop.analysis.equilibria.steady_state import steady_state_of
from stochpop.analysis.persistence.invasion import invasion_rates
from stochpop.analysis.stability.linearise import linearise
from stochpop.analysis.stability.summary import sentence
from stochpop.analysis.stability.verdicts import Verdicts
from stochpop.engine.workers import Workers
from stochpop.model.core import Model
from stochpop.model.start import require_lags
from stochpop.report.base import ReportWarning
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
        almost_sure=[estimate.exponent for estimate in paths],
        almost_sure_stderr=[estimate.stderr for estimate in paths],
    )


def _judged(
    model: Model, equilibrium: EquilibriumPoint, signed: np.ndarray, workers: Workers, with_curves: bool
) -> Equilibrium:
    whole = linearise(model, equilibrium, signed)
    verdicts = Verdicts(whole, workers)
    drift, moment, paths = verdicts.deterministic(), verdicts.mean_square(), verdicts.almost_sure()
    covariance, reason = (None, None) if whole.noise_vanishes else verdicts.covariance()
    rates = invasion_rates(verdicts, signed)
    noisy = moment.exponent is not None or paths.exponent is not None
    return Equilibrium(
        state=dict(zip(model.names, equilibrium.point.tolist(), strict=True)),
        summary=sentence(drift, moment, paths, rates, equilibrium.isolated),
        isolated=equilibrium.isolated,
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
) -> tuple[Stability, list[ReportWarning]]:
    require_lags(model, model.horizon)
    steady_state = steady_state_of(model)
    points, searched = search(steady_state, guesses, model.start_point())
    warnings = []
    if len(points) > MOST_JUDGED:
        message = f"Of at least {len(points):,} equilibria, only the first {MOST_JUDGED} are listed."
        warnings.append(ReportWarning(code="too_many_equilibria", message=message))
        points, searched = (
            points[:MOST_JUDGED],
            searched.model_copy(update={"complete": False, "note": message}),
        )
    with_curves = len(points) <= MOST_CURVES and len(model.names) <= MOST_CURVE_STATES
    equilibria = [
        _judged(model, equilibrium, steady_state.signed, workers, with_curves) for equilibrium in points
    ]
    return Stability(
        name=model.case.name, style=model.case.spec.plot, search=searched, equilibria=equilibria
    ), warnings
