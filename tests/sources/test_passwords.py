"""No slip in a URL shows its password. Every URL here leads to the test's own socket folder."""

import traceback
from pathlib import Path
from urllib.parse import quote

import pytest

import relclust
from relclust.cli.main import main

pytestmark = pytest.mark.xdist_group("postgres")

SECRETS = ["zebra9", "zebra9@quokka", "zebra9 quokka", 'ze"bra9/quokka#', "zebra9" + "quokka" * 20]
SLIPS = [
    "postgresql://analyst:{secret}@{host}/{db}",
    "postgresql://analyst;{secret}@{host}/{db}",
    "postgresql://analyst%3A{secret}@{host}/{db}",
    "postgresql://analyst/{secret}@{host}/{db}",
    "postgresql://analyst:{secret}?a=quokka@{host}/{db}",
    "postgresql://analyst:{secret}\udcff@{host}/{db}",
    "postgresql://analyst@{host}/{db}?password={secret}",
    "postgresql://analyst@{host}/{db}?PASSWORD={secret}",
    "postgresql://analyst@{host}/{db}?pasword={secret}",
    "postgresql://analyst@{host}/{db};password={secret}",
    "postgresql://analyst@{host}/{db} password={secret}",
    "postgresql://analyst@{host}/{db}?password={secret}&quokka=zebra9",
    "postgresql://analyst@{host}/{db}?sslmode=disable?password={secret}",
    "postgresql://analyst@{host}/{db}?connect_timeout=3,pw={secret}",
    "postgresql://analyst@{host}/{db}?user=analyst:{secret}",
    "postgresql://analyst@{host}?password={secret}&dbname=x:{secret}",
    "postgresql//analyst:{secret}@{host}/{db}",
    "postgresql:analyst:{secret}@{host}/{db}",
    "postgresql:/analyst:{secret}@{host}/{db}",
    "postgersql://analyst:{secret}@{host}/{db}",
    " postgresql://analyst:{secret}@{host}/{db}",
    "jdbc:postgresql://{host}/{db}?pw={secret}",
    "analyst:{secret}@{host}/{db}",
    "analyst/{secret}@{host}",
    "host={folder} password='{secret}'",
    "Host={folder};Pass={secret};",
]


def failure(source):
    with pytest.raises(relclust.RelclustError) as caught:
        relclust.Join(source, "FROM t")
    return "".join(traceback.format_exception(caught.value))


def leaks(text):
    return "bra9" in text or "quokka" in text


@pytest.mark.parametrize("slip", SLIPS)
def test_no_slip_shows_it(postgres, slip, caplog, monkeypatch):
    monkeypatch.setenv("PGHOST", postgres.folder)
    place = {"host": quote(postgres.folder, safe=""), "folder": postgres.folder}
    with caplog.at_level("DEBUG"):
        shown = [failure(slip.format(secret=s, db=postgres.name, **place)) for s in SECRETS]
    assert list(filter(leaks, [*shown, caplog.text])) == []


def test_nor_does_a_url_in_the_wrong_place(postgres, capsys):
    url = postgres.url("zebra9")
    shown = [failure(Path(url)), failure({"t": url})]
    assert main(["predict", url, url]) == 1
    for arguments in ([url], ["count", "a", "b", url]):
        with pytest.raises(SystemExit):
            main(arguments)
    assert list(filter(leaks, [*shown, capsys.readouterr().err])) == []


def test_the_cause_is_still_named(postgres, tmp_path):
    assert 'password authentication failed for user "analyst"' in failure(postgres.url("zebra9"))
    assert "nonsense" in failure(postgres.url() + "&nonsense=1")
    assert "in lower case" in failure(postgres.url() + "&sslMode=disable")
    assert "no mysql:// URL" in failure(postgres.url().replace("postgresql", "mysql"))
    assert f"{tmp_path}/no such/file.db' does not exist" in failure(tmp_path / "no such/file.db")
