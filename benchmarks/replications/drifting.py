"""The online learning paper's Table 3: study/online.yaml on several draws, in percent."""

import numpy as np

from benchmarks.common import in_parallel, study_file, temporary_results

SEEDS = 4


def scores(seed: int) -> dict[str, tuple[float, float]]:
    with temporary_results(study_file("online") | {"seed": seed}) as results:
        truth, table = results.oracle(), results.table("validated")
    found = {name: (r2, ic) for name, r2, ic in table["model", "r2_pooled", "rank_ic"].rows()}
    return {"true function": (truth["r2_pooled"], truth["rank_ic"])} | found


def main() -> None:
    runs = in_parallel(scores, [(seed,) for seed in range(SEEDS)])
    for name in runs[0]:
        r2, rank_ic = 100 * np.array([run[name] for run in runs], float).T
        print(
            f"{name}: pooled R² {r2.mean():.1f} {r2.round(1)}, "
            f"rank correlation {rank_ic.mean():.1f} {rank_ic.round(1)}"
        )
