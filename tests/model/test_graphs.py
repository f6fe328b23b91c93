import numpy as np
from scipy.sparse.csgraph import connected_components

from derive.model.graphs import closed_classes


def test_closed_classes_are_scipys_strong_components_that_have_no_way_out():
    rng = np.random.default_rng(1)
    for _ in range(100):
        linked = rng.random((8, 8)) < 0.18
        leaks = rng.random(8) < 0.1
        count, labels = connected_components(linked, connection="strong")
        expected = [
            [str(i) for i in np.flatnonzero(inside)]
            for inside in (labels == label for label in range(count))
            if not linked[inside][:, ~inside].any() and not leaks[inside].any()
        ]
        links = {str(i): [str(j) for j in np.flatnonzero(row)] for i, row in enumerate(linked)}
        assert closed_classes(links, map(str, np.flatnonzero(leaks))) == sorted(expected)
