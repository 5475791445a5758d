"""The single-layer phase of ``mixture``: which edges exist, and how hazards fade."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import torch

from multic.cascades import Cascades
from multic.fit import Aggregate
from multic.inference.design import take
from multic.inference.estimator import heaviest
from multic.inference.kernels import Kernel
from multic.inference.mixture.evidence import edge_cost, edge_evidence
from multic.inference.mixture.likelihood import Dynamics, Frame, Observed
from multic.inference.mixture.screening import screen
from multic.inference.mixture.truncation import Roots
from multic.inference.mixture.variational import Posterior
from multic.inference.tensors import to_numpy
from multic.network import Network

if TYPE_CHECKING:
    from multic.inference.mixture import Mixture

# In the screen's expected transmissions.
REPEATED, PLAUSIBLE = 1.5, 0.05
# In nats. The layers get a say on every edge that is of any use.
USEFUL = 0.01
# About what the sparse prior charges an edge, as if the candidates were the only pairs of nodes.
PRIOR_CHARGE = 3.0
SCEPTICAL_ROUNDS = 3


def find_edges(settings: Mixture, cascades: Cascades) -> Aggregate:
    """Every candidate weighted by its evidence, and the state that the next phase starts from."""
    frame = Frame.of(cascades, settings.truncated)
    screened = screen(cascades, frame.unit, settings.device, settings.progress)
    sent = screened.rates[:, 0]
    dynamics, roots = _cautious_fit(settings, cascades, screened.select(sent > REPEATED), frame)

    plausible = sent > PLAUSIBLE
    observed = Observed(cascades, screened.select(plausible), frame, settings.device)
    on_step = settings.reporter("Weighing edges")

    def attempt(even: bool) -> tuple[bool, Posterior]:
        fit = Posterior(observed, dynamics, sent[plausible], settings.shapes, roots, on_step)
        return even, fit.loosen(6, even=even).run(3)

    fits = map(attempt, [False, True] if frame.lone_horizon else [False])
    even, posterior = max(fits, key=lambda pair: pair[1].bounds[-1])
    posterior.run(4)

    evidence, useful = edge_evidence(posterior)[0], USEFUL
    sceptic, against_background = _sceptical_fit(posterior)
    surcharge = max(_cost(posterior) - PRIOR_CHARGE, 0) * (_live(posterior) - _live(sceptic))
    if sceptic.bounds[-1] > posterior.bounds[-1] - surcharge:
        posterior, evidence, useful = sceptic, against_background, _cost(sceptic)

    # The screen ranks the edges that the model has no use for, below the rest.
    weights = 0.1 * USEFUL * sent / (1 + sent)
    weights[plausible] += evidence
    kept = weights > useful
    if settings.max_edges is not None:
        kept &= heaviest(weights, settings.max_edges)

    # Whatever loses its edge goes back to the background, which must be there to take it.
    dropped = take(observed.real(~kept[plausible]), observed.edges)
    orphans = observed.heights_for(observed.per_child(posterior.explanation.shares[0] * dropped))
    learnt = replace(posterior.dynamics, heights=posterior.dynamics.heights + orphans)
    state = learnt.to_arrays() | {
        "counts": to_numpy(posterior.counts[0])[kept[plausible]],
        "roots": np.array([posterior.roots.mean, posterior.roots.evenness]),
        "even": np.array(even),
    }
    scored = replace(screened, rates=weights[:, None])
    return Aggregate(scored, kept, -np.array(posterior.bounds), state)


def _live(posterior: Posterior) -> int:
    return int((posterior.counts > 0.5).sum())


def _cost(posterior: Posterior) -> float:
    return edge_cost(posterior.observed.n_nodes, _live(posterior))


def _sceptical_fit(credulous: Posterior) -> tuple[Posterior, np.ndarray]:
    """A fit in which the background has the first claim, and each edge's evidence against it.

    Given the chance, EM finds an edge for every activation and lets the background die. This starts
    from the other end, with no edges, and admits those that stand out from the background left.
    """
    observed, counts = credulous.observed, to_numpy(credulous.counts[0])

    def start(dynamics: Dynamics, admitted: np.ndarray) -> Posterior:
        shared = credulous.shapes, credulous.roots, credulous.on_step
        return Posterior(observed, dynamics, admitted, *shared)

    everything = observed.heights_for(torch.ones_like(observed.popularity))
    fit = start(replace(credulous.dynamics, heights=everything, appeal=1.0), 0 * counts).run(1)
    cost = _cost(credulous)
    for _ in range(SCEPTICAL_ROUNDS):
        background = fit.explanation.unprompted[0] * fit.explanation.totals[0]
        evidence = edge_evidence(credulous, background)[0]
        fit = start(fit.dynamics, counts * (evidence > cost)).run(2)
        cost = _cost(fit)
    return fit.run(2), evidence


def resume(settings: Mixture, cascades: Cascades, aggregate: Aggregate) -> Posterior:
    """The one-layer fit over the kept edges."""
    frame, state = Frame.of(cascades, settings.truncated), aggregate.state
    observed = Observed(cascades, aggregate.network, frame, settings.device)
    dynamics, roots = Dynamics.from_arrays(state), Roots(*state["roots"].tolist())
    on_step = settings.reporter("Fitting one layer")
    return Posterior(observed, dynamics, state["counts"], settings.shapes, roots, on_step).run(6)


def _cautious_fit(
    settings: Mixture, cascades: Cascades, repeated: Network, frame: Frame
) -> tuple[Dynamics, Roots]:
    """Learn the kernel from repeated edges, as one seen once could explain any delay at all.

    What is left unexplained shows how high the background could be.
    """
    observed = Observed(cascades, repeated, frame, settings.device)
    heights = observed.heights_for(torch.full_like(observed.popularity, 0.2))
    shape = "power_law" if "power_law" in settings.shapes else settings.shapes[0]
    dynamics = Dynamics(Kernel(shape, 0.5), 3.0, heights, 1.0)
    on_step = settings.reporter("Learning the delays")
    fit = Posterior(observed, dynamics, repeated.rates[:, 0], settings.shapes, None, on_step).run(7)
    return fit.dynamics, fit.roots
