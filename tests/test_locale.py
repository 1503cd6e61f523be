"""No key or name follows the locale."""

import locale
import shutil
import subprocess
from datetime import date

import polars as pl
import pytest

import polars_setar as ps
from tests.frame_helpers import quiet
from tests.simulated import panel, scaled

GERMAN = "de_DE.UTF-8"


@pytest.fixture
def speak_german(tmp_path, monkeypatch):
    """A function that switches to German, which is compiled for the test if it is not installed."""

    def switch():
        if shutil.which("localedef"):
            build = ["localedef", "-i", "de_DE", "-f", "UTF-8", tmp_path / GERMAN]
            if subprocess.run(build, capture_output=True).returncode == 0:
                monkeypatch.setenv("LOCPATH", str(tmp_path))
        try:
            locale.setlocale(locale.LC_ALL, GERMAN)
        except locale.Error:
            pytest.skip(f"the locale {GERMAN} is not installed, and cannot be compiled")

    before = locale.setlocale(locale.LC_ALL)
    yield switch
    monkeypatch.undo()
    locale.setlocale(locale.LC_ALL, before)


def test_effects_and_spellings_are_the_same_in_german(speak_german):
    sales = scaled(panel(30, 715), 0, pl.col("ds") == date(2019, 12, 25))
    sales = sales.with_columns(pl.col("ds").dt.to_string("%d %b %Y"))

    def results():
        with quiet():
            fitted = ps.fit(sales, h=14)
            return fitted.forecast(14), fitted.effects()

    plain_forecast, plain_effects = results()
    speak_german()
    forecast, effects = results()
    assert forecast.equals(plain_forecast)
    assert effects.equals(plain_effects)
    assert {"Dec 25", "Monday"} <= set(effects["value"])
    assert forecast.filter(ds="25 Dec 2020")["forecast"].mean() < 0.2 * sales["y"].mean()
