import pytest

from acquisition import Site
from daemon.formats.camera_sites import sites_beside


@pytest.mark.parametrize(
    "row",
    [
        "UK1 51.25 2.5 0.125",
        "UK1,51.25,2.5,0.125",
        "UK1, 51.25, 2.5, 0.125, at home",
        "UK1;51,25;2,5;0,125;;",
        "UK1 51,25 2,5 0,125",
        '"UK1","51,25","2,5","0,125"',
        "UK1\t\t51.25\t2.5\t0.125",
    ],
)
@pytest.mark.parametrize("name", ["CAMERASITES.TXT", "CameraSites.csv"])
def test_sites_as_editors_and_spreadsheets_save_them(tmp_path, name, row):
    (tmp_path / name).write_text(f"Our cameras\r\ncamera,latitude,longitude,height\r\n\r\n{row}\r\n", "utf-16")
    assert sites_beside(tmp_path / "FTPdetectinfo.txt") == {"UK1": Site("UK1", 51.25, -2.5, 125)}
