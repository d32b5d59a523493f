"""Print how far the default xi of matter is from the exact counts, in the trusted bins that they cover.

ginkaku run benchmarks/exact_counts.yaml && python -m benchmarks.exact_counts results/exact_counts
"""

import sys

from ginkaku import Catalogue

if __name__ == "__main__":
    table = Catalogue(sys.argv[1]).load("correlation", pair="cb-cb").set_index(["box", "redshift", "r"])
    exact, usual = table[table["exact_counts"]], table[~table["exact_counts"]]
    chosen = (exact["method"] == "pairs") & usual["raw_trusted"] & (usual["method"] != "pairs")
    errors = 100 * (usual["xi_raw"] / exact["xi_raw"] - 1)[chosen]
    print(errors.abs().groupby(["box", "redshift"]).agg(["count", "median", "max"]).round(2).to_string())
