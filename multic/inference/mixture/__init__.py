"""A latent-class estimator that works where the published one does not. See docs/mixture.md."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from multic.cascades import Cascades
from multic.fit import Aggregate, Fit
from multic.inference.estimator import Estimator
from multic.inference.kernels import SHAPES
from multic.inference.mixture.edges import find_edges, resume
from multic.inference.mixture.layers import fit_layers
from multic.inference.mixture.model import Model
from multic.inference.mixture.readout import read_out
from multic.inference.statistics import RECENT_PARENTS
from multic.inference.tensors import to_numpy


class Mixture(Estimator):
    """Variational EM with one latent layer for each cascade.

    It learns from every cascade, as small ones do it no harm: the size threshold only says which
    are reported.
    """

    def single_layer(self, cascades: Cascades) -> Aggregate:
        return find_edges(self, cascades)

    def multilayer(self, cascades: Cascades, aggregate: Aggregate) -> Fit:
        used = self.large_enough(cascades)
        single = resume(self, cascades, aggregate)
        posterior, bounds = fit_layers(self, single, even=bool(aggregate.state["even"]))
        del single
        posterior.sort_layers()
        curve = -np.array(posterior.bounds)
        rates, evidence, parameters = read_out(posterior)
        parameters |= {
            f"bound_gain_with_{k}_layers": bounds[k] - bounds[1] for k in bounds if k > 1
        }
        bounded = int((cascades.sizes > RECENT_PARENTS + 2).sum())
        parameters["cascades_with_bounded_parents"] = bounded
        model = Model.of(posterior, aggregate.network, cascades.node_names)

        # A cascade is labelled by what the others say, or it would vouch for its own edges.
        posterior.expect(leave_one_out=True)
        memberships = to_numpy(posterior.memberships).T[used]
        present = rates.sum(axis=1) > 0
        network = replace(aggregate.network, rates=rates).select(present)
        return Fit(
            aggregate, network, evidence[present], used, memberships, curve, parameters, model
        )

    @property
    def shapes(self) -> list[str]:
        """The delay shapes to choose from."""
        return list(SHAPES) if self.delay == "auto" else [self.delay]

    def reporter(self, stage: str) -> Callable[[], None]:
        """A function to call after each step of this stage."""
        steps = itertools.count(1)
        return lambda: self.progress(f"{stage}: step {next(steps)}")
