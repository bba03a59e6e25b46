import pytest

from tests.tables.helpers import MODELS, row


def test_snooping_names_the_best_and_the_hype_gap(results):
    found, picked = row(results, "snooping"), row(results, "validated")
    best = max(results.table("configs").filter(model="enet")["r2_oos"].max(), picked["r2_oos"])
    assert [found["tried"], found["r2_best"], found["hype_gap"]] == pytest.approx(
        [7, best, best - picked["r2_oos"]]
    )
    assert found["naive_p"] < 0.01
    assert results.table("snooping")["model"].to_list() == [*MODELS, "all"]
    assert (
        row(results, "snooping", model="all")["tried"]
        == len(results.table("significance"))
        == 7 + 9 + 1 + 1
    )
