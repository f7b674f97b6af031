import pytest

from otel_usage_exporter import settings


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setenv("OTEL_USAGE_CONFIG", str(tmp_path / "usage.toml"))
    return tmp_path / "usage.toml"


def test_arguments_beat_variables_which_beat_the_file(config, monkeypatch):
    config.write_text('http = "all"\npersist_interval = 5\notlp = false\ndb = "data/a.duckdb"')
    monkeypatch.setenv("OTEL_USAGE_PERSIST_INTERVAL", "2m")
    monkeypatch.setenv("OTEL_USAGE_OTLP", "off")
    found = settings.load({"otlp": True}, strict=True)
    assert (found.http, found.persist_interval, found.otlp) == ("all", 120, True)
    assert found.store == config.parent.resolve() / "data" / "a.duckdb"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_is_read_as_editors_save_it(config, encoding):
    config.write_bytes('[otel-usage]\r\nREAD-BODIES = "No"\r\n'.encode(encoding))
    assert settings.load(strict=True).read_bodies is False


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("read_body = 1", "did you mean read_bodies"),
        ("persist_interval = -1", "use a duration"),
        ("otlp = 1\nOTLP = 0", "sets otlp twice"),
        ("http = ", "cannot be read"),
    ],
)
def test_a_bad_file_is_an_error_that_names_the_cause(config, text, message, caplog):
    config.write_text(text)
    with pytest.raises(settings.SettingError, match=message):
        settings.load(strict=True)
    assert settings.load() == settings.Settings()
    assert message in caplog.text
