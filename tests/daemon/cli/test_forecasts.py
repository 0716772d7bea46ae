"""What `ddotd check` says, beyond the validity of the configuration."""

import json

import pytest

from ddotd.daemon.cli.forecasts import run_check
from ddotd.daemon.config.loader import load_config
from ddotd.monitors.core.errors import InputError
from tests.fakes.paying import paid, serving
from tests.harness import simulated, write_config


@pytest.fixture
def check(tmp_path, capsys):
    def check(*devices, as_json=True, **sections):
        run_check(load_config(write_config(tmp_path, devices, **sections)), as_json)
        printed = capsys.readouterr().out
        return json.loads(printed) if as_json else printed

    return check


def test_a_missing_bucket_is_named_and_the_run_is_still_priced(check, monkeypatch):
    with serving("braket", monkeypatch) as cloud:
        [device] = check(paid(cloud, bucket="amazon-braket-typo"))["devices"]
    assert ["amazon-braket-typo does not exist" in text for text in device["warnings"]] == [True]
    assert device["cost"]["per_run"] == pytest.approx(0.3 + 16 * 128 * 0.001)
    assert (cloud.buckets, cloud.submissions) == (set(), 0)


def test_an_aqt_device_is_refused(check, monkeypatch):
    arn = "arn:aws:braket:eu-north-1::device/qpu/aqt/Ibex-Q1"
    with serving("braket", monkeypatch) as cloud, pytest.raises(InputError, match=r"lab: .*AQT"):
        check(paid(cloud, arn=arn))


def test_the_causes_that_a_design_cannot_test_are_named(check):
    small = simulated("small", qubits=2, circuits=8)
    untestable, usual = (
        device["untestable_causes"] for device in check(small, simulated(qubits=27))["devices"]
    )
    assert "three_body" in untestable and usual == {}
    assert f"three_body: {untestable['three_body']}" in check(small, as_json=False)


def test_an_unusable_proxy_variable_is_named(check, monkeypatch):
    monkeypatch.setenv("https_proxy", "gopher://127.0.0.1:9")
    assert "HTTPS_PROXY" in " ".join(check(simulated())["warnings"]).upper()


def test_the_disk_forecast_follows_the_schedule_and_retention(check):
    def forecast(schedule, **store):
        return check(simulated(schedule=schedule), store=store)["disk_bytes"]

    hourly = forecast("every 1h", keep_recordings="forever")
    assert hourly["after_a_year"] == pytest.approx(365 * hourly["per_day"], rel=1e-3)
    assert forecast("every 30m")["per_day"] == pytest.approx(2 * hourly["per_day"], abs=1)
    weekly_sweep = forecast("every 1h", keep_history="7d")
    assert weekly_sweep["after_a_year"] == pytest.approx(7 * hourly["per_day"], rel=1e-3)
    assert forecast("never")["after_a_year"] == 0


def test_a_store_that_will_outgrow_its_disk_gets_a_warning(check):
    text = check(simulated(schedule="every 1ms", shots=10**5), as_json=False)
    assert "TB kept after a year" in text and "shorten store.keep_recordings" in text
    assert check(simulated(schedule="every 24h"))["warnings"] == []
