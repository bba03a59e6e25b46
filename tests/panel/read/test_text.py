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
        ("cp1252", ["••••", "————", "Öl"]),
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


def test_stray_byte_in_utf8_is_not_taken_for_another_script(tmp_path, caplog):
    lines = [b"id,month,return,x,name", b"0,2020-01,0.1,1,\xe9"]
    lines += [f"{firm},2020-01,0.1,1,Dôlî Boçfânô".encode() for firm in range(1, 9)]
    (tmp_path / "a.csv").write_bytes(b"\n".join(lines))
    assert panel_of(path=tmp_path / "a.csv").record.rows == 9
    assert "read as Windows-1252" in caplog.text
