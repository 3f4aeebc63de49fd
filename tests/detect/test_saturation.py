import pytest

from tests.detect.saturated import peaks_of


@pytest.mark.parametrize(
    ("mag", "speed_px_per_frame", "psf_sigma_px"),
    [(3, 7, 1.0), (1, 4, 0.8), (0, 12, 1.3), (-1.5, 7, 1.0), (-4, 9, 1.2), (-6, 5, 0.9)],
)
def test_the_allowance_for_saturation_reaches_the_true_peak_and_not_far_beyond(mag, speed_px_per_frame, psf_sigma_px):
    peaks = peaks_of(mag, speed_px_per_frame, psf_sigma_px=psf_sigma_px, seed=8)
    assert peaks.measured_mag > mag + 0.3 if mag <= 1 else peaks.allowed_mag == peaks.measured_mag
    assert mag - 1.5 < peaks.allowed_mag < mag + 0.3
    assert mag - 1.5 < peaks.allowed_in_flight_mag < mag + 0.3
