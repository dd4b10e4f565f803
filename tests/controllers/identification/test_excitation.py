import numpy as np
import pytest

from controllers.identification import inverse_m_sequence, m_sequence, staggered_steps
from controllers.identification.experiments.excitation import TAPS, fitting_signal, validation_signal


def circular_correlation(late, early):
    return np.round(np.fft.ifft(np.fft.fft(late) * np.fft.fft(early).conj()).real)


@pytest.mark.parametrize("stages", TAPS)
def test_an_m_sequence_has_the_full_period_and_a_two_valued_correlation(stages):
    bits, period = m_sequence(stages)[:, 0], 2**stages - 1
    assert bits.sum() == 1
    assert circular_correlation(bits, bits).tolist() == [period] + [-1] * (period - 1)


@pytest.mark.parametrize("stages", [3, 6, 9])
def test_an_inverse_m_sequence_has_twice_the_period_no_mean_and_alternating_correlation(stages):
    bits, half = inverse_m_sequence(stages)[:, 0], 2**stages - 1
    expected = -2.0 * (-1) ** np.arange(2 * half)
    expected[0], expected[half] = 2 * half, -2 * half
    assert bits.sum() == 0
    assert bits[half:] == pytest.approx(-bits[:half])
    assert circular_correlation(bits, bits) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["m-sequence", "inverse-m"])
def test_channels_are_uncorrelated_for_as_long_as_the_plant_remembers(kind):
    channels = fitting_signal(kind, [100, 60, 80, 100], rise=10).T
    for i, j in zip(*np.nonzero(~np.eye(4, dtype=bool)), strict=True):
        assert np.abs(circular_correlation(channels[i], channels[j])[:100]).max() < 0.02 * channels.shape[1]


def test_steps_move_one_channel_at_a_time_at_its_own_pace():
    assert staggered_steps([2, 1]).T.tolist() == [[1, 1, -1, -1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0, 1, -1, 0]]


def test_the_validation_signal_is_no_piece_of_a_fitting_signal():
    checking = validation_signal([48])[:, 0]
    for kind in ("m-sequence", "inverse-m"):
        fitting = np.tile(fitting_signal(kind, [48], rise=8)[:, 0], 2)
        assert np.abs(np.correlate(fitting, checking)).max() < 0.6 * len(checking)
