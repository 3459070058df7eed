"""Mean Friedman ranks in each class of CEC function: python benchmarks/class_ranks.py RESULTS..."""

import sys

import pandas as pd
from reference_tables import markdown

from jaxeda.analysis import friedman, mean_errors, read_results
from jaxeda.analysis.claims import by_class


def main() -> None:
    for (suite, dim), runs in read_results(*sys.argv[1:]).groupby(["suite", "dim"]):
        if runs["algorithm"].nunique() > 1:
            means = mean_errors(runs)
            classes = by_class(means, suite) | {"all": means}
            ranks = pd.DataFrame({name: friedman(part).ranks for name, part in classes.items()})
            table = ranks.sort_values("all").map("{:.2f}".format).rename_axis("algorithm").reset_index()
            print(f"{suite}, D = {dim}:\n\n{markdown(table)}")


if __name__ == "__main__":
    main()
