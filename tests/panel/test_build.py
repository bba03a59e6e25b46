import pytest

from hyperlens import InputError
from tests.helpers import market, panel_of


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"screens": {"keep": {"code": 99}}}, "no row has it. Choose from: 35"),
        ({"industry": "code", "sic_digits": 4}, "no industry is a SIC code of 4 digits"),
        ({"risk_free": "rf"}, "typically 30.0% a month"),
        ({"risk_free": {"column": "rf", "unit": "percent"}}, "must be in their unit"),
    ],
)
def test_setting_that_cannot_be_what_was_meant_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        panel_of(market().with_columns(code=35, rf=0.3), **data)
