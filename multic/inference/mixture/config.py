"""Every setting of ``mixture`` that is not learnt from the data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from multic.arguments import check_choice, check_option
from multic.experiment.settings import Convergence
from multic.experiment.sources.axes import find_axis
from multic.inference.kernels import LEARNT, SHAPES


@dataclass(frozen=True, kw_only=True)
class Config:
    """How a fit is made. benchmarks/ablation.py measures what the parts are worth."""

    # A fit has converged once a round of EM changes its score by less than this many nats for
    # each event. No run of EM takes more than ``max_iter`` steps.
    tol: float = Convergence().tol
    max_iter: int = Convergence().max_iter
    # Only the first step of a round updates the priors and the dynamics, which cost more than
    # the counts and move less.
    steps_per_round: int = 3
    # On real logs the priors can wander for ever, so they are held after this many rounds.
    prior_rounds: int = 12
    # The cascades are worked through in blocks of up to about this many events. A core is quickest
    # on a block that fits its cache, while a GPU needs long arrays to be kept busy.
    block_events: int = 130_000
    gpu_block_events: int = 800_000
    # A saved model's background has a dozen parameters, which are fitted to this many events.
    background_sample: int = 1_000_000

    # An activation's candidate parents are this many of its cascade's first nodes, and this many
    # of the nodes just before it.
    earliest_parents: int = 4
    latest_parents: int = 29
    # A pair needs this many expected transmissions to pass from the screen to the one-layer fit,
    # and this many to pass from there to the fit with layers.
    min_screened: float = 0.02
    min_kept: float = 0.1

    # The delay shapes to choose from.
    shapes: tuple[str, ...] = (*SHAPES, LEARNT)
    # A formula is easier to read than a learnt curve, so the curve must beat it by this many nats
    # for each transmission.
    free_form_margin: float = 0.02
    # Whether times with many ties are read as intervals.
    rounded_times: bool = True
    # The range of the Gamma shapes ν and μ, and that of τ, by which layers borrow from each other.
    frailty_limits: tuple[float, float] = (0.05, 1000.0)
    sharing_limits: tuple[float, float] = (1e-3, 1e4)

    # A period of the calendar holds at least this many events, and has at least this effective
    # number of cascades. There are at most ``max_periods``. With 1, the calendar is ignored.
    period_events: int = 100
    period_cascades: float = 3.0
    max_periods: int = 1024

    # The mixture of audiences starts with this many times the layers that are wanted.
    spare_audiences: int = 2
    # It is annealed from this temperature down to 1, in this many steps.
    temperature: float = 8.0
    cooling_steps: int = 100
    # Meanwhile, some cascade's π is kept at least this share away from its layer's mean.
    min_contrast: float = 0.5
    # After each merge of two audiences, it takes this many steps of EM.
    settling_steps: int = 6
    # A node's prior there is the layers' overall shares, with the weight of this many activations.
    concentration: float = 2.0
    # The annealing sees a sample of about this many events.
    audience_sample: int = 500_000
    # Its calendar is merged into this many eras. Finer periods would be swayed by the very cascades
    # that are being labelled.
    eras: int = 16
    # Edges have a say in the layers only if chance accounts for less than this share of what look
    # like transmissions. Otherwise the layers are the audiences.
    max_chance_share: float = 0.3

    # Separate audiences must beat a common one by this many nats for each event. Otherwise a
    # handful of events would decide, in a log where edges explain nearly all.
    audience_margin: float = 1e-3
    # The same for first adopters. It is higher because a node that spreads better on one layer
    # seems to prefer that layer, and EM is slow to tell the two apart.
    first_adopter_margin: float = 0.02
    # The priors are chosen on about this many activations, and on ten times as many pairs.
    prior_sample: int = 20_000
    # A cascade's words are far from independent, so they count as no more than this many.
    effective_words: int = 10

    # The first guesses of layers that edges define. The best after a round of EM goes on.
    starts: tuple[str, ...] = ("colouring", "residual", "participants", "words")
    # The later guesses are not tried if one beats a single layer by this many nats for each event,
    # and has less than this share of its transmissions outside their edge's main layer.
    clear_gain: float = 0.15
    clear_shared: float = 0.03
    # ``layers="auto"`` holds out this share of the cascades, and tries up to this many layers.
    held_out: float = 0.2
    max_layers: int = 10
    # With enough data, one more layer always predicts a little better. It must add this many nats
    # for each event, and this share of the gain so far over the number of layers so far. That
    # number counts as four at most.
    min_gain: float = 0.005
    min_relative_gain: float = 0.2

    # A pair that meets this many times as often as by chance is as likely to share a taste as to
    # be an edge.
    doubtful_lift: float = 2.0
    # Sources are put in this many groups by how well they spread, each with its own prior on edges.
    source_groups: int = 2
    # The most passes that the test of the edges makes over them.
    edge_sweeps: int = 10
    # It stops sooner once a pass changes the probabilities by less than this share of their sum.
    edge_tolerance: float = 0.002
    # Whether a pair may be explained as a shortcut across an event that the log lacks.
    gaps: bool = True
    # Whether an edge may make its reverse likelier.
    reciprocity: bool = True

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Config:
        """The configuration with a user's ``options``, which may be ``tol`` and ``max_iter``."""
        for name, value in options.items():
            check_choice("option", name, list(Convergence.model_fields))
            axis = find_axis(name)
            check_option(name, value, axis.low, axis.high, whole=axis.whole)
        return cls(**options)
