import pytest
from polars.testing import assert_frame_equal

from hyperlens.panel import cache
from tests.helpers import panel_of
from tests.panel.helpers import FRAME, prepared_frame


class TestCache:
    @pytest.fixture
    def path(self, tmp_path, monkeypatch):
        monkeypatch.setenv("HYPERLENS_CACHE", str(tmp_path / "cache"))
        monkeypatch.setattr(cache, "_MIN_BYTES_TO_CACHE", 0)
        FRAME.write_csv(tmp_path / "a.csv")
        return tmp_path / "a.csv"

    def test_reopened_panel_is_the_same_and_repeats_its_notices(self, path, caplog):
        first, second = (panel_of(path=path, clip_returns=0.1) for _ in range(2))
        assert second.matrix.features.base is not None, "mapped from the cache"
        assert (first.record, first.month_digests) == (second.record, second.matrix.month_digests())
        assert_frame_equal(first.frame(), second.frame(), check_exact=True)
        assert caplog.text.count("not used as features: industry") == 2

    def test_changed_bytes_or_settings_are_not_served_from_it(self, path):
        before = prepared_frame(path)
        assert not prepared_frame(path, clip_returns=0.1, derive=["mom1m"]).equals(before)
        path.write_text(path.read_text().replace(",2000-01,", ",1999-12,"))
        assert prepared_frame(path)["month"][0] == "1999-12"

    @pytest.mark.slow
    def test_damaged_entry_is_rebuilt_and_old_ones_make_room(self, path, tmp_path):
        before = prepared_frame(path)
        next(tmp_path.glob("cache/panels/*/features.npy")).write_bytes(b"cut")
        assert prepared_frame(path).equals(before)
        for tail in (0.01, 0.02, 0.03, 0.04, 0.05):
            prepared_frame(path, clip_returns=tail)
        assert len(list(tmp_path.glob("cache/panels/*"))) == 4

    def test_renamed_file_of_a_folder_is_not_served_from_it(self, path):
        (folder := path.parent / "firms").mkdir()
        FRAME.filter(id=1).drop("id").write_csv(folder / "A.csv")
        assert prepared_frame(folder, id="file name")["id"][0] == "A"
        (folder / "A.csv").rename(folder / "B.csv")
        assert prepared_frame(folder, id="file name")["id"][0] == "B"
