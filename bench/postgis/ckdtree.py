"""Joins two files of float64 pairs with cKDTree, once for each line of input.

Prints the seconds taken, and the count and sum of the distances. The tree is
built beforehand, as the servers' are.
"""
import sys
import time

import numpy
from scipy.spatial import cKDTree

points, probes = (numpy.fromfile(path).reshape(-1, 2) for path in sys.argv[1:])
tree = cKDTree(points)
for _ in sys.stdin:
    start = time.perf_counter()
    distances, _ = tree.query(probes, k=10, workers=-1)
    total = float(distances.sum())
    print(time.perf_counter() - start, distances.size, total, flush=True)
