"""Fit one outcome's networks, or continue from a fit under other weights."""

from dataclasses import replace

import numpy as np
from torch import Tensor

from crrr._runtime import Runtime
from crrr._typing import Floats
from crrr.exceptions import FitError
from crrr.learners.base import Task
from crrr.learners.dctm import deep_stage, linear_stage, terms, tuning
from crrr.learners.dctm.distributions import NetworkCDFs
from crrr.learners.dctm.ensemble import LINEAR, Networks, initial
from crrr.learners.dctm.inputs import Axis, Inputs
from crrr.learners.dctm.optimiser import Optimiser
from crrr.learners.dctm.options import Options
from crrr.learners.dctm.problem import Problem


def _arrays(networks: Networks, name: str) -> tuple[Floats, ...]:
    if not bool(networks.flat.isfinite().all()):
        raise FitError(f"Training diverged for {name}. Try another seed, or learner='dr'.")
    return tuple(view.cpu().numpy().copy() for view in networks.named(networks.flat).values())


def fit(settings: Options, task: Task, side: int, inputs: Inputs, run: Runtime) -> NetworkCDFs:
    """Train one outcome's networks for all folds."""
    outcome, paper = task.outcomes[side], settings.architecture == "paper"
    axis = (Axis.by_value if paper and not outcome.ordinal else Axis.by_rank)(outcome, task.weights)
    base = settings.base or ("logistic" if paper and outcome.ordinal else "normal")
    problem = Problem(settings, task, side, inputs, axis, [task.weights])
    count, slots = len(problem.weights), None if paper else tuning.location_terms(inputs.width)
    start = initial(
        count, settings.width, settings.depth, slots, inputs, problem.tables, problem.rng
    )
    networks = Networks(
        {k: problem.tensor(v) for k, v in start.items()}, None, problem.tables, base
    )
    own = 1 / len(task.outcomes)
    if paper:
        chosen, boundaries = [], []
        deep, history = deep_stage.fit_paper(
            problem, networks, settings.steps, lambda share: run.advance(own * share)
        )
    else:
        path = linear_stage.fit(
            problem, networks, settings.ensemble, lambda share: run.advance(0.3 * own * share)
        )
        chosen, boundaries = path.terms, path.boundaries
        deep, history = deep_stage.fit_default(
            problem, networks, path, settings.steps, lambda share: run.advance(0.7 * own * share)
        )
    return NetworkCDFs(
        architecture=settings.architecture,
        base=base,
        order=settings.order,
        ensemble=settings.ensemble,
        inputs=inputs,
        axis=axis,
        names=tuple(start),
        parameters=_arrays(networks, outcome.name),
        terms=terms.pack(chosen),
        ranges=problem.ranges,
        boundaries=terms.pack_boundaries(boundaries),
        mixing=np.zeros((count, 2, 0, 0))
        if networks.mixing is None
        else networks.mixing.cpu().numpy(),
        deep=deep.cpu().numpy(),
        history=history,
    )


def refit(
    settings: Options, task: Task, side: int, start: NetworkCDFs, weights: list[Floats]
) -> list[NetworkCDFs]:
    """Continue from ``start`` under each of ``weights``, all in one batch, with the same terms."""
    problem = Problem(settings, task, side, start.inputs, start.axis, weights)

    def tiled(array: np.ndarray) -> Tensor:
        return problem.tensor(np.concatenate([array] * len(weights)))

    paper = start.architecture == "paper"
    parameters = dict(zip(start.names, map(tiled, start.parameters), strict=True))
    networks = Networks(
        parameters, None if paper else tiled(start.mixing), problem.tables, start.base
    )
    linear = networks.mask(LINEAR)
    mask = linear + tuning.REFIT_HIDDEN_SHARE * (1 - linear) * tiled(start.deep)[:, None]
    rows = problem.rows(terms.unpack(start.terms), start.boundaries)
    steps = tuning.refit_steps(problem.effort, problem.batch)
    optimiser = Optimiser(problem, networks, rows, mask, bool(start.deep.any()))
    optimiser.anneal(steps, tuning.REFIT_RATE, problem.batch, lambda share: None)
    arrays = _arrays(networks, task.outcomes[side].name)
    pieces = zip(*(np.split(array, len(weights)) for array in arrays), strict=True)
    return [replace(start, parameters=piece) for piece in pieces]
