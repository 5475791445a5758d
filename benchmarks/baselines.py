"""Plain baselines: what a few lines of counting or of scikit-learn get from the same data."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from sklearn.cluster import KMeans
from sklearn.decomposition import NMF, TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.naive_bayes import MultinomialNB
from sklearn.preprocessing import normalize

from multic import Cascades


def participants(cascades: Cascades) -> csr_array:
    return csr_array((np.ones(cascades.n_events), (cascades.owners, cascades.nodes)))


def tf_idf(cascades: Cascades) -> csr_array:
    return TfidfTransformer().fit_transform(participants(cascades))


def naive_bayes(cascades: Cascades, labels: np.ndarray, told: np.ndarray) -> np.ndarray:
    table = participants(cascades)
    return MultinomialNB().fit(table[told], labels[told]).predict(table)


def nmf(cascades: Cascades, count: int) -> np.ndarray:
    return NMF(count, max_iter=500, random_state=0).fit_transform(tf_idf(cascades)).argmax(axis=1)


def lsa_kmeans(cascades: Cascades, count: int) -> np.ndarray:
    topics = normalize(TruncatedSVD(count, random_state=0).fit_transform(tf_idf(cascades)))
    return KMeans(count, n_init=10, random_state=0).fit_predict(topics)


def counted_parents(cascades: Cascades, *, first: bool) -> np.ndarray:
    """Edges as ``Network.keys``, commonest first, if each parent is the first or latest adopter."""
    children = np.setdiff1d(np.arange(cascades.n_events), cascades.offsets)
    parents = cascades.offsets[cascades.owners[children]] if first else children - 1
    pairs = cascades.nodes[parents].astype(np.int64) * cascades.n_nodes + cascades.nodes[children]
    keys, counts = np.unique(pairs, return_counts=True)
    return keys[np.argsort(-counts, kind="stable")]


def popularity_ranks(train: Cascades, prefixes: Cascades, adopters: np.ndarray) -> np.ndarray:
    """Each adopter's rank by its activity in ``train``, among the nodes not in its prefix."""
    activity = np.bincount(train.nodes, minlength=train.n_nodes)
    ranks = np.argsort(np.argsort(-activity, kind="stable"))
    ahead = ranks[prefixes.nodes] < ranks[adopters][prefixes.owners]
    return 1 + ranks[adopters] - np.bincount(prefixes.owners, ahead)
