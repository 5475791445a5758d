"""The single-layer phase of ``mixture``: which edges exist, and how hazards fade."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import torch

from multic.cascades import Cascades
from multic.fit import Aggregate
from multic.inference.estimator import heaviest
from multic.inference.kernels import Kernel
from multic.inference.mixture.evidence import edge_cost, edge_evidence, lone_edges_are_noise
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


def find_edges(settings: Mixture, cascades: Cascades) -> Aggregate:
    """Every candidate weighted by its evidence, and the state that the next phase starts from."""
    frame = Frame.of(cascades, settings.truncated)
    screened = screen(cascades, frame.unit, settings.device, settings.progress)
    sent = screened.rates[:, 0]
    dynamics, roots = _cautious_fit(settings, cascades, screened.select(sent > REPEATED), frame)

    plausible = sent > PLAUSIBLE
    observed = Observed(cascades, screened.select(plausible), frame, settings.device)
    on_step = settings.reporter("Weighing edges")
    fits = {
        even: Posterior(observed, dynamics, sent[plausible], settings.shapes, roots, on_step)
        .loosen(6, even=even)
        .run(3)
        for even in ([False, True] if frame.lone_horizon else [False])
    }
    even = max(fits, key=lambda even: fits[even].bounds[-1])
    posterior = fits[even].run(4)
    del fits

    counts = np.zeros(len(sent))
    counts[plausible] = to_numpy(posterior.counts[0])
    noisy = lone_edges_are_noise(counts)
    # The screen ranks the edges that the model has no use for, below the rest.
    weights = 0.1 * USEFUL * sent / (1 + sent)
    weights[plausible] += edge_evidence(posterior, dynamics.heights if noisy else None)[0]
    kept = weights > (edge_cost(cascades.n_nodes, (counts > 0.5).sum()) if noisy else USEFUL)
    if settings.max_edges is not None:
        kept &= heaviest(weights, settings.max_edges)

    # Whatever loses its edge goes back to the background, which must be there to take it.
    orphans = observed.per_child(
        posterior.explanation.shares[0] * observed.real(~kept[plausible])[observed.edges]
    )
    learnt = posterior.dynamics
    learnt = replace(learnt, heights=learnt.heights + observed.heights_for(orphans))
    state = learnt.to_arrays() | {
        "counts": counts[kept],
        "roots": np.array([posterior.roots.mean, posterior.roots.evenness]),
        "even": np.array(even),
    }
    scored = replace(screened, rates=weights[:, None])
    return Aggregate(scored, kept, -np.array(posterior.bounds), state)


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
    dynamics = Dynamics(Kernel(shape, 0.5), 3.0, heights)
    on_step = settings.reporter("Learning the delays")
    fit = Posterior(observed, dynamics, repeated.rates[:, 0], settings.shapes, None, on_step).run(7)
    return fit.dynamics, fit.roots
