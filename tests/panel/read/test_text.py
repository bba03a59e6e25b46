import pytest

from tests.helpers import panel_of


@pytest.mark.parametrize(
    ("encoding", "industries"),
    [
        ("gbk", ["钢铁", "汽车", "电力"]),
        ("big5", ["半導體", "食品工業", "航運"]),
        ("cp932", ["電気機器", "サービス業", "化学"]),
        ("euc_kr", ["전기전자", "화학", "서비스업"]),
        ("cp1251", ["Банки", "Нефть и газ", "Металлы"]),
        ("cp1250", ["Spożywczy", "Górnictwo", "Usługi"]),
        ("cp1252", ["Énergie", "Santé", "Bâtiment à l\u2019été"]),
    ],
)
def test_code_page_is_detected_from_a_few_names_among_many_numbers(
    tmp_path, caplog, encoding, industries
):
    lines = [f"{firm},2020-01,0.0{firm},{firm},{industries[firm % 3]}" for firm in range(300)]
    (tmp_path / "a.csv").write_text("\n".join(["id,month,return,x,i", *lines]), encoding)
    names = panel_of(path=tmp_path / "a.csv", industry="i").matrix.names
    assert set(names) == {"x", *(f"i_{industry}" for industry in industries)}
    assert "is not UTF-8: read as" in caplog.text
