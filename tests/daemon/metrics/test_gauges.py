from dataclasses import replace

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.embedded import START, recording
from tests.harness import pair, simulated

FILES = {"name": "lab", "provider": "files"}


def samples(embedded, name):
    families = text_string_to_metric_families(embedded.scrape)
    return [sample for family in families for sample in family.samples if sample.name == name]


def by_label(embedded, name, label):
    return {sample.labels[label]: sample.value for sample in samples(embedded, name)}


def test_a_diagnosis_has_series_until_a_run_no_longer_shows_it(embedded):
    embedded.start(FILES)
    fault = {"kind": "three_body", "qubits": [5], "sources": [0, 2], "size": 0.2}
    [diagnosis] = embedded.add(recording(0, faults=[fault]))["diagnoses"]
    labels = {"device": "lab", "kind": "three_body", "qubits": "5", "sources": "0,2"}
    [size] = samples(embedded, "ddot_diagnosis_size_ratio")
    [stderr] = samples(embedded, "ddot_diagnosis_stderr_ratio")
    [info] = samples(embedded, "ddot_diagnosis_info")
    assert (size.labels, size.value) == (labels, pytest.approx(0.2, abs=0.06))
    assert (stderr.labels, stderr.value) == (labels, diagnosis["stderr"])
    assert info.labels == labels | {key: diagnosis[key] for key in ("summary", "advice")}
    assert by_label(embedded, "ddot_diagnoses", "device") == {"lab": 1}

    embedded.add(recording(1))
    assert samples(embedded, "ddot_diagnosis_size_ratio") == []
    assert by_label(embedded, "ddot_diagnoses", "device") == {"lab": 0}


def test_a_fault_of_many_qubits_has_a_short_label(embedded):
    embedded.start(FILES).add(recording(0, qubits=27, faults=[{"kind": "bursts", "size": 0.05}]))
    assert list(by_label(embedded, "ddot_diagnosis_info", "qubits")) == ["0,1,2,3,4,5,6,7 +19 more"]


def test_qubits_that_a_run_left_out_keep_their_series_and_gain_an_age(embedded):
    embedded.start(FILES)
    embedded.add(recording(0, qubits=["0_1", "A2", "A10"], crosstalk=[pair("0_1", "A2", 0.1)]))
    embedded.add(recording(1, qubits=["A10"]))
    assert list(by_label(embedded, "ddot_readout_error_ratio", "qubit")) == ["0_1", "A2", "A10"]
    assert list(by_label(embedded, "ddot_crosstalk_strength_ratio", "source")) == ["0_1"]
    assert by_label(embedded, "ddot_qubits", "device") == {"lab": 3}
    ages = by_label(embedded, "ddot_readout_timestamp_seconds", "qubit")
    assert ages == {"0_1": START.timestamp(), "A2": START.timestamp()}
    latest = by_label(embedded, "ddot_measured_timestamp_seconds", "device")
    assert latest == {"lab": START.timestamp() + 3600}


def test_leakage_and_separation_have_series_only_where_they_are_known(embedded):
    figures = {"leakage": np.array([0.25, 0.0]), "separation": np.array([4.0, np.nan])}
    embedded.start(FILES).add(replace(recording(0, qubits=2), **figures))
    assert by_label(embedded, "ddot_leakage_ratio", "qubit") == {"0": 0.25, "1": 0}
    assert by_label(embedded, "ddot_iq_separation", "qubit") == {"0": 4}


def test_a_paused_device_says_so_and_has_no_time_to_turn_stale(embedded):
    embedded.start(simulated(stale_after="2h")).run()
    holds = embedded.service.worker("lab").runner.holds
    holds.pause()
    assert by_label(embedded, "ddot_device_paused", "device") == {"lab": 1}
    assert by_label(embedded, "ddot_device_info", "state") == {"paused": 1}
    assert samples(embedded, "ddot_stale_timestamp_seconds") == []
    holds.resume()
    assert by_label(embedded, "ddot_device_paused", "device") == {"lab": 0}
    assert len(samples(embedded, "ddot_stale_timestamp_seconds")) == 1
