import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from ddotd.monitors import analyze
from ddotd.monitors.formats.iq import fit_discriminator
from tests.monitors.formats.samples import as_npz, parse, refusal

QUBITS = ["A1", "A2", "B1"]
PREPARED = np.array([[int(bit) for bit in f"{state:03b}"] for state in range(8)], np.uint8)


def noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def clouds(separations=(6, 4, 5), shots=4000):
    centres = PREPARED * np.array(separations) * np.exp(1j * np.array([0.3, 2.0, -1.5]))
    return (centres[:, None] + noise(np.random.default_rng(0), 8, shots, 3) + 40 - 7j) * 1e-6


def archive(iq, prepared=PREPARED, **arrays):
    return as_npz(qubits=QUBITS, prepared=prepared, shots=None, iq=iq, **arrays)


def error_rates(recording):
    bits = np.unpackbits(recording.rows, axis=1, count=3).reshape(8, -1, 3)
    return (bits != PREPARED[:, None]).mean(axis=(0, 1))


def test_errors_and_separations_are_those_of_the_clouds():
    recording = parse(archive(clouds()))
    assert recording.separation == pytest.approx([6, 4, 5], rel=0.03)
    assert error_rates(recording) == pytest.approx(norm.sf([3, 2, 2.5]), abs=0.002)


def test_a_source_that_moves_its_targets_cloud_is_found_as_a_pair():
    iq = clouds()
    iq[PREPARED[:, 0] == 1, :, 1] += 1.5e-6 * np.exp(2.0j)
    pairs = analyze(parse(archive(iq))).to_dict()["pairs"]
    assert [(p["source"], p["target"]) for p in pairs if p["significant"]] == [("A1", "A2")]


@settings(max_examples=20)
@given(st.floats(-9, 9), st.floats(0, 7), st.floats(0.1, 1))
def test_the_fit_ignores_gain_phase_and_squeezing(exponent, phase, squeeze):
    def amplify(points):
        turned = points * np.exp(1j * phase)
        return (turned.real + 1j * squeeze * turned.imag + 3) * 10**exponent

    zeros, ones = noise(np.random.default_rng(0), 2, 500) + np.array([[0], [4]])
    plain = fit_discriminator(zeros, ones)
    amplified = fit_discriminator(amplify(zeros), amplify(ones))
    assert amplified.separation == pytest.approx(plain.separation, rel=1e-4)
    assert np.array_equal(amplified.classify(amplify(ones)), plain.classify(ones))


def test_decayed_shots_hardly_move_the_line_or_the_separation():
    zeros, ones = noise(np.random.default_rng(0), 2, 20_000)
    ones[1000:] += 6
    discriminator = fit_discriminator(zeros, ones)
    assert discriminator.threshold == pytest.approx(3, abs=0.06)
    assert discriminator.separation == pytest.approx(6, rel=0.06)


def test_a_dead_qubit_and_one_without_noise_are_read():
    iq = clouds(separations=(6, 0, 5))
    iq[..., 2] = PREPARED[:, None, 2]
    recording = parse(archive(iq))
    assert error_rates(recording) == pytest.approx([0, 0.5, 0], abs=0.01)
    assert recording.separation[1] < 0.1
    assert np.isnan(recording.separation[2])


def test_pairs_of_reals_and_reversed_columns_give_the_same_bits():
    iq = clouds(shots=100)
    expected = parse(archive(iq))
    for data in (
        archive(np.stack([iq.real, iq.imag], axis=-1)),
        archive(iq[..., ::-1], bit_order="qiskit_outcomes"),
        archive(iq[..., ::-1], PREPARED[:, ::-1], bit_order="qiskit"),
    ):
        assert np.array_equal(parse(data).rows, expected.rows)
        assert np.array_equal(parse(data).iq_sample, expected.iq_sample)


def test_a_small_sample_of_every_circuit_is_kept():
    iq = clouds()
    sample = parse(archive(iq)).iq_sample
    assert (sample.shape, sample.dtype) == ((8, 512, 3), np.complex64)
    assert np.array_equal(sample[:, 0], iq[:, 0].astype(np.complex64))


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (complex(0, np.inf), "infinite")])
def test_a_point_that_is_not_finite_is_named(value, word):
    iq = clouds(shots=10)
    iq[5, 7, 1] = value
    message = refusal(archive(iq))
    assert word in message
    assert "circuit 5, shot 7 (counting from 0) of qubit A2" in message


def test_points_that_cannot_be_discriminated_are_refused():
    iq = clouds(shots=100)
    assert "qubit A1 is never prepared in 1" in refusal(archive(iq[:4], PREPARED[:4]))
    assert "Save it as complex" in refusal(archive(iq.real))
    assert "8 circuits × shots × 3 qubits" in refusal(archive(iq.swapaxes(1, 2)))
    assert "no shots" in refusal(archive(iq[:, :0]))
    assert "qiskit_outcomes" in refusal(archive(iq[..., ::-1]))
