from tests.helpers import market, panel_of


def test_default_features_leave_out_text_roles_and_the_true_expected_return():
    assert panel_of(market(characteristics=3), size="size").matrix.names == (
        "volume",
        "c1",
        "c2",
        "c3",
    )
