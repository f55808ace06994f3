"""A file is written whole or not at all."""

import pytest

from ngs_probust.support.files import atomic_path


@pytest.mark.parametrize("name, suffixes", [("a é.csv", [".csv"]), ("a.vol.gz", [".vol", ".gz"]), ("a", [])])
def test_the_file_appears_only_at_the_end(tmp_path, name, suffixes):
    target = tmp_path / name
    with atomic_path(str(target)) as temporary:
        temporary.write_text("new")
        assert temporary.parent.samefile(tmp_path)
        assert temporary.suffixes == suffixes
        assert not target.exists()
    assert target.read_text() == "new"
    assert list(tmp_path.iterdir()) == [target]


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    target = tmp_path / "table.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as temporary:
        temporary.write_text("ne")
        raise KeyboardInterrupt
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_links_and_permissions_survive(tmp_path):
    target, link = tmp_path / "table.csv", tmp_path / "link.csv"
    target.write_text("old")
    target.chmod(0o600)
    link.symlink_to(target)
    with atomic_path(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink()
    assert target.read_text() == "new"
    assert target.stat().st_mode & 0o777 == 0o600


def test_bad_targets_are_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="no folder .*absent"), atomic_path(tmp_path / "absent/a.csv"):
        pass
    with pytest.raises(ValueError, match="is a folder"), atomic_path(tmp_path):
        pass
    with (
        pytest.raises(FileNotFoundError, match="a.csv: nothing was written"),
        atomic_path(tmp_path / "a.csv"),
    ):
        pass
