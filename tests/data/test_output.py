import pytest


@pytest.mark.parametrize("folder", [".", "..", "results"])
@pytest.mark.slow
def test_a_folder_given_for_a_file_is_refused(cli, tmp_path, monkeypatch, folder):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").mkdir()
    done = cli("fit", "gorla-2008", "-o", folder)
    assert done.code == 2
    assert "it is a folder" in done.err
